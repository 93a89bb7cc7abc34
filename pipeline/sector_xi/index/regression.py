"""Stage: decide which stocks get a model each month, and regress them on the factors."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.blas import one_thread
from sector_xi.factors.components import fit_components
from sector_xi.factors.regression import least_squares
from sector_xi.index.models import PENDING, Columns, Model
from sector_xi.index.schedule import Block, Period


@one_thread()
def regress(block: Block, stored: pd.DataFrame | None = None) -> pd.DataFrame:
    """The block's models, new ones with loadings only. `stored` ones are reused as they are."""
    tables = []
    for period in block.periods:
        kept = _reusable(block, period, stored)
        stocks = block.members(period)
        if kept is not None:
            stocks = stocks[~block.data.tickers[stocks].isin(kept["ticker"])]
            tables.append(kept)
        if len(stocks):
            tables.append(_regress(block, period, stocks, kept))
    return pd.concat(tables).sort_values(["month", "ticker"], ignore_index=True)


def _reusable(block: Block, period: Period, stored: pd.DataFrame | None) -> pd.DataFrame | None:
    if stored is None:
        return None
    same_window = stored["window_end"] == block.data.dates[period.window.stop - 1]
    kept = stored[(stored["month"] == period.month) & same_window]
    stocks = block.data.tickers.get_indexer(pd.Index(kept["ticker"]))
    # A stock whose history has arrived since need not wait for next month.
    arrived = (kept["status"] == "too_few_observations") & (stocks >= 0)
    arrived &= _counts(block, period, stocks) >= block.least_observations
    return kept[~arrived] if len(kept) else None


def _counts(block: Block, period: Period, stocks: Ints) -> Ints:
    counts: Ints = (~np.isnan(block.data.returns[:, period.window])).sum(axis=1)
    return counts[stocks]


def _regress(block: Block, period: Period, stocks: Ints, kept: pd.DataFrame | None) -> pd.DataFrame:
    data, columns, window = block.data, Columns.of(block), period.window
    counts = _counts(block, period, stocks)
    status, reason = _eligibility(block, period, stocks, counts)
    rows = np.flatnonzero(status == PENDING)
    numbers = np.full((len(stocks), len(columns.numeric)), np.nan)
    if len(rows):
        excess = block.excess(stocks[rows], window)
        if not data.use_components:
            factors = data.factors.to_numpy(dtype=float)[window]
        elif kept is not None and kept[columns.basis[0]].notna().any():
            factors = Model(block, period, kept).factors(window)
        else:
            founders = np.isin(stocks[rows], block.founders(period))
            factors, basis = _components(block, excess[founders])
            first = columns.numeric.index(columns.basis[0])
            numbers[rows[founders], first : first + basis.shape[1]] = basis
        intercept, loadings = least_squares(excess, factors)
        numbers[rows, : 1 + loadings.shape[1]] = np.column_stack([intercept, loadings])
        failed = rows[np.isnan(intercept)]
        status[failed], reason[failed] = "not_identified", "its days cannot tell the factors apart"
    labels = {
        "month": period.month,
        "ticker": data.tickers[stocks],
        "window_start": data.dates[window.start],
        "window_end": data.dates[window.stop - 1],
        "n_observations": counts,
        "status": pd.array(status, "str"),
        "reason": pd.array(reason, "str"),
        "engine": "",
    }
    return pd.DataFrame(labels).join(pd.DataFrame(numbers, columns=columns.numeric))


def _components(block: Block, excess: Floats) -> tuple[Floats, Floats]:
    settings = block.method.factors
    components = fit_components(excess, settings.components, settings.max_components)
    return components.scores(excess), np.column_stack([components.scale, components.basis])


def _eligibility(
    block: Block, period: Period, stocks: Ints, counts: Ints
) -> tuple[np.ndarray, np.ndarray]:
    status = np.full(len(stocks), PENDING, dtype=object)
    reason = np.full(len(stocks), "", dtype=object)
    least, data = block.least_observations, block.data
    for row in np.flatnonzero(counts < least):
        status[row] = "too_few_observations"
        reason[row] = f"{counts[row]} usable returns in the window, and {least} are needed"
    unchanged = data.unchanged[stocks, period.window]
    zeros, limit = np.count_nonzero(unchanged, axis=1), block.method.quality.max_zero_share
    for row in np.flatnonzero(zeros > limit * counts):
        quoted = unchanged[row] | ~np.isnan(data.returns[stocks[row], period.window])
        if (share := zeros[row] / quoted.sum()) > limit:
            status[row] = "mostly_zero"
            reason[row] = f"{share:.0%} of its returns in the window are zero"
    return status, reason
