"""Whether a day's new returns are possible for these stocks. Real upheavals always are."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.errors import count, name_some
from sector_xi.findings import IMPLAUSIBLE, UNCONFIRMED, Finding
from sector_xi.market.precision import largest_error
from sector_xi.record.record import Record
from sector_xi.record.usual import UsualMoves, log_moves, spread

_LEAST_STOCKS = 5
_LEAST_IN_BLOCK = 3
# Beside each limit, the most or least that the S&P 500 or an eighth of it reached, 2004 to 2020.
_WIDEST_DAY = 12  # 6.7
_NARROWEST_DAY = 0.03  # 0.25
_LARGEST_SHIFT = 5.5  # 3.6
_GROSS_SHARE = 0.01  # one stock
_ODD_SHARE = 0.025  # 1.2%, or three stocks
_SCATTERED = 6
_SCATTERED_SHARE = 0.04
_GROSS = (20, 0.3)
_ODD = (8, 0.07)
"""The least size of such a move: in the day's spreads, and as a log return."""
_LEAST_SHIFT = 0.03
_WIDEST_LIMIT = 0.25
_AT_THE_LIMIT = 0.003
_REPEATS_WITHIN = 300
_STOCKS_COMPARED = 400


class Doubt(NamedTuple):
    tickers: pd.Index
    reason: str


@dataclass(frozen=True)
class Fit:
    impossible: pd.DataFrame
    """Days by tickers: the returns to leave out."""
    findings: list[Finding]


def judge_returns(record: Record, is_new: pd.DataFrame, usual: UsualMoves) -> Fit:
    """Judge the cells `is_new` of the merged `record`, each among all returns of its day."""
    impossible = is_new & False
    findings = []
    earlier: dict[pd.Timestamp, list[Doubt]] = {}
    if is_new.empty:
        return Fit(impossible, [])
    dates = record.returns.dates
    codes, _ = record.universe.sector_codes(is_new.index, is_new.columns)
    for (day, new), sectors in zip(is_new.iterrows(), codes, strict=True):
        assert isinstance(day, pd.Timestamp)
        cross = _Day(record, day, pd.Series(sectors, is_new.columns), usual)
        if len(cross.moves) < _LEAST_STOCKS:
            continue
        kept = new.index[new]
        doubts = list(cross.doubts())
        # A wrong close spoils the next day's return too.
        spoiled = earlier.get(dates[int(dates.searchsorted(day)) - 1], [])
        if record.closes is not None and not spoiled:
            reason = f"they start from the closes of {day:%Y-%m-%d}"
            earlier[day] = [Doubt(doubt.tickers, reason) for doubt in doubts]
        for doubt in [*doubts, *spoiled]:
            if len(tickers := kept.intersection(doubt.tickers.tolist())):
                kept = kept.difference(tickers)
                impossible.loc[day, tickers] = True
                findings.append(_left_out(day, Doubt(tickers, doubt.reason)))
        if day == dates[-1]:
            unconfirmed = kept.intersection(cross.unconfirmed().tolist())
            findings += _unconfirmed(record.returns.frame([day], unconfirmed).iloc[0], day)
    return Fit(impossible, findings)


class _Day:
    """One day's log returns of the members, against their usual ones and against each other."""

    def __init__(
        self, record: Record, day: pd.Timestamp, sectors: pd.Series, usual: UsualMoves
    ) -> None:
        self._record = record
        self._day = day
        self._usual = usual
        moves = log_moves(record.returns.frame([day])).iloc[0]
        self.moves = moves[sectors.index[sectors >= 0]].dropna()
        self._sectors = sectors[self.moves.index]
        self._centre = float(self.moves.median())
        self._apart = self.moves - self._centre
        sigmas = self._apart / usual.own[self.moves.index]
        self._width = spread(sigmas[self.moves != 0])
        # In a sector's crisis its stocks scatter, and a block of wrong prices moves as one.
        within = (sigmas - sigmas.groupby(self._sectors).transform("median")).groupby(self._sectors)
        market = max(1.0, np.nan_to_num(self._width))
        self._in_market_spreads = sigmas / market
        self._spreads = sigmas / within.transform(spread).clip(market, 3 * market)

    def doubts(self) -> Iterator[Doubt]:
        """Groups of returns that no market produces."""
        everyone = self.moves.index
        is_free = ~self._is_at_a_limit()
        if self._width > _WIDEST_DAY:
            yield Doubt(everyone, f"the stocks lie {self._width:.0f} times as far apart as usual")
        elif is_free.mean() > 0.75:
            if self._is_shifted():
                move = f"{np.expm1(self._centre):+.0%}"
                yield Doubt(
                    everyone, f"all moved by about {move}, as with another unit or currency"
                )
            elif self._width < _NARROWEST_DAY:
                yield Doubt(everyone, f"they are {1 / max(self._width, 1e-6):.0f} times too small")
        yield from self._repeats(everyone[is_free & (self.moves != 0)])
        exchanged = self._exchanged()
        # Two real surprises of a tenth look the same about once in three years.
        if len(exchanged) and self._apart[exchanged].abs().max() > _GROSS[1]:
            yield Doubt(exchanged, "their closes seem to be exchanged")
        gross = self._beyond(*_GROSS)
        if len(gross) >= max(_LEAST_IN_BLOCK, _GROSS_SHARE * len(everyone)):
            yield Doubt(gross, "so many stocks never jump that far on their own")

    def unconfirmed(self) -> pd.Index:
        """Moves that may be real, but are more often a wrong price, and that sway their sector."""
        squares = self._spreads**2
        sways = squares > 0.5 * (squares.groupby(self._sectors).transform("sum") - squares)
        gross = self._beyond(*_GROSS)
        odd = self._beyond(*_ODD)
        # A sector's crisis takes its stocks one way. Prices that are mixed up scatter both ways.
        far = self._in_market_spreads[self._in_market_spreads.abs() > _SCATTERED]
        if min((far > 0).sum(), (far < 0).sum()) >= max(2, _SCATTERED_SHARE * len(self.moves)):
            return far.index
        is_block = len(odd) >= max(_LEAST_IN_BLOCK + 1, _ODD_SHARE * len(self.moves))
        return odd if is_block else gross[sways[gross]].union(self._exchanged())

    def _beyond(self, spreads: float, move: float) -> pd.Index:
        return self.moves.index[(self._spreads.abs() > spreads) & (self._apart.abs() > move)]

    def _is_at_a_limit(self) -> pd.Series:
        """Where an exchange limits a day's move, many stocks stop at the same return."""
        is_at = self.moves.isna()
        for extreme in self.moves.quantile([0.05, 0.95]):
            is_near = (self.moves - extreme).abs() < _AT_THE_LIMIT
            if _LEAST_SHIFT < abs(extreme) < _WIDEST_LIMIT and is_near.mean() >= 0.25:
                is_at |= is_near
        return is_at

    def _is_shifted(self) -> bool:
        """In a crash the stocks fall by very different amounts. In a new unit they do not."""
        scatter = max(spread(self._apart), 0.7 * float(self._usual.own.median()))
        is_calm = self._width < 2.5 or abs(self._centre) > 2 * _WIDEST_LIMIT
        return is_calm and abs(self._centre) > max(_LEAST_SHIFT, _LARGEST_SHIFT * scatter)

    def _repeats(self, tickers: pd.Index) -> Iterator[Doubt]:
        """The returns of an earlier day again, or a step back to an earlier day's closes."""
        sample = tickers[:: 1 + len(tickers) // _STOCKS_COMPARED]
        returns = self._record.returns
        days = returns.dates[returns.dates <= self._day][-_REPEATS_WITHIN:-1]
        past = log_moves(returns.frame(days, sample))
        precision = self._record.precision.frame([self._day], sample)
        rounding = 2 * largest_error(precision.to_numpy()[0])
        if past.empty:
            return
        # Coarse ticks make small returns coincide.
        moves = self.moves[sample].where(self.moves[sample].abs() > 10 * rounding)
        back = -past.iloc[::-1].cumsum()
        for earlier, what in ((past, "repeat those of"), (back, "undo all moves since")):
            is_same = (earlier - moves).abs() <= rounding
            best = int(is_same.sum(axis=1).argmax())
            day = is_same.index[best]
            same = sample[is_same.iloc[best]]
            by_chance = float((rounding / self._usual.own[sample]).where(moves.notna()).sum())
            # Ticks also coincide behind adjusted prices, and then do so with many other days.
            by_chance = max(by_chance, is_same.sum(axis=1).drop(day).to_numpy().max(initial=0))
            if len(same) >= _LEAST_STOCKS + 5 * by_chance:
                is_most = len(same) >= moves.count() * 0.9
                yield Doubt(self.moves.index if is_most else same, f"they {what} {day:%Y-%m-%d}")

    def _exchanged(self) -> pd.Index:
        """Wild closes each of which would be ordinary after another's close of the day before."""
        closes = self._record.closes
        wild = self._beyond(*_ODD)
        if closes is None or self._day not in closes.index or len(wild) < 2:
            return wild[:0]
        wild = wild.intersection(closes.columns.tolist())
        now = np.log(closes.loc[self._day][wild].to_numpy(dtype=float))
        before = now - self.moves[wild].to_numpy()
        steps = now[:, None] - before - self._centre
        fits = np.abs(steps) < 4 * max(1, self._width) * self._usual.own[wild].to_numpy()
        is_exchanged = np.ones(len(wild), bool)
        for _ in wild:
            is_exchanged &= fits[:, is_exchanged].any(axis=1) & fits[is_exchanged].any(axis=0)
        return wild[is_exchanged]


def _left_out(day: pd.Timestamp, doubt: Doubt) -> Finding:
    message = (
        f"The returns delivered for {count(len(doubt.tickers), 'stock')} on {day:%Y-%m-%d} "
        f"({name_some(doubt.tickers, 4)}) are not used: {doubt.reason}. The next right file mends "
        "this. If they are real, run with --accept."
    )
    return Finding(IMPLAUSIBLE, "held_back", message, None, day, day, len(doubt.tickers))


def _unconfirmed(returns: pd.Series, day: pd.Timestamp) -> list[Finding]:
    if returns.empty:
        return []
    moves = name_some((f"{ticker} {move:+.0%}" for ticker, move in returns.items()), 4)
    message = (
        f"The levels of {day:%Y-%m-%d} rest on moves that are rarely real: {moves}. The next "
        "delivery confirms or mends them. If you know them to be real, run with --accept."
    )
    return [Finding(UNCONFIRMED, "warning", message, None, day, day, len(returns))]
