"""Link a delivery's first closes to those that were delivered for that day before.

A close that differs has three explanations: the stock's history was rescaled, which changes no
return; last night's close was wrong; or tonight's is. The one that leaves ordinary returns wins.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sector_xi.errors import count, name_some
from sector_xi.findings import GUESSED, MENDED, Finding
from sector_xi.ingest.days import UNTIL_CONFIRMED, closure
from sector_xi.market import calendar
from sector_xi.market.units import FINEST, rounding_error
from sector_xi.record.record import Record
from sector_xi.record.usual import UsualMoves, log_moves, spread

_LEAST_STOCKS = 3
# All in a stock's usual moves.
_NEGLIGIBLE = 0.02
_SAME_RETURN = 0.1
_UNDONE_FROM = 3
_WILD = 6

_MOST_WILD = 0.1
_LARGEST_DIVIDEND = 0.05
_LEAST_SPLIT = 0.09
_LARGEST_RESCALING = 0.15
_NEARLY_ALL = 0.85
_DAY = pd.Timedelta(days=1)
_LONGEST_WEEKEND = pd.Timedelta(days=7)


@dataclass(frozen=True)
class Link:
    delivered: Record
    """With the returns that the link has mended."""
    findings: list[Finding] = field(default_factory=list)
    objection: str | None = None
    """Why the delivery does not continue the record at all."""


def link(recorded: Record, delivered: Record, usual: UsualMoves, exchange: str) -> Link:
    """A delivery whose returns overlap the record's and agree with them is left as it is."""
    if recorded.closes is None or delivered.closes is None or len(delivered.returns) == 0:
        return Link(delivered)
    day, days = delivered.closes.index[0], recorded.returns.dates
    if day not in recorded.closes.index and day < recorded.closes.index[-1]:
        # A row that gave the record no return may repeat the one before, which this file lacks.
        is_void = recorded.frequency == "daily" and day > days[0] and day not in days
        return Link(delivered.on(delivered.returns.dates[1:]) if is_void else delivered)
    overlap = _Overlap(recorded, delivered, usual)
    if len(overlap.change) < _LEAST_STOCKS or overlap.is_rescaled():
        return Link(delivered)
    if objection := overlap.objection():
        return Link(delivered, objection=objection)
    linked = overlap.mended() if day in recorded.closes.index else Link(delivered)
    before = recorded.closes.index[recorded.closes.index < day]
    if recorded.frequency != "daily" or before.empty:
        return linked
    is_next_day = len(calendar.sessions(exchange, before[-1] + _DAY, day)) == 1
    return overlap.filled(linked, recorded, before[-1]) if is_next_day else linked


class _Overlap:
    """Tonight's first closes beside the recorded ones of that day or, after a gap, the last."""

    def __init__(self, recorded: Record, delivered: Record, usual: UsualMoves) -> None:
        assert recorded.closes is not None
        assert delivered.closes is not None
        self._delivered = delivered
        self._closes = recorded.closes
        self._first_row = delivered.closes[:1]
        self._day = delivered.closes.index[0]
        self._next_day = delivered.returns.dates[0]
        self._recorded_day = min(self._day, recorded.closes.index[-1])
        now = delivered.closes.iloc[0]
        then = recorded.closes.loc[self._recorded_day]
        after = log_moves(delivered.returns.frame([self._next_day])).iloc[0]
        known = log_moves(recorded.returns.frame([self._day, self._next_day]))
        # An index that every download rebases to 100 says nothing about the close.
        is_evidence = (now / then).notna() & (now.round(6).nunique() > 1)
        # Nor does a rescaled history. Closes that agree do: the others differ on their own.
        has_same_return = (after - known.iloc[1]).abs() < _SAME_RETURN * usual.total
        is_evidence &= ~has_same_return | ((now / then - 1).abs() < 2.0**-FINEST)
        tickers = is_evidence.index[is_evidence]

        self._now = now[tickers]
        self._then = then[tickers]
        self._usual = usual.total[tickers]
        self._own = usual.own
        self._market = usual.market
        self._after = after[tickers]
        self._before = known.iloc[0].reindex(tickers)
        rounding = sum(
            rounding_error(row.to_numpy()[None]) / row for row in (self._now, self._then)
        )
        self._rounding = pd.Series(rounding) + 2.0**-FINEST
        self.change = self._without_a_new_unit(pd.Series(np.log(self._now / self._then)))
        self._differs = self.change.abs() > np.maximum(self._rounding, _NEGLIGIBLE * self._usual)

    def is_rescaled(self) -> bool:
        """Whether nearly every history has a slightly other scale, as another vendor's would.

        The closes then move one way, and mend neither day: they would only widen both.
        """
        change = self.change[self._differs]
        one_way = max((change > 0).sum(), (change < 0).sum()) / len(self.change)
        is_slight = change.abs().max() < _LARGEST_RESCALING
        if self._day != self._recorded_day or not (one_way > _NEARLY_ALL and is_slight):
            return False
        explains = any(self._explains(day, self._differs) for day in (self._before, self._after))
        is_strictly_one_way = (change > 0).all() or (change < 0).all()
        return not explains and (is_strictly_one_way or self._widens_last_night(self._differs))

    def objection(self) -> str | None:
        """Whether the file is another day's, or its columns are other stocks'."""
        gap = self._day - self._recorded_day
        for day, closes in self._closes.iterrows():
            is_expected = day == self._recorded_day and gap <= _LONGEST_WEEKEND
            is_same = (self._now / closes[self._now.index] - 1).abs() <= self._rounding
            if not is_expected and (is_same & (self._differs | (gap.days > 0))).mean() > 0.5:
                return f"its closes of {self._day:%Y-%m-%d} are those recorded for {day:%Y-%m-%d}"
        is_wild = self.change.abs() > _WILD * np.sqrt(1 + gap.days) * self._usual
        if gap.days:
            # A market may have gone anywhere in between, but not each stock its own way.
            is_wild &= (self.change - self.change.median()).abs() > _WILD * self._usual
        is_unexplained = ~self._undoes(self._before) & ~self._undoes(self._after)
        if len(foreign := self.change.index[self._is_foreign() & is_unexplained]):
            return f"the columns {name_some(foreign, 4)} hold closes that other stocks had"
        strangers = is_wild & is_unexplained
        if strangers.sum() <= max(_LEAST_STOCKS, _MOST_WILD * len(strangers)):
            return None
        return (
            f"the closes of {strangers.sum()} of {len(strangers)} stocks on {self._day:%Y-%m-%d} "
            f"are far from those recorded ({name_some(strangers.index[strangers], 4)}), as when "
            "columns have shifted"
        )

    def mended(self) -> Link:
        """Apply the explanation of each close that differs, where there is one."""
        was_wrong = self._undoes(self._before)
        is_wrong = self._undoes(self._after) & ~was_wrong
        is_small = self._differs & (self.change.abs() <= _WILD * self._usual)
        unexplained = is_small & ~was_wrong & ~is_wrong
        # Where most closes that differ are explained in one way, the others go with them.
        block = max(_LEAST_STOCKS, unexplained.sum())
        # Dividends only lower earlier closes.
        is_scattered = (self.change[unexplained] > 0).sum() >= max(1, unexplained.sum() / 5)
        is_snapshot = unexplained.sum() > _NEARLY_ALL * len(unexplained)
        kind = MENDED if max(was_wrong.sum(), is_wrong.sum()) >= block else GUESSED
        if was_wrong.sum() < block and (
            is_wrong.sum() >= block or (is_scattered and self._explains(self._after, is_small))
        ):
            was_wrong, is_wrong = was_wrong & ~is_small, is_wrong | is_small
        elif (
            was_wrong.sum() >= block
            or (is_scattered and self._explains(self._before, is_small))
            or (is_snapshot and not self._widens_last_night(is_small))
        ):
            was_wrong, is_wrong = was_wrong | is_small, is_wrong & ~is_small
        else:
            kind = MENDED
        link = Link(self._delivered)
        for day, moves, stocks, whose in (
            (self._day, self._before, was_wrong, "The last"),
            (self._next_day, self._after, is_wrong, "This"),
        ):
            mended = self._mend(moves)[stocks].dropna()
            change = np.expm1(self.change[mended.index].sort_values(key=abs, ascending=False))
            sizes = name_some((f"{name} by {size:+.1%}" for name, size in change.items()), 4)
            why = (
                f"The closes of {count(len(mended), 'stock')} on {self._day:%Y-%m-%d} differ from "
                f"those delivered before ({sizes}). {whose} delivery had them wrong"
            )
            link = self._with_returns(link, day, mended, kind, why)
        assert link.delivered.closes is not None
        closes = link.delivered.closes.copy()
        closes.loc[self._day, is_wrong.index[is_wrong]] = np.nan
        return replace(link, delivered=replace(link.delivered, closes=closes))

    def filled(self, link: Link, recorded: Record, eve: pd.Timestamp) -> Link:
        """The returns that the record lacks on the first day, from its closes of the `eve`."""
        moves = log_moves(self._first_row / self._closes.loc[eve] - 1).iloc[0].dropna()
        moves = moves[recorded.returns.frame([self._day], moves.index).iloc[0].isna()]
        if (moves == 0).mean() > _NEARLY_ALL and self._day > self._recorded_day:
            return replace(link, findings=closure(pd.Index([self._day]), self._next_day))
        has_one_scale = self._day > self._recorded_day or self._differs.mean() < 0.5
        width, next_width = (self._width(day) for day in (moves, self._after))
        is_wide = width > 2 * np.fmax(1, next_width) and len(moves) >= _LEAST_STOCKS
        if is_wide or not has_one_scale:
            return link
        why = f"{count(len(moves), 'stock')} had no close on {self._day:%Y-%m-%d} until now"
        # A split between the two files would look like a large move.
        is_large = (moves - moves.median()).abs() > np.fmax(
            _LEAST_SPLIT, _WILD * self._own[moves.index]
        )
        return self._with_returns(
            link, self._day, moves, GUESSED if is_large.any() else MENDED, why
        )

    def _width(self, moves: pd.Series) -> float:
        return float(spread((moves - moves.median()) / self._own)) if len(moves) else 0.0

    def _widens_last_night(self, stocks: pd.Series) -> bool:
        """Whether tonight's closes would make it far wilder than it was.

        A volatile market would hide that, so the stocks are also compared with each other.
        """
        before, mended = self._before[stocks], self._mend(self._before)[stocks]
        sizes = [spread(moves / self._usual) for moves in (before, mended)]
        is_as_calm = sizes[1] < 2 * np.fmax(1, sizes[0])
        return not (is_as_calm and self._width(mended) < 2 * np.fmax(1, self._width(before)))

    def _without_a_new_unit(self, change: pd.Series) -> pd.Series:
        """One factor for all stocks is a new unit, unless it undoes a wild day of the market."""
        common = float(change.median())
        if ((change - common).abs() <= 2 * self._rounding).mean() <= 0.5:
            return change
        for move in (self._before.median(), self._after.median()):
            if abs(move) > _UNDONE_FROM * self._market and abs(move + common) < abs(move) / 2:
                return change
        return change - common

    def _mend(self, moves: pd.Series) -> pd.Series:
        return moves + self.change

    def _undoes(self, moves: pd.Series) -> pd.Series:
        """Where the other close turns a large move into an ordinary one."""
        mended = self._mend(moves).abs()
        is_ordinary = mended < np.minimum(moves.abs() / 2, _WILD * self._usual + moves.abs() / 10)
        could_be_dividend = self.change.between(-_LARGEST_DIVIDEND, 0)
        is_large = moves.abs() > np.where(could_be_dividend, _WILD, _UNDONE_FROM) * self._usual
        return pd.Series(self._differs & is_large & is_ordinary)

    def _is_foreign(self) -> pd.Series:
        """Where a column is a copy of another, or has the close that another has lost."""
        is_far = self._differs & (self.change.abs() > _UNDONE_FROM * self._usual)
        now = self._now.round(4)
        is_copy = now.duplicated(keep=False) & self._after.duplicated(keep=False)
        return pd.Series(is_far & (is_copy | now.isin(self._then[is_far].round(4))))

    def _explains(self, moves: pd.Series, stocks: pd.Series) -> bool:
        """Whether the changes of those closes are a part of these moves, beyond chance."""
        scaled = pd.DataFrame({"change": self.change, "move": moves}).div(self._usual, axis=0)
        likeness = scaled[stocks].corr("spearman")["change"]["move"]
        return bool(likeness < -max(0.45, 2.5 / np.sqrt(stocks.sum())))

    def _with_returns(
        self, link: Link, day: pd.Timestamp, moves: pd.Series, kind: str, why: str
    ) -> Link:
        if moves.empty:
            return link
        rounding = self._rounding.reindex(moves.index, fill_value=self._rounding.median())
        places = np.floor(-np.log2(rounding) + 1).clip(0, FINEST)
        index = pd.DatetimeIndex([day])
        returns = link.delivered.returns.updated(pd.DataFrame([np.expm1(moves)], index))
        precision = link.delivered.precision.updated(pd.DataFrame([places], index))
        message = (
            f"{why}, so the returns of {day:%Y-%m-%d} are mended from the two files, without any "
            f"dividend in between.{UNTIL_CONFIRMED if kind == GUESSED else ''}"
        )
        ticker = str(moves.index[0]) if len(moves) == 1 else None
        finding = Finding(kind, "warning", message, ticker, day, day, len(moves))
        delivered = replace(link.delivered, returns=returns, precision=precision)
        return Link(delivered, [*link.findings, finding])
