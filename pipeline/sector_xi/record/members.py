"""Merge delivered lists into recorded ones. A change without a date counts from when it is seen."""

import datetime as dt
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from sector_xi.findings import Finding
from sector_xi.market.grid import Grid
from sector_xi.market.universe import Universe

_DAY = dt.timedelta(days=1)
_ALWAYS, _OPEN = dt.date.min, dt.date.max
# A membership list is a list of sectors with this one sector.
_MEMBERSHIP = "the membership"


class Spell(NamedTuple):
    start: dt.date
    end: dt.date
    sector: str


class Move(NamedTuple):
    """A change that a list showed without dating it. None is outside the list."""

    ticker: str
    before: str | None
    after: str | None

    def finding(self, seen: pd.Timestamp) -> Finding:
        change = f"moves from {self.before} to {self.after}"
        if self.before is None or self.after is None:
            change = f"leaves {self.before}" if self.before else f"joins {self.after}"
        message = f"{self.ticker} {change} from {seen:%Y-%m-%d}, when the change was first seen."
        return Finding("membership_changed", "note", message, self.ticker, seen)


def merge_universe(
    recorded: Universe,
    delivered: Universe,
    seen: pd.Timestamp,
    undo_from: pd.Timestamp | None = None,
) -> tuple[Universe, list[Move]]:
    """`seen` is the first day that is not yet published.

    A change from `undo_from` on that an undated list takes back never happened.
    """
    days = seen.date(), (undo_from or seen).date()
    spells, moves = _merge_lists(recorded.spells, delivered.spells, *days)
    membership = delivered.membership
    if recorded.membership is not None and membership is not None:
        old, new = (table.assign(sector=_MEMBERSHIP) for table in (recorded.membership, membership))
        membership, more = _merge_lists(old, new, *days)
        membership, moves = membership.drop(columns="sector"), moves + more
    merged = replace(
        delivered,
        spells=spells,
        membership=membership,
        caps=_merge_caps(recorded.caps, delivered.caps, seen),
        absences=recorded.absences,
        companies=_merge_companies(recorded.companies, delivered.companies),
    )
    return merged, moves


def with_absences(universe: Universe, last_days: pd.Series, seen: pd.Timestamp) -> Universe:
    """Expect no returns of some stocks after their `last_days`, until they are delivered again."""
    if last_days.empty:
        return universe
    starts = [max(seen, day + _DAY) for day in last_days]
    added = pd.DataFrame({"ticker": last_days.index, "start": starts, "end": pd.NaT})
    added = added.astype({"start": "datetime64[ns]", "end": "datetime64[ns]"})
    return replace(universe, absences=pd.concat([universe.absences, added], ignore_index=True))


def end_absences(universe: Universe, returns: Grid, changed_from: pd.Timestamp) -> Universe:
    """An absence lasts until the stock's next recorded return."""
    if universe.absences is None:
        return universe
    ends = []
    for ticker, start, end in universe.absences[["ticker", "start", "end"]].to_numpy():
        if pd.notna(end) and not end + _DAY >= changed_from:
            ends.append(end)
        else:
            later = returns.frame(returns.dates[returns.dates >= start], [ticker])
            ends.append(later.dropna().index.min() - _DAY)
    absences = universe.absences.assign(end=pd.DatetimeIndex(ends).as_unit("ns"))
    absences = absences[~(absences["end"] < absences["start"])]
    return replace(universe, absences=absences if len(absences) else None)


def _merge_lists(
    recorded: pd.DataFrame, delivered: pd.DataFrame, seen: dt.date, undo_from: dt.date
) -> tuple[pd.DataFrame, list[Move]]:
    old, new = _by_ticker(recorded), _by_ticker(delivered)
    rows, moves = [], []
    for ticker in sorted(old.keys() | new.keys()):
        old[ticker] = _undone(old[ticker], new[ticker], undo_from)
        spells, is_undated = _merge_stock(old[ticker], new[ticker], seen)
        before, after = _sector_on(old[ticker], seen), _sector_on(spells, seen)
        if is_undated and before != after:
            moves.append(Move(ticker, before, after))
        for start, end, sector in _joined(spells):
            rows.append(
                (ticker, sector, None if start == _ALWAYS else start, None if end == _OPEN else end)
            )
    types = {"ticker": "str", "sector": "str", "start": "datetime64[ns]", "end": "datetime64[ns]"}
    return pd.DataFrame(rows, columns=list(types)).astype(types), moves


def _undone(recorded: list[Spell], delivered: list[Spell], since: dt.date) -> list[Spell]:
    """Reopen a spell that a list ended lately, if tonight's has the stock there again."""
    if len(delivered) != 1 or (delivered[0].start, delivered[0].end) != (_ALWAYS, _OPEN):
        return recorded
    for place, spell in enumerate(recorded):
        if spell.sector == delivered[0].sector and since - _DAY <= spell.end < _OPEN:
            return [*recorded[:place], spell._replace(end=_OPEN)]
    return recorded


def _merge_stock(
    recorded: list[Spell], delivered: list[Spell], seen: dt.date
) -> tuple[list[Spell], bool]:
    """One stock's spells, and whether a change among them was dated by `seen`."""
    if not delivered:
        return _before(recorded, seen), True
    first, is_undated = delivered[0], False
    if first.start == _ALWAYS:
        # An empty start means "as far as we know", and the record knows more.
        same = [spell for spell in recorded if spell.sector == first.sector]
        same = [spell for spell in same if spell.start <= first.end]
        if first.end == _OPEN:
            same = [spell for spell in same if spell.end >= seen]
        if same:
            first = first._replace(start=same[-1].start)
        elif first.end >= seen:
            first, is_undated = first._replace(start=seen), True
    spells = sorted([first, *delivered[1:]])
    return [*_before(recorded, spells[0].start), *spells], is_undated


def _before(spells: list[Spell], day: dt.date) -> list[Spell]:
    return [s._replace(end=min(s.end, day - _DAY)) for s in spells if s.start < day]


def _joined(spells: list[Spell]) -> list[Spell]:
    """Make one spell of those in one sector that touch."""
    joined: list[Spell] = []
    for spell in spells:
        last = joined[-1] if joined else None
        if last and last.sector == spell.sector and spell.start - last.end <= _DAY:
            joined[-1] = last._replace(end=max(last.end, spell.end))
        else:
            joined.append(spell)
    return joined


def _sector_on(spells: list[Spell], day: dt.date) -> str | None:
    return next((spell.sector for spell in spells[::-1] if spell.start <= day <= spell.end), None)


def _by_ticker(table: pd.DataFrame) -> dict[str, list[Spell]]:
    spells = defaultdict(list)
    for ticker, sector, start, end in table[["ticker", "sector", "start", "end"]].to_numpy():
        start = _ALWAYS if start is pd.NaT else start.date()
        spells[ticker].append(Spell(start, _OPEN if end is pd.NaT else end.date(), sector))
    return defaultdict(list, {ticker: _joined(sorted(own)) for ticker, own in spells.items()})


def _merge_companies(
    recorded: pd.DataFrame | None, delivered: pd.DataFrame | None
) -> pd.DataFrame | None:
    if recorded is None or delivered is None:
        return recorded if delivered is None else delivered
    return pd.concat([delivered, recorded]).groupby("ticker", as_index=False).first()


def _merge_caps(
    recorded: pd.DataFrame | None, delivered: pd.DataFrame | None, seen: pd.Timestamp
) -> pd.DataFrame | None:
    if recorded is None or delivered is None:
        return delivered
    if delivered["date"].isna().all():
        newest = recorded["date"].max()
        latest = recorded if pd.isna(newest) else recorded[recorded["date"] == newest]
        old, new = (set(zip(t["ticker"], t["cap"], strict=True)) for t in (latest, delivered))
        if old == new:
            return recorded
        delivered = delivered.assign(date=seen.as_unit("ns"))
    caps = pd.concat([recorded[~recorded["date"].isin(delivered["date"])], delivered])
    return caps.sort_values(["date", "ticker"], na_position="first", ignore_index=True)
