"""Stage: decide which stocks get a model each month, and regress them on the factors."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.factors.components import fit_components
from sector_xi.factors.limits import without_extremes
from sector_xi.factors.regression import limited_least_squares
from sector_xi.index.models import (
    PENDING,
    RESIDUAL_LIMIT,
    Columns,
    PeriodModels,
    YearModels,
    in_batches,
)
from sector_xi.index.schedule import Period, Year
from sector_xi.market.data import UNCHANGED, UNQUOTED
from sector_xi.threads import in_order, one_thread


class _Regressed(NamedTuple):
    """A period's new models, with a row for each stock."""

    stocks: Ints
    counts: Ints
    status: np.ndarray
    reason: np.ndarray
    numbers: Floats


class _RunningCount:
    """A mask's totals in any window. Only the stocks that it ever marks are summed, and once."""

    def __init__(self, mask: Mask) -> None:
        self._stocks = len(mask)
        self._marked = np.flatnonzero(mask.any(axis=1))
        self._totals = np.zeros((len(self._marked), mask.shape[1] + 1), np.int32)
        np.cumsum(mask[self._marked], axis=1, dtype=np.int32, out=self._totals[:, 1:])

    def within(self, window: slice) -> Ints:
        counts = np.zeros(self._stocks, np.int64)
        counts[self._marked] = self._totals[:, window.stop] - self._totals[:, window.start]
        return counts


class _Counts(NamedTuple):
    """Each stock's days in a period's window."""

    usable: Ints
    unchanged: Ints


class _Due(NamedTuple):
    """A period's stored models that stand, and the stocks that have none yet."""

    period: Period
    kept: pd.DataFrame | None
    stocks: Ints
    counts: Ints
    status: np.ndarray
    reason: np.ndarray


@one_thread()
def regress(year: Year) -> pd.DataFrame:
    """The year's models, new ones with loadings only. Its stored ones are reused as they are."""
    due = list(_due(year))
    tables = [one.kept for one in due if one.kept is not None]
    due = [one for one in due if len(one.stocks) or one.kept is None]
    regressed = in_order(partial(_regress, year), due, year.method.volatility.jobs)
    if new := [(one.period, rows) for one, rows in zip(due, regressed, strict=True)]:
        tables.append(_as_table(year, new))
    models = pd.concat(tables, ignore_index=True)
    if year.stored is None:
        return models
    return models.sort_values(["month", "ticker"], ignore_index=True)


def count_fits(year: Year) -> int:
    """How many new models `regress` will attempt."""
    return sum(int((one.status == PENDING).sum()) for one in _due(year))


def _due(year: Year) -> Iterator[_Due]:
    data = year.data
    usable = _RunningCount(~np.isnan(data.returns))
    unchanged = _RunningCount(data.quotes == UNCHANGED)
    for period in year.periods:
        counts = _Counts(usable.within(period.window), unchanged.within(period.window))
        kept = _reusable(year, period, counts)
        stocks = year.members(period)
        # A stock that was delisted before the window would have an empty row every month, for good.
        is_gone = counts.usable[stocks] == 0
        since = slice(period.window.start, period.days.stop)
        is_gone[is_gone] = (data.quotes[stocks[is_gone], since] == UNQUOTED).all(axis=1)
        stocks = stocks[~is_gone]
        if kept is not None:
            stocks = np.setdiff1d(stocks, data.tickers.get_indexer(pd.Index(kept["ticker"])))
        own = counts.usable[stocks]
        status, reason = _eligibility(year, period, stocks, own, counts.unchanged[stocks])
        yield _Due(period, kept, stocks, own, status, reason)


def _reusable(year: Year, period: Period, counts: _Counts) -> pd.DataFrame | None:
    stored = year.stored
    if stored is None:
        return None
    same_window = stored["window_end"] == year.data.dates[period.window.stop - 1]
    kept = stored[(stored["month"] == period.month) & same_window]
    stocks = year.data.tickers.get_indexer(pd.Index(kept["ticker"]))
    # A stock whose history has arrived since need not wait for next month.
    arrived = (kept["status"] == "too_few_observations") & (stocks >= 0)
    arrived &= counts.usable[stocks] >= year.least_observations
    return kept[~arrived] if len(kept) else None


def _regress(year: Year, due: _Due) -> _Regressed:
    period, kept, stocks, usable, status, reason = due
    data, columns, window = year.data, Columns.of(year), period.window
    rows = np.flatnonzero(status == PENDING)
    numbers = np.full((len(stocks), len(columns.numeric)), np.nan)
    if len(rows):
        if not data.use_components:
            factors = data.factors.to_numpy(dtype=float)[window]
        elif kept is not None and kept[columns.basis[0]].notna().any():
            factors = PeriodModels(year, period, YearModels(year, kept)).factors(window)
        else:
            opening = np.isin(stocks[rows], year.members_at_month_start(period))
            factors, basis = _components(year, year.excess(stocks[rows[opening]], window))
            first = columns.numeric.index(columns.basis[0])
            numbers[rows[opening], first : first + basis.shape[1]] = basis
        for batch in in_batches(rows):
            intercept, loadings, limits = limited_least_squares(
                year.excess(stocks[batch], window), factors, year.fit_limit, year.has_mean
            )
            numbers[batch, columns.numeric.index(RESIDUAL_LIMIT)] = limits
            numbers[batch, : 1 + loadings.shape[1]] = np.column_stack([intercept, loadings])
        failed = rows[np.isnan(numbers[rows, 0])]
        status[failed], reason[failed] = "not_identified", "its days cannot tell the factors apart"
    return _Regressed(stocks, usable, status, reason, numbers)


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
    ordinary = without_extremes(excess, year.fit_limit)
    components = fit_components(ordinary, settings.components, settings.max_components)
    scores = components.scores(excess, year.fit_limit)
    return scores, np.column_stack([components.scale, components.basis])


def _eligibility(
    year: Year, period: Period, stocks: Ints, counts: Ints, zeros: Ints
) -> tuple[np.ndarray, np.ndarray]:
    status = np.full(len(stocks), PENDING, dtype=object)
    reason = np.full(len(stocks), "", dtype=object)
    least, data = year.least_observations, year.data
    is_short = counts < least
    sizes, size_of = np.unique(counts[is_short], return_inverse=True)
    reasons = [f"{size} usable returns in the window, and {least} are needed" for size in sizes]
    status[is_short] = "too_few_observations"
    reason[is_short] = np.array(reasons, dtype=object)[size_of]
    limit = year.method.quality.max_zero_share
    for row in np.flatnonzero(zeros > limit * counts):
        cells = stocks[row], period.window
        quoted = (data.quotes[cells] == UNCHANGED) | ~np.isnan(data.returns[cells])
        if (share := zeros[row] / quoted.sum()) > limit:
            status[row] = "mostly_zero"
            reason[row] = f"{share:.0%} of its returns in the window are zero"
    return status, reason
