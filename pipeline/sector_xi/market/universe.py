"""Which sector each stock belongs to on each day."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Ints, Mask
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.market.matching import match_tickers
from sector_xi.tables import is_among

MARKET = "Market"
OUTSIDE = -1
_LIST_NAMES = {"spells": "the sectors", "membership": "the membership", "caps": "the market caps"}
EXPECTED_FOR = 10
"""A member is expected until it has had no return for so many days; then it counts as delisted."""


@dataclass(frozen=True)
class Universe:
    """Tables as the readers in `files.lists` return them."""

    spells: pd.DataFrame
    membership: pd.DataFrame | None = None
    caps: pd.DataFrame | None = None
    largest: int | None = None
    absences: pd.DataFrame | None = None
    """`ticker`, `start`, `end`: when a listed stock is not expected, and so no member."""
    companies: pd.DataFrame | None = None
    """`ticker`, `name`, `industry`: for readers alone."""

    def renamed(self, old: str, new: str) -> "Universe":
        """With `old` called `new` in every list."""

        def rename(table: pd.DataFrame) -> pd.DataFrame:
            # Where both names say something about the same days, the new one's row holds.
            dates = table.columns.intersection(["start", "end", "date"]).tolist()
            both = table["ticker"].isin([old, new])
            rows = table[both].sort_values("ticker", ascending=new < old).assign(ticker=new)
            return pd.concat([table[~both], rows.drop_duplicates(["ticker", *dates])])

        return replace(self, **{name: rename(table) for name, table in self._lists().items()})  # type: ignore[arg-type]

    def spelled_as(
        self, priced: Collection[str], findings: list[Finding], settled: Collection[str] = ()
    ) -> "Universe":
        """With each list's tickers spelled as those of the prices; see `match_tickers`."""
        lists = {}
        for name, table in self._lists().items():
            matches = match_tickers(table["ticker"], priced, settled)
            if name in _LIST_NAMES:
                findings += matches.findings(_LIST_NAMES[name], settled)
            lists[name] = table.assign(ticker=matches.applied(table["ticker"]))
        return replace(self, **lists)  # type: ignore[arg-type]

    def first_difference(self, other: "Universe") -> pd.Timestamp:
        """No earlier day's members differ between the two. `Timestamp.max` if none do."""
        days = [pd.Timestamp.max]
        for name in ("spells", "membership", "caps", "absences"):
            tables = [one._lists()[name] for one in (self, other) if name in one._lists()]
            if len(tables) == 1 and name != "absences":
                return pd.Timestamp.min
            if tables:
                days.append(_first_difference(tables))
        return min(days)

    def _lists(self) -> dict[str, pd.DataFrame]:
        return {name: part for name, part in vars(self).items() if isinstance(part, pd.DataFrame)}

    def tickers_among(self, available: pd.Index, findings: list[Finding]) -> pd.Index:
        """The tickers with both prices and a sector; the others are listed."""
        listed = pd.Index(self.spells["ticker"].unique())
        common = available.intersection(listed).sort_values()
        if common.empty:
            raise InputError(
                f"No ticker is in both the prices ({name_some(available, 4)}) and the sectors "
                f"({name_some(listed, 4)})."
            )
        lacking = {
            "no_sector": (available.difference(listed), "prices and no sector"),
            "no_prices": (listed.difference(available), "a sector and no prices in the period"),
        }
        if self.membership is not None:
            members = pd.Index(self.membership["ticker"].unique())
            lacking["not_a_member"] = (common.difference(members), "no row in the membership")
            unknown = members.difference(available).difference(listed)
            lacking["member_without_data"] = (unknown, "a membership row and no prices or sector")
        if self.caps is not None:
            uncapped = common.difference(self.caps["ticker"].tolist())
            lacking["no_market_cap"] = (uncapped, "no market cap")
        for kind, (tickers, problem) in lacking.items():
            findings += [Finding(kind, "left_out", f"{t} has {problem}.", t) for t in tickers]
        return common

    def sector_names(self, tickers: pd.Index) -> list[str]:
        """Those of the stocks' sectors, sorted."""
        names = sorted(_rows_of(self.spells, tickers)["sector"].unique())
        if MARKET.casefold() in map(str.casefold, names):
            raise InputError(f"{MARKET!r} names the total of all stocks. Rename that sector.")
        return names

    def sector_codes(
        self,
        dates: pd.Index,
        tickers: pd.Index,
        listed: Mask | None = None,
        names: list[str] | None = None,
    ) -> tuple[NDArray[np.int16], list[str]]:
        """Positions in the returned names, dates by tickers; `OUTSIDE` where not a member."""
        spells = _rows_of(self.spells, tickers)
        names = names or self.sector_names(tickers)
        # On a day that two spells share, the later one holds.
        spells = spells.sort_values(["start", "end"], na_position="first")
        spells["code"] = pd.Index(names).get_indexer(pd.Index(spells["sector"]))
        codes = _spread(spells, dates, tickers)
        if listed is not None:
            codes[~listed] = OUTSIDE
        if self.membership is not None:
            codes[_spread(self.membership.assign(code=0), dates, tickers) == OUTSIDE] = OUTSIDE
        if self.absences is not None:
            codes[_spread(self.absences.assign(code=0), dates, tickers) != OUTSIDE] = OUTSIDE
        if self.caps is not None and self.largest:
            codes[~_largest(self.caps, self.largest, codes != OUTSIDE, dates, tickers)] = OUTSIDE
        return codes, names


@dataclass(frozen=True)
class Members:
    """The index's members over some days, without a column for every stock there ever was."""

    universe: Universe
    first_days: pd.Series
    """By ticker, for all stocks with prices and a sector. None is a member before its first."""
    sectors: list[str]

    @classmethod
    def of(cls, universe: Universe, first_days: pd.Series) -> "Members":
        """Only the stocks that have a first day are ranked by size."""
        tickers = first_days.index
        if universe.caps is not None:
            universe = replace(universe, caps=_rows_of(universe.caps, tickers))
        return cls(universe, first_days, universe.sector_names(tickers))

    def codes(self, dates: pd.Index, tickers: pd.Index) -> NDArray[np.int16]:
        """Dates by tickers: the position among the `sectors`, or `OUTSIDE`."""
        universe, ranked = self._during(dates)
        # Whether a stock is among the largest depends on the others.
        everyone = tickers if ranked is None else tickers.union(ranked, sort=False)
        first = dates.searchsorted(self.first_days[everyone].to_numpy())
        has_begun = (first[:, None] <= np.arange(len(dates))).T
        codes, _ = universe.sector_codes(dates, everyone, has_begun, self.sectors)
        return codes[:, : len(tickers)]

    def counts(self, dates: pd.Index, tickers: pd.Index, codes: NDArray[np.int16]) -> Ints:
        """Dates by sectors and their total, given the `codes` of all stocks that trade then."""
        universe, ranked = self._during(dates)
        idle = self.first_days.index[self.first_days <= dates[-1]].difference(tickers)
        rows = np.arange(len(dates))
        if ranked is None:
            # An idle stock's place changes only where its lists say so.
            lists = (universe.spells, universe.membership, universe.absences)
            spells = pd.concat([_rows_of(table, idle) for table in lists if table is not None])
            starts = dates.searchsorted(spells["start"].dropna().to_numpy())
            stops = dates.searchsorted(spells["end"].dropna().to_numpy(), "right")
            rows = np.intersect1d(rows, np.r_[0, starts, stops])
        else:
            idle = idle.intersection(ranked.tolist())
        counts = count_by_sector(None, codes, len(self.sectors))
        if len(idle):
            others = count_by_sector(None, self.codes(dates[rows], idle), len(self.sectors))
            counts += others.repeat(np.diff(rows, append=len(dates)), axis=0)
        return counts

    def _during(self, dates: pd.Index) -> tuple[Universe, pd.Index | None]:
        """The lists that hold on those dates, and the stocks that they rank by size, if they do."""
        if self.universe.caps is None or not self.universe.largest:
            return self.universe, None
        caps = _in_force(self.universe.caps, dates)
        return replace(self.universe, caps=caps), pd.Index(caps["ticker"].unique())


def count_by_sector(marked: Mask | None, sector_codes: NDArray[np.int16], sectors: int) -> Ints:
    """The members that are `marked`, or all: dates by sectors, and then their total."""
    member = sector_codes != OUTSIDE
    marked = member if marked is None else marked & member
    counts = np.zeros((len(marked), sectors + 1), np.int64)
    is_used = marked.any(axis=0)
    # Most stocks keep their sector, so each sector needs only a few of the columns.
    highest = sector_codes.max(axis=0, initial=OUTSIDE)
    has_moved = (marked & (sector_codes != highest)).any(axis=0)
    for code in range(sectors):
        stocks = np.flatnonzero(is_used & ((highest == code) | has_moved))
        inside = marked[:, stocks] & (sector_codes[:, stocks] == code)
        counts[:, code] = np.count_nonzero(inside, axis=1)
    counts[:, -1] = counts.sum(axis=1)
    return counts


def _in_force(caps: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    """The lists of capitalisations that hold on any of the sorted dates, each with a date."""
    days = caps["date"].fillna(pd.Timestamp.min.ceil("D"))
    opening = days[days <= dates[0]].max()
    is_in_force: pd.Series = ~(days < opening) & (days <= dates[-1])
    return caps.assign(date=days)[is_in_force]


def _rows_of(table: pd.DataFrame, tickers: pd.Index) -> pd.DataFrame:
    """A list's rows for some stocks."""
    return table[is_among(table["ticker"], tickers)]


def _first_difference(lists: list[pd.DataFrame]) -> pd.Timestamp:
    """Of two lists. A spell that only ends on another day is the same until the earlier end."""
    rows = pd.concat([table.drop_duplicates() for table in lists], keys=range(len(lists)))
    differs = ~rows.duplicated(keep=False)
    if not differs.any():
        return pd.Timestamp.max
    if "date" in rows:
        return pd.DatetimeIndex(rows["date"][differs].fillna(pd.Timestamp.min)).min()
    spells = rows.assign(side=rows.index.get_level_values(0))
    sides = spells.groupby(rows.columns.drop("end").tolist(), dropna=False)["side"]
    is_in_both = sides.transform("nunique") == 2
    days = rows["end"].where(is_in_both, rows["start"].fillna(pd.Timestamp.min))
    return pd.Timestamp(min(days[differs].dropna(), default=pd.Timestamp.min))


def _spread(spells: pd.DataFrame, dates: pd.Index, tickers: pd.Index) -> NDArray[np.int16]:
    """Dates by tickers: each spell's `code` from its start to its end, and elsewhere `OUTSIDE`."""
    spells = _rows_of(spells, tickers)
    starts = dates.searchsorted(spells["start"].fillna(dates[0]))
    stops = dates.searchsorted(spells["end"].fillna(dates[-1]), side="right")
    columns = tickers.get_indexer(pd.Index(spells["ticker"]))
    codes = np.full((len(dates), len(tickers)), OUTSIDE, dtype=np.int16, order="F")
    for start, stop, column, code in zip(starts, stops, columns, spells["code"], strict=True):
        codes[start:stop, column] = code
    return codes


def _largest(
    caps: pd.DataFrame, count: int, member: Mask, dates: pd.Index, tickers: pd.Index
) -> Mask:
    """Each dated list of capitalisations holds from its date until the next."""
    chosen = np.zeros_like(member)
    caps = _in_force(_rows_of(caps, tickers), dates)
    snapshots = list(caps.sort_values(["cap", "ticker"], ascending=[False, True]).groupby("date"))
    starts = [int(dates.searchsorted(snapshot["date"].iloc[0])) for _, snapshot in snapshots]
    for (_, snapshot), start, stop in zip(snapshots, starts, [*starts[1:], None], strict=False):
        ranked = tickers.get_indexer(pd.Index(snapshot["ticker"]))
        eligible = member[start:stop, ranked]
        chosen[start:stop, ranked] = eligible & (eligible.cumsum(axis=1) <= count)
    return chosen
