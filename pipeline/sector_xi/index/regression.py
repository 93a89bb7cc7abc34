"""Stage: decide which stocks get a model each month, and regress them on the factors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.blas import one_thread
from sector_xi.factors.components import fit_components
from sector_xi.factors.regression import least_squares
from sector_xi.index.models import PENDING, Columns, PeriodModels, YearModels
from sector_xi.index.schedule import Period, Year


class _Regressed(NamedTuple):
    """A period's new models, with a row for each stock."""

    stocks: Ints
    counts: Ints
    status: np.ndarray
    reason: np.ndarray
    numbers: Floats


@one_thread()
def regress(year: Year, stored: pd.DataFrame | None = None) -> pd.DataFrame:
    """The year's models, new ones with loadings only. `stored` ones are reused as they are."""
    tables, new = [], []
    for period in year.periods:
        kept = _reusable(year, period, stored)
        stocks = year.members(period)
        if kept is not None:
            stocks = stocks[~year.data.tickers[stocks].isin(kept["ticker"])]
            tables.append(kept)
        if len(stocks):
            new.append((period, _regress(year, period, stocks, kept)))
    if new:
        tables.append(_as_table(year, new))
    return pd.concat(tables).sort_values(["month", "ticker"], ignore_index=True)


def _reusable(year: Year, period: Period, stored: pd.DataFrame | None) -> pd.DataFrame | None:
    if stored is None:
        return None
    same_window = stored["window_end"] == year.data.dates[period.window.stop - 1]
    kept = stored[(stored["month"] == period.month) & same_window]
    stocks = year.data.tickers.get_indexer(pd.Index(kept["ticker"]))
    # A stock whose history has arrived since need not wait for next month.
    arrived = (kept["status"] == "too_few_observations") & (stocks >= 0)
    arrived &= _counts(year, period, stocks) >= year.least_observations
    return kept[~arrived] if len(kept) else None


def _counts(year: Year, period: Period, stocks: Ints) -> Ints:
    counts: Ints = (~np.isnan(year.data.returns[:, period.window])).sum(axis=1)
    return counts[stocks]


def _regress(year: Year, period: Period, stocks: Ints, kept: pd.DataFrame | None) -> _Regressed:
    data, columns, window = year.data, Columns.of(year), period.window
    counts = _counts(year, period, stocks)
    status, reason = _eligibility(year, period, stocks, counts)
    rows = np.flatnonzero(status == PENDING)
    numbers = np.full((len(stocks), len(columns.numeric)), np.nan)
    if len(rows):
        excess = year.excess(stocks[rows], window)
        if not data.use_components:
            factors = data.factors.to_numpy(dtype=float)[window]
        elif kept is not None and kept[columns.basis[0]].notna().any():
            factors = PeriodModels(year, period, YearModels(year, kept)).factors(window)
        else:
            opening = np.isin(stocks[rows], year.members_at_month_start(period))
            factors, basis = _components(year, excess[opening])
            first = columns.numeric.index(columns.basis[0])
            numbers[rows[opening], first : first + basis.shape[1]] = basis
        intercept, loadings = least_squares(excess, factors)
        numbers[rows, : 1 + loadings.shape[1]] = np.column_stack([intercept, loadings])
        failed = rows[np.isnan(intercept)]
        status[failed], reason[failed] = "not_identified", "its days cannot tell the factors apart"
    return _Regressed(stocks, counts, status, reason, numbers)


def _as_table(year: Year, new: list[tuple[Period, _Regressed]]) -> pd.DataFrame:
    data, periods = year.data, [period for period, _ in new]
    sizes = [len(rows.stocks) for _, rows in new]
    joined = _Regressed(*map(np.concatenate, zip(*(rows for _, rows in new), strict=True)))
    labels = {
        "month": pd.DatetimeIndex([period.month for period in periods]).repeat(sizes),
        "ticker": data.tickers[joined.stocks],
        "window_start": data.dates[[period.window.start for period in periods]].repeat(sizes),
        "window_end": data.dates[[period.window.stop - 1 for period in periods]].repeat(sizes),
        "n_observations": joined.counts,
        "status": pd.array(joined.status, "str"),
        "reason": pd.array(joined.reason, "str"),
        "engine": "",
    }
    return pd.DataFrame(labels).join(pd.DataFrame(joined.numbers, columns=Columns.of(year).numeric))


def _components(year: Year, excess: Floats) -> tuple[Floats, Floats]:
    settings = year.method.factors
    components = fit_components(excess, settings.components, settings.max_components)
    return components.scores(excess), np.column_stack([components.scale, components.basis])


def _eligibility(
    year: Year, period: Period, stocks: Ints, counts: Ints
) -> tuple[np.ndarray, np.ndarray]:
    status = np.full(len(stocks), PENDING, dtype=object)
    reason = np.full(len(stocks), "", dtype=object)
    least, data = year.least_observations, year.data
    for row in np.flatnonzero(counts < least):
        status[row] = "too_few_observations"
        reason[row] = f"{counts[row]} usable returns in the window, and {least} are needed"
    unchanged = data.unchanged[stocks, period.window]
    zeros, limit = np.count_nonzero(unchanged, axis=1), year.method.quality.max_zero_share
    for row in np.flatnonzero(zeros > limit * counts):
        quoted = unchanged[row] | ~np.isnan(data.returns[stocks[row], period.window])
        if (share := zeros[row] / quoted.sum()) > limit:
            status[row] = "mostly_zero"
            reason[row] = f"{share:.0%} of its returns in the window are zero"
    return status, reason
