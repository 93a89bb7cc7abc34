"""Whether each day's returns are possible for these stocks. Real upheavals always are.

A day is judged on its own returns and earlier ones, however and whenever they were delivered. Only
a fault that the next days lay bare, by undoing or continuing it, reaches back.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Mask
from sector_xi.errors import count, name_some
from sector_xi.findings import EXTREME, RETURNS_LEFT_OUT, Finding, is_accepted
from sector_xi.market.corrections import correction_line
from sector_xi.market.runs import runs
from sector_xi.market.universe import OUTSIDE
from sector_xi.quality.stocks import are_other_stocks, cumulative_returns, is_hundredfold
from sector_xi.record.usual import STEP, medians, own_moves, spread

_LEAST_STOCKS = 5
_BROAD_STOCKS = 24
_BROAD_SECTORS = 3
# Beside each limit, the most or least that the S&P 500 or an eighth of it reached, 2000 to 2020.
_NARROWEST_DAY = 0.03  # 0.24
_LARGEST_SHIFT = 5.5  # 3.6
_GROSS_SHARE = 0.01  # one stock
_ODD_SHARE = 0.025  # 1.2%, or three stocks
# The least size of such a move: in the day's spreads, and as a log return.
_GROSS = (20, 0.3)
_ODD = (8, 0.07)
_MIXED_UP = 10
_QUARTILE_TO_DEVIATION = 3.14
_SCATTERED = 6
_SCATTERED_SHARE = 0.04
_LEAST_SHIFT = 0.03
_WIDEST_LIMIT = 0.25
_AT_THE_LIMIT = 0.003
_SAME_MOVE = 1e-4
_REPEATS_WITHIN = 300
_STOCKS_COMPARED = 400
_UNDONE_FROM = 3
_LEAST_EXCHANGED = 0.2
_UNDO = "they undo all moves since"
_UNDONE = "the next day undoes them"
_CUMULATIVE = "they contain earlier days' returns, as month-to-date figures do"

Group = tuple[Mask, str]
"""Stocks whose returns of one day are left out, and why."""


class _Limits(NamedTuple):
    widest_day: float
    widest_sudden_day: float
    """In times the last month's median width."""
    least_shift: float
    """The common move, as a log return, from which another unit is considered."""
    least_new: float
    """The width of a day's change from the day before, as a share of its own."""
    cumulative_days: int
    """After so many days in a row, a median share under `least_new_in_a_run` is too little."""
    least_new_in_a_run: float


# A market reached 7 times its usual width, 5 times its last month's, and a least share of 0.53.
_OF_A_MARKET = _Limits(12, 7, _LEAST_SHIFT, 0.4, 4, 0.62)
# A sector alone reached 17 times, and rose by 15% as one.
_OF_A_FEW = _Limits(25, 25, 0.25, 0, 8, 0.5)


def judge_days(
    returns: pd.DataFrame, sector_codes: NDArray[np.int16], acceptances: pd.DataFrame
) -> tuple[Mask, list[Finding]]:
    """The returns to leave out, and findings on them and on the extreme ones that stay."""
    left_out = np.zeros(returns.shape, bool)
    findings = []
    moves = _Moves(returns, len(np.unique(sector_codes[::STEP])))
    is_unusual = moves.unusual_days()
    has_jumps = moves.days_with_jumps()
    spoiled: defaultdict[int, list[Group]] = defaultdict(list)
    for row, date in enumerate(returns.index):
        if not (is_unusual[row] or has_jumps[row] or row in spoiled):
            continue
        day = _Day(moves, row, sector_codes[row])
        own = [*(day.impossible_together() if is_unusual[row] else ()), *day.impossible_jumps()]
        for group, reason in [*own, *spoiled[row]]:
            group = group & day.is_quoted & ~left_out[row]
            if not group.any():
                continue
            finding = _left_out(date, returns.columns[group], day.size_of(group), reason)
            if is_accepted(finding, acceptances):
                continue
            left_out[row] |= group
            findings.append(finding)
            for later in () if spoiled[row] else day.spoiled_rows(group, reason):
                spoiled[later].append((group, f"they start from the closes of {date:%Y-%m-%d}"))
        given = returns.to_numpy()[row]
        is_extreme = day.extremes() & ~left_out[row] & ~is_hundredfold(given)
        is_extreme &= sector_codes[row] != OUTSIDE
        for column in np.flatnonzero(is_extreme).tolist():
            finding = _extreme(date, returns.columns[column], given[column])
            findings += [] if is_accepted(finding, acceptances) else [finding]
    return left_out, findings


class _Moves:
    """Log returns, days by stocks, against their usual ones."""

    def __init__(self, returns: pd.DataFrame, sectors: int) -> None:
        self.dates = returns.index
        values = np.ascontiguousarray(returns.to_numpy(), np.float32)
        self.values = np.log1p(np.where(values > -1, values, np.nan))
        self.centres = medians(self.values)
        apart = self.values - self.centres[:, None]
        # An unchanged price says nothing about how far its stock moves when it trades.
        is_unchanged = self.values == 0
        apart[is_unchanged] = np.nan
        self.own = own_moves(apart).astype(apart.dtype)
        self.sigmas = apart / self.own.repeat(STEP, axis=0)[: len(apart)]
        self.stocks = np.count_nonzero(~np.isnan(self.sigmas), axis=1)
        self.widths = spread(self.sigmas)
        # Ticks and thin trading make returns coincide.
        self.is_coarse = np.count_nonzero(is_unchanged, axis=1) > self.stocks / 10
        is_broad = sectors >= _BROAD_SECTORS and np.median(self.stocks) >= _BROAD_STOCKS
        self.limits = _OF_A_MARKET if is_broad else _OF_A_FEW
        self.is_cumulative = self._cumulative_days()
        self.cumulative_stocks = cumulative_returns(self.values, apart)
        lately = pd.Series(self.widths).rolling(STEP, 1).median().shift().to_numpy()
        sudden = self.limits.widest_sudden_day * np.fmax(1, lately)
        self.is_too_wide = self.widths > np.minimum(self.limits.widest_day, sudden)

    def days_with_jumps(self) -> Mask:
        """Those on which some stocks could be far enough from the others to count."""
        far = np.abs(self.sigmas) > _SCATTERED * np.clip(self.widths, 1, 3)[:, None]
        has_many = far.sum(axis=1) >= np.maximum(2, _ODD_SHARE * self.stocks)
        has_gross = (far & (np.abs(self.values) > _GROSS[1] - _LEAST_SHIFT)).any(axis=1)
        return np.asarray((has_many | has_gross) & (self.stocks >= _LEAST_STOCKS))

    def unusual_days(self) -> Mask:
        """The few whose returns could be impossible together."""
        values = self.values
        is_unusual = (self.widths > 2) | (self.widths < _NARROWEST_DAY) | self.is_cumulative
        is_unusual[:-1] |= self.is_cumulative[1:]
        is_unusual |= self.cumulative_stocks.any(axis=1)
        typical = medians(self.own).repeat(STEP)[: len(values)]
        is_unusual |= np.abs(self.centres) > np.fmax(_LEAST_SHIFT, 3 * typical)
        sample = values[:, :: 1 + values.shape[1] // _STOCKS_COMPARED]
        sample = np.where(np.abs(sample) > 10 * _SAME_MOVE, sample, np.nan)
        least = _LEAST_STOCKS + 0.02 * np.count_nonzero(~np.isnan(sample), axis=1)
        since = np.zeros_like(sample)
        for lag in range(1, 6):
            since[lag:] += np.nan_to_num(sample[:-lag])
            for other in (sample[:-lag], -since[lag:]):
                same = np.count_nonzero(np.abs(sample[lag:] - other) <= _SAME_MOVE, axis=1)
                is_unusual[lag:] |= same >= least[lag:]
        # A whole day that comes again after longer has the same median.
        is_unusual |= pd.Series(self.centres).where(self.centres != 0).duplicated().to_numpy()
        return np.asarray(is_unusual & (self.stocks >= _LEAST_STOCKS))

    def _cumulative_days(self) -> Mask:
        """Days in a row whose returns are largely those of the day before."""
        new = np.full(len(self.sigmas), np.nan)
        is_judged = ((self.stocks >= _LEAST_STOCKS) & (self.widths > 0) & ~self.is_coarse)[1:]
        changes = spread(np.diff(self.sigmas, axis=0))
        new[1:][is_judged] = changes[is_judged] / self.widths[1:][is_judged]
        is_cumulative = np.zeros(len(new), bool)
        for start, stop in runs((new < 0.9) & (new > 0.05)):
            is_long = stop - start >= self.limits.cumulative_days
            is_long &= np.median(new[start:stop]) < self.limits.least_new_in_a_run
            is_cumulative[start:stop] = is_long or new[start:stop].min() < self.limits.least_new
        return is_cumulative


class _Day:
    """One day's log returns against each other, and against earlier days'."""

    def __init__(self, history: _Moves, row: int, sectors: NDArray[np.int16]) -> None:
        self._history = history
        self._row = row
        self._sectors = sectors - sectors.min()
        self.moves = history.values[row]
        self.is_quoted = ~np.isnan(self.moves)
        self._own = history.own[row // STEP]
        self._centre = history.centres[row]
        self._apart = self.moves - self._centre
        self._width = history.widths[row]
        self._stocks = history.stocks[row]
        sigmas = history.sigmas[row]
        market = np.fmax(1.0, self._width)
        self._in_market_spreads = sigmas / market
        self._spreads = self._in_market_spreads
        if (np.abs(self._spreads) > _ODD[0]).any():
            # In a sector's crisis its stocks scatter, and a block of wrong prices moves as one.
            is_own = self._sectors == np.arange(self._sectors.max() + 1)[:, None]
            by_sector = np.where(is_own, sigmas, np.nan)
            within = spread(by_sector - medians(by_sector)[:, None])
            self._spreads = sigmas / within.clip(market, 3 * market)[self._sectors]

    def impossible_together(self) -> Iterator[Group]:
        """Groups of returns that no market produces, each with the reason."""
        everyone = self.is_quoted
        is_free = everyone & ~self._is_at_a_limit()
        if self._history.is_too_wide[self._row]:
            yield everyone, f"the stocks lie {self._width:.0f} times as far apart as usual"
        elif is_free.sum() > 0.75 * everyone.sum() and (reason := self._too_alike()):
            yield everyone, reason
        yield from self._repeats(is_free)
        if self._width > _UNDONE_FROM and (everyone & self._is_undone()).sum() > 0.7 * self._stocks:
            yield everyone, _UNDONE
        yield self._history.cumulative_stocks[self._row], _CUMULATIVE

    def impossible_jumps(self) -> Iterator[Group]:
        """Likewise, of a few stocks that lie far from the others."""
        # Mixed-up prices widen the spreads that hide them, but not the calmest quarter of the day.
        sigmas = np.abs(self._history.sigmas[self._row])
        calm = np.fmax(1, _QUARTILE_TO_DEVIATION * np.nanquantile(sigmas, 0.25))
        mixed = (sigmas > _MIXED_UP * calm) & (np.abs(self._apart) > _GROSS[1])
        is_both_ways = (self._apart[mixed] > 0).any() and (self._apart[mixed] < 0).any()
        if is_both_ways and mixed.sum() >= max(3, _SCATTERED_SHARE * self._stocks):
            # Where many are, those of a similar price hide among the others.
            is_much = mixed.sum() > self._stocks / 8
            group = self.is_quoted if is_much else mixed | self._beyond(*_ODD)
            yield group, "they jump both ways, as when columns are mixed up"
        gross = self._beyond(*_GROSS)
        if gross.sum() >= max(3, _GROSS_SHARE * self._stocks):
            yield gross, "so many stocks never jump that far on their own"
        # One stock may double and fall back. It does not triple, nor do many jump and fall back.
        far = (np.abs(self._in_market_spreads) > _ODD[0]) & (np.abs(self._apart) > _ODD[1])
        undone = far & self._is_undone() & ~is_hundredfold(np.expm1(self.moves))
        is_block = undone.sum() >= max(4, 0.8 * far.sum())
        yield undone & (is_block | (np.abs(self._apart) > np.log(3))), _UNDONE
        # Two lesser surprises that are real look the same about once in three years.
        if (exchanged := self._exchanged() & gross).sum() == 2:
            yield exchanged, "their closes seem to be exchanged"

    def size_of(self, group: Mask) -> float:
        """An acceptance knows a group by it. A new member's history must not change a day's."""
        total = float(np.abs(self.moves[group]).sum())
        return total / int(group.sum()) if (group == self.is_quoted).all() else total

    def spoiled_rows(self, group: Mask, reason: str) -> range:
        """The later days whose returns the wrong closes of a `group` spoil too."""
        if reason == _CUMULATIVE:
            return range(0)
        start = self._row + 1
        apart = self._apart[group]
        is_mixed = min(apart.max(), -apart.min()) > _GROSS[1]
        later = self._history.values[start : None if is_mixed else start + 1, group]
        undoes = np.nansum((later + self.moves[group]) ** 2, 1) < 0.5 * np.nansum(later**2, 1)
        if reason.startswith((_UNDO, _UNDONE)):
            return range(start, start + 1)
        # Columns that were mixed up hold other stocks until they jump back, which may be never.
        if undoes.any():
            return range(start, start + 1 + int(undoes.argmax()))
        later = later - self._history.centres[start : start + len(later), None]
        return range(start, start + len(later) * are_other_stocks(later, self._own[group]))

    def extremes(self) -> Mask:
        """Moves that may be real, but are more often a wrong price, and that sway their sector."""
        # A sector's crisis takes its stocks one way. Prices that are mixed up scatter both ways.
        rises = self._in_market_spreads > _SCATTERED
        falls = self._in_market_spreads < -_SCATTERED
        if min(rises.sum(), falls.sum()) >= max(2, _SCATTERED_SHARE * self._stocks):
            return np.asarray(rises | falls)
        odd = self._beyond(*_ODD)
        if odd.sum() >= max(4, _ODD_SHARE * self._stocks):
            return odd
        squares = np.nan_to_num(self._spreads**2)
        sways = squares > 0.5 * (np.bincount(self._sectors, squares)[self._sectors] - squares)
        return np.asarray(self._beyond(*_GROSS) & sways | self._exchanged())

    def _too_alike(self) -> str | None:
        """Why they are too like each other, or like the last days', if they are."""
        if self._is_shifted():
            move = np.expm1(self._centre)
            return f"all moved by about {move:+.0%}, as with another unit or currency"
        if self._history.is_coarse[self._row]:
            return None
        if self._width < _NARROWEST_DAY and self._stocks >= 2 * _LEAST_STOCKS:
            return f"they are {1 / max(self._width, 1e-6):.0f} times too small"
        if self._history.is_cumulative[self._row] or self._contains_earlier_days():
            return _CUMULATIVE
        return None

    def _is_undone(self) -> Mask:
        """Where the next day, if there is one, takes a stock back to the others."""
        history = self._history
        if self._row + 1 == len(history.dates):
            return np.zeros(len(self.moves), bool)
        tomorrow = history.values[self._row + 1] - history.centres[self._row + 1]
        return np.asarray(np.abs(self._apart + tomorrow) < 0.4 * np.abs(self._apart))

    def _beyond(self, spreads: float, move: float) -> Mask:
        return np.asarray((np.abs(self._spreads) > spreads) & (np.abs(self._apart) > move))

    def _is_at_a_limit(self) -> Mask:
        """Where an exchange limits a day's move, many stocks stop at the same return."""
        is_at = np.zeros(len(self.moves), bool)
        for extreme in np.quantile(self.moves[self.is_quoted], [0.05, 0.95]):
            is_near = np.abs(self.moves - extreme) < _AT_THE_LIMIT
            if _LEAST_SHIFT < abs(extreme) < _WIDEST_LIMIT and is_near.sum() >= self._stocks / 4:
                is_at |= is_near
        return is_at

    def _is_shifted(self) -> bool:
        """In a crash the stocks fall by very different amounts. In a new unit they do not."""
        scatter = max(spread(self._apart), 0.7 * medians(self._own[self.is_quoted]))
        is_calm = self._width < 2.5 or abs(self._centre) > 2 * _WIDEST_LIMIT
        least = self._history.limits.least_shift
        return bool(is_calm and abs(self._centre) > max(least, _LARGEST_SHIFT * scatter))

    def _contains_earlier_days(self) -> bool:
        """Whether they are far narrower without the sum of the last few days' returns."""
        past = self._history.values[max(0, self._row - STEP) : self._row]
        if len(past) < 2:
            return False
        rest = self.moves - np.cumsum(past[::-1], axis=0)[1:]
        widths = spread((rest - medians(rest)[:, None]) / self._own)
        is_followed = self._history.is_cumulative[self._row + 1 : self._row + 2].any()
        least = 0.75 if is_followed else self._history.limits.least_new
        return bool((widths < least * self._width).any())

    def _repeats(self, is_free: Mask) -> Iterator[Group]:
        """The returns of an earlier day again, or a step back to an earlier day's closes."""
        # Coarse ticks make small returns coincide.
        stocks = np.flatnonzero(is_free & (np.abs(self.moves) > 10 * _SAME_MOVE))
        stocks = stocks[:: 1 + len(stocks) // _STOCKS_COMPARED]
        past = self._history.values[max(0, self._row - _REPEATS_WITHIN) : self._row, stocks][::-1]
        if len(stocks) < _LEAST_STOCKS or len(past) < STEP:
            return
        for earlier, what in ((past, "they repeat those of"), (-past.cumsum(axis=0), _UNDO)):
            is_same = np.abs(earlier - self.moves[stocks]) <= _SAME_MOVE
            counts = np.count_nonzero(is_same, axis=1)
            lag = int(counts.argmax())
            # Ticks also coincide behind adjusted prices, and then do so with many other days.
            by_chance = np.delete(counts, lag).max(initial=1)
            is_most = counts[lag] >= max(0.9 * len(stocks), 8)
            is_many = counts[lag] >= _LEAST_STOCKS + 5 * by_chance
            if is_most or (is_many and not self._history.is_coarse[self._row]):
                group = np.isin(np.arange(len(self.moves)), stocks[is_same[lag]])
                day = self._history.dates[self._row - 1 - lag]
                yield self.is_quoted if is_most else group, f"{what} {day:%Y-%m-%d}"

    def _exchanged(self) -> Mask:
        """Two wild moves that cancel, on a day with hardly any other."""
        odd = self._beyond(_ODD[0], _LEAST_EXCHANGED)
        pair = np.zeros(len(odd), bool)
        if 2 <= odd.sum() <= 3:
            pair[np.argsort(-np.abs(np.where(odd, self._apart, 0)))[:2]] = True
            noise = np.fmax(1, self._width) * np.linalg.norm(self._own[pair])
            pair &= abs(self._apart[pair].sum()) < 3 * noise
        return pair


def _left_out(day: pd.Timestamp, tickers: pd.Index, size: float, reason: str) -> Finding:
    message = (
        f"The returns of {count(len(tickers), 'stock')} on {day:%Y-%m-%d} "
        f"({name_some(tickers, 4)}) are not used: {reason}."
    )
    return Finding(RETURNS_LEFT_OUT, "held_back", message, None, day, day, size)


def _extreme(day: pd.Timestamp, ticker: str, move: float) -> Finding:
    message = f"{ticker} {move:+.0%} on {day:%Y-%m-%d} is a move that is rarely real."
    line = correction_line(ticker, day, move, "rarely real")
    return Finding(EXTREME, "note", message, ticker, day, day, float(move), line)
