"""Screen each stock's own series: leave out what cannot be real, and flag what may be a fault.

With `hindsight` a whole faulty stretch is left out. Without, it is left out from the day on
which it became recognisable, so that no day depends on a later one.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.config.method import Quality
from sector_xi.errors import name_some
from sector_xi.findings import HUNDREDFOLD, Finding
from sector_xi.market.corrections import correction_line
from sector_xi.market.grid import Grid
from sector_xi.market.runs import Fault, faults_in, runs

_EQUAL_RETURNS = 1e-5
_LARGEST_RATIO = 50
_SPLITS = ((3, 2), (5, 3), (2, 1), (5, 2), *((n, 1) for n in (3, 4, 5, 6, 7, 8, 10, 15, 20, 50)))
_NEAR_SPLIT = 0.05
_SPIKE = np.log(1.25)
_REVERSED_WITHIN = 0.15
_CUMULATIVE_DAYS = 15
# Changes from day to day over the returns' own size: 1.4 is usual, and no real stock fell to 0.45.
_CLEARLY_CUMULATIVE = 0.4
_PERHAPS_CUMULATIVE = 0.8
# By chance, one simulated stock's day in seven million is under 0.4.
_CUMULATIVE_ALONE = 0.25
_DAYS_TO_KNOW_A_STOCK = 21
_STOCKS_TO_COMPARE = 20


def screen(
    returns: pd.DataFrame, member: Mask, quality: Quality, hindsight: bool
) -> tuple[pd.DataFrame, Mask, list[Fault]]:
    """The usable returns, where a stock's own price stood still, and what was left out."""
    values = np.array(returns.to_numpy(dtype=float), order="F")
    screened = pd.DataFrame(values, returns.index, returns.columns, copy=False)
    impossible = screened < -1
    hundredfold = pd.DataFrame(is_hundredfold(values), returns.index, returns.columns)
    faults = faults_in(impossible, "impossible_return", "a loss of over 100%")
    faults += faults_in(hundredfold, HUNDREDFOLD, "no stock's price changes fifty times or more")
    values[(impossible | hundredfold).to_numpy()] = np.nan
    stale, stood = _stale_returns(screened, quality.stale_days, hindsight)
    values[stale] = np.nan
    copies, copied = duplicate_returns(screened, member, quality.duplicate_days, hindsight)
    values[copies] = np.nan
    unchanged = (returns.to_numpy() == 0) & ~copies
    return screened, unchanged, [*faults, *stood, *copied]


def findings_in_hindsight(returns: Grid, quality: Quality) -> list[Finding]:
    """What the screens leave out, by kind and ticker, and then what they flag, by ticker."""
    # Stocks that are listed in one year share most of their days, so their table is small and full.
    cohort = returns.lives["first"].dt.year
    for year in returns.years(rows_before=quality.duplicate_days):
        stale, _ = _stale_returns(year, quality.stale_days, hindsight=True)
        copies = _copies(year.mask(stale).to_numpy(), quality.duplicate_days)
        # Stocks that repeat each other form one cohort, as they must be compared.
        cohort[year.columns[[column for copy in copies for column in copy[:2]]]] = 0
    faults, flags = [], []
    for _, lives in returns.lives.groupby(cohort):
        days = returns.dates.slice_indexer(lives["first"].min(), lives["last"].max())
        table = returns.frame(returns.dates[days], lives.index)
        usable, _, found = screen(table, np.ones(table.shape, bool), quality, hindsight=True)
        faults += found
        flags += flag_returns(usable)
    faults.sort(key=lambda fault: (fault.kind, fault.ticker))
    flags.sort(key=lambda flag: str(flag.ticker))
    return [*(fault.finding() for fault in faults), *flags]


def is_hundredfold(returns: Floats) -> Mask:
    """Where a price has changed its unit, or worse. A loss of exactly 100% is a delisting's."""
    return (returns > _LARGEST_RATIO - 1) | ((returns < 1 / _LARGEST_RATIO - 1) & (returns > -1))


def _stale_returns(returns: pd.DataFrame, days: int, hindsight: bool) -> tuple[Mask, list[Fault]]:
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


def cumulative_returns(moves: Floats, apart: Floats) -> Mask:
    """Where a stock's log returns change far less from day to day than their size, for weeks.

    The moves `apart` from the median stock's show which days of those weeks are affected.
    """
    changes = np.abs(np.diff(moves, axis=0, prepend=np.float32(np.nan)))
    sizes = np.abs(moves)
    # A stock that collapses, or closes at its exchange's limit, day after day is no evidence.
    counts = (changes > 0.02 * sizes) & (sizes < _SPIKE)
    changed, moved = (_recent_sums(np.where(counts, one, 0)) for one in (changes, sizes))
    moved[_recent_sums(counts) < 2 / 3 * _CUMULATIVE_DAYS] = 0
    is_block = (changed < _CLEARLY_CUMULATIVE * moved).sum(axis=1, keepdims=True) >= 3
    last_days = changed < np.where(is_block, _PERHAPS_CUMULATIVE, _CUMULATIVE_ALONE) * moved
    is_cumulative: Mask = _recent_sums(last_days[::-1])[::-1] > 0
    for row in np.flatnonzero(is_cumulative.any(axis=1)).tolist():
        today, yesterday = apart[[row, row - 1]][:, is_cumulative[row]]
        is_cumulative[row] &= np.nansum(np.abs(today - yesterday)) < 0.95 * np.nansum(np.abs(today))
    return is_cumulative


def _recent_sums(values: Floats | Mask) -> Floats:
    sums: Floats = np.cumsum(values, axis=0, dtype=np.float32)
    sums[_CUMULATIVE_DAYS:] -= sums[:-_CUMULATIVE_DAYS].copy()
    return sums


def are_other_stocks(later: Floats, usual: Floats) -> bool:
    """Whether the stocks that had large `usual` moves are no longer those that move most."""
    if len(later) < _DAYS_TO_KNOW_A_STOCK or len(usual) < _STOCKS_TO_COMPARE:
        return False
    after = pd.DataFrame(later[: 3 * _DAYS_TO_KNOW_A_STOCK]).abs().mean()
    before = pd.Series(np.log(usual))
    # Real stocks differ by 0.27 or more, and keep a correlation of 0.5 even into a crisis.
    return bool(before.std() > 0.2 and before.corr(after.rank()) < 0.3)


def duplicate_returns(
    returns: pd.DataFrame, member: Mask, days: int, hindsight: bool
) -> tuple[Mask, list[Fault]]:
    """The later ticker of a pair with equal returns for `days` days, until they next differ."""
    duplicate, faults = np.zeros(returns.shape, bool), []
    for kept, copy, rows, known_from in _copies(returns.to_numpy(), days):
        rows = rows[member[rows, kept] & member[rows, copy] & ~duplicate[rows, copy]]
        rows = rows if hindsight else rows[rows >= known_from]
        if len(rows):
            duplicate[rows, copy] = True
            problem = f"the same returns as {returns.columns[kept]}"
            faults.append(Fault("duplicate", returns.columns[copy], problem, returns.index[rows]))
    return duplicate, faults


def _copies(values: Floats, days: int) -> Iterator[tuple[int, int, Ints, int]]:
    """Two columns, a stretch of rows in which they are equal, and the row that makes it `days`."""
    for kept, copy in sorted(_candidate_pairs(values, days // 2)):
        difference = np.abs(values[:, kept] - values[:, copy])
        for start, stop in runs(~(difference > _EQUAL_RETURNS)):
            is_equal = difference[start:stop] <= _EQUAL_RETURNS
            if long := [first for first, last in runs(is_equal) if last - first >= days]:
                yield kept, copy, start + np.flatnonzero(is_equal), start + long[0] + days - 1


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
            sums, firsts, order, numbers = (one[is_open] for one in (sums, firsts, order, numbers))
        lower, higher = np.minimum(one, other)[same], np.maximum(one, other)[same]
        pairs.update(zip(lower.tolist(), higher.tolist(), strict=True))
    return pairs


def flag_returns(returns: pd.DataFrame) -> list[Finding]:
    """Spikes reversed the next day, and jumps near a split ratio."""
    values = returns.to_numpy().T
    findings, explained = [], set()
    large = (values > np.expm1(_SPIKE)) | ((values < np.expm1(-_SPIKE)) & (values > -1))
    for column, row in zip(*np.nonzero(large), strict=True):
        if (column, row) in explained:
            continue
        pair = values[column, row : row + 2]
        move, round_trip = np.log1p(pair[0]), abs(np.log(max(np.prod(1 + pair), 1e-12)))
        undone = bool(len(pair) == 2 and round_trip < _REVERSED_WITHIN * abs(move))
        split = min(_SPLITS, key=lambda ratio: abs(np.log(ratio[0] / ratio[1]) - abs(move)))
        if undone:
            kind, problem = "reversed_spike", "reversed the next day"
        elif abs(np.log(split[0] / split[1]) - abs(move)) < _NEAR_SPLIT:
            kind, problem = "split_like_jump", f"near the split ratio {split[0]}:{split[1]}"
        else:
            continue
        ticker, day = returns.columns[column], returns.index[row]
        days = zip(returns.index[row : row + 1 + undone], pair, strict=False)
        lines = "\n".join(correction_line(ticker, when, value, problem) for when, value in days)
        message = f"{ticker} {pair[0]:+.1%} on {day:%Y-%m-%d}: {problem}."
        end = returns.index[row + undone]
        findings.append(Finding(kind, "flagged", message, ticker, day, end, pair[0], lines))
        if undone:
            explained.add((column, row + 1))
    return findings


def disturbed_variances(
    usable: pd.DataFrame, member: Mask, is_old: Mask, findings: list[Finding], lags: int
) -> list[Finding]:
    """A note for each day within `lags` days after a flagged return or a gap.

    `is_old` marks the stocks that traded before the first row.
    """
    present = usable.to_numpy()
    doubtful = ~present & (np.logical_or.accumulate(present) | is_old)
    for finding in findings:
        if finding.action == "flagged":
            days = usable.index.slice_indexer(finding.date, finding.end)
            doubtful[days, usable.columns.get_loc(finding.ticker)] = True
    disturbed = np.zeros_like(doubtful)
    for lag in range(1, lags + 1):
        disturbed[lag:] |= doubtful[:-lag]
    disturbed &= present & member
    notes = []
    tickers = usable.columns.to_numpy()
    for row in np.flatnonzero(disturbed.any(axis=1)).tolist():
        day, names = usable.index[row], name_some(tickers[disturbed[row]])
        message = f"On {day:%Y-%m-%d} the variance of {names} follows a flagged or missing return."
        notes.append(Finding("disturbed_variance", "note", message, None, day, day))
    return notes
