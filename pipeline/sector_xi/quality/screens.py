"""Returns that cannot be real: stale prices, and a series that repeats another.

With `hindsight` a whole faulty stretch is left out. Without, it is left out from the day on
which it became recognisable, so that no day depends on a later one.
"""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.config.method import Quality
from sector_xi.findings import HUNDREDFOLD
from sector_xi.market.runs import Fault, faults_in, runs

_EQUAL_RETURNS = 1e-5
_LARGEST_RATIO = 50


def screen(
    returns: pd.DataFrame, member: Mask, quality: Quality, hindsight: bool
) -> tuple[pd.DataFrame, Mask, list[Fault]]:
    """The usable returns, where a stock's own price stood still, and what was left out."""
    values = np.array(returns.to_numpy(dtype=float), order="F")
    screened = pd.DataFrame(values, returns.index, returns.columns, copy=False)
    impossible = screened < -1
    faults = faults_in(impossible, "impossible_return", "a loss of over 100%")
    hundredfold = is_hundredfold(values)
    problem = "no stock's price changes fifty times or more"
    faults += faults_in(
        pd.DataFrame(hundredfold, returns.index, returns.columns), HUNDREDFOLD, problem
    )
    np.copyto(values, np.nan, where=impossible.to_numpy() | hundredfold)
    stale, stood = stale_returns(screened, quality.stale_days, hindsight)
    np.copyto(values, np.nan, where=stale)
    copies, copied = duplicate_returns(screened, member, quality.duplicate_days, hindsight)
    np.copyto(values, np.nan, where=copies)
    unchanged = (returns.to_numpy() == 0) & ~copies
    return screened, unchanged, [*faults, *stood, *copied]


def is_hundredfold(returns: Floats) -> Mask:
    """Where a price has changed its unit, or worse. A loss of exactly 100% is a delisting's."""
    return (returns > _LARGEST_RATIO - 1) | ((returns < 1 / _LARGEST_RATIO - 1) & (returns > -1))


def stale_returns(returns: pd.DataFrame, days: int, hindsight: bool) -> tuple[Mask, list[Fault]]:
    """Zero returns in a run of `days` or more, and the return that catches up afterwards."""
    zero = returns.to_numpy() == 0
    reached = zero.copy(order="K")
    for lag in range(1, days):
        reached[lag:] &= zero[:-lag]
    reached[: days - 1] = False
    stale, faults = np.zeros_like(zero), []
    for column in np.flatnonzero(reached.any(axis=0)).tolist():
        for start, stop in runs(reached[:, column]):
            first = start - days + 1
            stale[first if hindsight else start : stop + 1, column] = True
            span, ticker = returns.index[first:stop], returns.columns[column]
            faults.append(Fault("stale_price", ticker, "the price did not change", span))
    return stale, faults


def duplicate_returns(
    returns: pd.DataFrame, member: Mask, days: int, hindsight: bool
) -> tuple[Mask, list[Fault]]:
    """The later ticker of a pair with equal returns for `days` days, until they next differ."""
    values = returns.to_numpy()
    duplicate, faults = np.zeros_like(values, dtype=bool), []
    for kept, copy in sorted(_candidate_pairs(values, days // 2)):
        difference = np.abs(values[:, kept] - values[:, copy])
        for start, stop in runs(~(difference > _EQUAL_RETURNS)):
            first = _first_equal_run(difference[start:stop], days)
            if first is None:
                continue
            rows = np.arange(start if hindsight else start + first + days - 1, stop)
            rows = rows[member[rows, kept] & member[rows, copy] & ~np.isnan(difference[rows])]
            rows = rows[~duplicate[rows, copy]]
            if len(rows):
                duplicate[rows, copy] = True
                span, ticker = returns.index[rows], returns.columns[copy]
                problem = f"the same returns as {returns.columns[kept]}"
                faults.append(Fault("duplicate", ticker, problem, span))
    return duplicate, faults


def twins(returns: pd.DataFrame, quality: Quality) -> pd.Index:
    """Both tickers of every pair of which `screen` could take one for a duplicate."""
    days = quality.duplicate_days
    stale, _ = stale_returns(returns, quality.stale_days, hindsight=True)
    values = np.where(stale, np.nan, returns.to_numpy())
    is_twin = np.zeros(values.shape[1], bool)
    for one, other in _candidate_pairs(values, days // 2):
        if _first_equal_run(np.abs(values[:, one] - values[:, other]), days) is not None:
            is_twin[[one, other]] = True
    return returns.columns[is_twin]


def _first_equal_run(difference: Floats, days: int) -> int | None:
    equal = runs(difference <= _EQUAL_RETURNS)
    return next((start for start, stop in equal if stop - start >= days), None)


def _candidate_pairs(values: Floats, length: int) -> set[tuple[int, int]]:
    """Pairs that agree throughout some aligned block, found by sorting and not pair by pair.

    Every run of twice the block's length covers a whole block.
    """
    count = len(values) // length
    blocks = values.T[:, : count * length].reshape(values.shape[1], count, length)
    sums = np.ascontiguousarray(blocks.sum(axis=2).T)
    sums[sums == 0] = np.nan
    order = np.argsort(sums, axis=1)
    sums = np.take_along_axis(sums, order, axis=1)
    firsts = np.take_along_axis(blocks[:, :, 0].T, order, axis=1)
    numbers = np.arange(count)
    pairs: set[tuple[int, int]] = set()
    for offset in range(1, values.shape[1]):
        near = sums[:, offset:] - sums[:, :-offset] <= length * _EQUAL_RETURNS
        is_open = near.any(axis=1)
        if not is_open.any():
            break
        # Among thousands of stocks many sums are near by chance, and one day tells most apart.
        near &= np.abs(firsts[:, offset:] - firsts[:, :-offset]) <= _EQUAL_RETURNS
        row, rank = np.nonzero(near)
        block, one, other = numbers[row], order[row, rank], order[row, rank + offset]
        same = np.abs(blocks[one, block] - blocks[other, block]).max(axis=1) <= _EQUAL_RETURNS
        if not is_open.all():
            sums, firsts, order, numbers = (
                part[is_open] for part in (sums, firsts, order, numbers)
            )
        lower, higher = np.minimum(one, other)[same], np.maximum(one, other)[same]
        pairs.update(zip(lower.tolist(), higher.tolist(), strict=True))
    return pairs
