"""Link a delivery's first closes to those that were delivered for that day before.

A close that differs has three explanations: the stock's history was rescaled, which changes no
return; last night's close was wrong; or tonight's is. The one that leaves ordinary returns wins.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sector_xi.errors import count, name_some
from sector_xi.findings import Finding
from sector_xi.market.precision import FINEST, rounding_error
from sector_xi.record.record import Record
from sector_xi.record.usual import UsualMoves, log_moves, spread

MENDED = "close_mended"

_LEAST_STOCKS = 3
# All in a stock's usual moves.
_NEGLIGIBLE = 0.02
_SAME_RETURN = 0.1
_UNDONE_FROM = 3
_WILD = 6

_MOST_WILD = 0.1
_LARGEST_DIVIDEND = 0.05
_LARGEST_RESCALING = 0.15
_NEARLY_ALL = 0.85
_LONGEST_WEEKEND = pd.Timedelta(days=7)


@dataclass(frozen=True)
class Link:
    delivered: Record
    """With the returns that the link has mended."""
    findings: list[Finding] = field(default_factory=list)
    objection: str | None = None
    """Why the delivery does not continue the record at all."""


def link(recorded: Record, delivered: Record, usual: UsualMoves) -> Link:
    """A delivery whose returns overlap the record's and agree with them is left as it is."""
    if recorded.closes is None or delivered.closes is None or len(delivered.returns) == 0:
        return Link(delivered)
    day = delivered.closes.index[0]
    if day not in recorded.closes.index and day < recorded.closes.index[-1]:
        return Link(delivered)
    overlap = _Overlap(recorded, delivered, usual)
    if len(overlap.change) < _LEAST_STOCKS or overlap.is_rescaled():
        return Link(delivered)
    if objection := overlap.objection():
        return Link(delivered, objection=objection)
    return overlap.mended() if day in recorded.closes.index else Link(delivered)


class _Overlap:
    """Tonight's first closes beside the recorded ones of that day or, after a gap, the last."""

    def __init__(self, recorded: Record, delivered: Record, usual: UsualMoves) -> None:
        assert recorded.closes is not None
        assert delivered.closes is not None
        self._delivered = delivered
        self._closes = recorded.closes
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
        self._own = usual.own[tickers]
        self._market = usual.market
        self._after = after[tickers]
        # A return that was left out as implausible is still there in the closes.
        of_closes = log_moves(recorded.closes.pct_change()).loc[self._recorded_day]
        self._before = known.iloc[0].reindex(tickers).fillna(of_closes[tickers])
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
        is_one_way = max((change > 0).sum(), (change < 0).sum()) > _NEARLY_ALL * len(self.change)
        is_slight = change.abs().max() < _LARGEST_RESCALING
        if self._day != self._recorded_day or not (is_one_way and is_slight):
            return False
        explains = any(self._explains(day, self._differs) for day in (self._before, self._after))
        return not explains and self._widens_last_night(self._differs)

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
        """Apply the explanation of each close that differs."""
        was_wrong, is_wrong = self._verdicts()
        link = Link(self._delivered)
        if was_wrong.any():
            link = self._with_returns(
                link, self._day, self._mend(self._before)[was_wrong], "The last"
            )
        if is_wrong.any():
            link = self._with_returns(
                link, self._next_day, self._mend(self._after)[is_wrong], "This"
            )
        assert link.delivered.closes is not None
        closes = link.delivered.closes.copy()
        closes.loc[self._day, is_wrong.index[is_wrong]] = np.nan
        return replace(link, delivered=replace(link.delivered, closes=closes))

    def _verdicts(self) -> tuple[pd.Series, pd.Series]:
        """Whose close was wrong in the last delivery, and whose is in this one."""
        was_wrong = self._undoes(self._before)
        is_wrong = self._undoes(self._after) & ~was_wrong
        is_small = self._differs & (self.change.abs() <= _WILD * self._usual)
        others = is_small & ~was_wrong & ~is_wrong
        # Where most closes that differ are explained in one way, the others go with them.
        block = max(_LEAST_STOCKS, others.sum())
        is_snapshot = self._is_another_snapshot(others)
        if was_wrong.sum() < block and (
            is_wrong.sum() >= block or (is_snapshot and self._explains(self._after, is_small))
        ):
            return was_wrong & ~is_small, is_wrong | is_small
        if was_wrong.sum() >= block or (is_snapshot and not self._widens_last_night(is_small)):
            return was_wrong | is_small, is_wrong & ~is_small
        # No dividend raises an earlier close.
        return was_wrong | (others & (self.change > 0) & (not is_snapshot)), is_wrong

    def _widens_last_night(self, stocks: pd.Series) -> bool:
        """Whether tonight's closes would make it far wilder than it was.

        A volatile market would hide that, so the stocks are also compared with each other.
        """

        def widths(moves: pd.Series) -> np.ndarray:
            apart = (moves - moves[stocks].median()) / self._own
            return np.array([spread((moves / self._usual)[stocks]), spread(apart[stocks])])

        return not (widths(self._mend(self._before)) < 2 * np.fmax(1, widths(self._before))).all()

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

    def _is_another_snapshot(self, stocks: pd.Series) -> bool:
        """Dividends lower the earlier closes of some stocks. A snapshot moves most, either way."""
        raised = (self.change[stocks] > 0).sum()
        is_everyone = stocks.sum() > _NEARLY_ALL * len(stocks)
        return bool(stocks.sum() >= _LEAST_STOCKS and (is_everyone or raised >= stocks.sum() / 5))

    def _explains(self, moves: pd.Series, stocks: pd.Series) -> bool:
        """Whether the changes of those closes are a part of these moves, beyond chance."""
        scaled = pd.DataFrame({"change": self.change, "move": moves}).div(self._usual, axis=0)
        likeness = scaled[stocks].corr("spearman")["change"]["move"]
        return bool(likeness < -max(0.45, 2.5 / np.sqrt(stocks.sum())))

    def _with_returns(self, link: Link, day: pd.Timestamp, moves: pd.Series, whose: str) -> Link:
        moves = moves.dropna()
        if moves.empty:
            return link
        places = np.floor(-np.log2(self._rounding[moves.index]) + 1).clip(0, FINEST)
        index = pd.DatetimeIndex([day])
        returns = link.delivered.returns.updated(pd.DataFrame([np.expm1(moves)], index))
        precision = link.delivered.precision.updated(pd.DataFrame([places], index))
        change = self.change[moves.index].sort_values(key=abs, ascending=False)
        sizes = name_some((f"{name} by {size:+.1%}" for name, size in np.expm1(change).items()), 4)
        message = (
            f"The closes of {count(len(moves), 'stock')} on {self._day:%Y-%m-%d} differ from those "
            f"delivered before ({sizes}). {whose} delivery had them wrong, so the returns of "
            f"{day:%Y-%m-%d} are mended from the two files, without any dividend in between."
        )
        ticker = str(moves.index[0]) if len(moves) == 1 else None
        finding = Finding(MENDED, "warning", message, ticker, day, day, len(moves))
        delivered = replace(link.delivered, returns=returns, precision=precision)
        return Link(delivered, [*link.findings, finding])
