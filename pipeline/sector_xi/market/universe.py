"""Which sector each stock belongs to on each day."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Mask
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.market.matching import match_tickers
from sector_xi.tables import as_dates, as_pandas, is_among

MARKET = "Market"
OUTSIDE = -1
_LIST_NAMES = {"spells": "the sectors", "membership": "the membership", "caps": "the market caps"}

Sectors = pd.DataFrame | pd.Series | Mapping[Any, str] | Mapping[str, Iterable[Any]]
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
            ours, theirs = getattr(self, name), getattr(other, name)
            if (ours is None) != (theirs is None) and name != "absences":
                return pd.Timestamp.min
            if ours is not None or theirs is not None:
                days.append(_first_difference(ours, theirs))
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
        names = sorted(rows_of(self.spells, tickers)["sector"].unique())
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
        spells = rows_of(self.spells, tickers)
        names = names or self.sector_names(tickers)
        codes = np.full((len(dates), len(tickers)), OUTSIDE, dtype=np.int16, order="F")
        # On a day that two spells share, the later one holds.
        spells = spells.sort_values(["start", "end"], na_position="first")
        numbers = pd.Index(names).get_indexer(pd.Index(spells["sector"]))
        for (rows, column), number in zip(_spans(spells, dates, tickers), numbers, strict=True):
            codes[rows, column] = number
        if listed is not None:
            codes[~listed] = OUTSIDE
        if self.membership is not None:
            codes[~_within(self.membership, dates, tickers)] = OUTSIDE
        if self.absences is not None:
            codes[_within(self.absences, dates, tickers)] = OUTSIDE
        if self.caps is not None and self.largest:
            codes[~_largest(self.caps, self.largest, codes != OUTSIDE, dates, tickers)] = OUTSIDE
        return codes, names


def as_spells(sectors: Sectors) -> pd.DataFrame:
    """From a mapping of ticker to sector, of sector to tickers, or a frame with `sector`."""
    sectors = as_pandas(sectors)
    if not isinstance(sectors, pd.DataFrame | pd.Series | Mapping):
        raise InputError(
            f"sectors must map tickers to sectors, or be a DataFrame, not {type(sectors).__name__}."
        )
    if not isinstance(sectors, pd.DataFrame) and any(
        pd.api.types.is_list_like(value) for _, value in sectors.items()
    ):
        rows = [
            (ticker, name)
            for name, tickers in sectors.items()
            for ticker in (tickers if pd.api.types.is_list_like(tickers) else [tickers])
        ]
        sectors = pd.DataFrame(rows, columns=["ticker", "sector"])
    if not isinstance(sectors, pd.DataFrame):
        sectors = pd.Series(dict(sectors) if isinstance(sectors, Mapping) else sectors).to_frame(
            "sector"
        )
    if "sector" not in sectors:
        raise InputError(f"sectors needs a column 'sector'; it has {name_some(sectors.columns)}.")
    table = sectors if "ticker" in sectors else sectors.rename_axis("ticker").reset_index()
    table = table.dropna(subset=["ticker", "sector"]).astype({"ticker": "str", "sector": "str"})
    spells = _with_dates(table)[["ticker", "sector", "start", "end"]].drop_duplicates()
    twice = spells["ticker"][spells.duplicated(["ticker", "start", "end"])]
    if len(twice):
        raise InputError(f"In two sectors at once: {name_some(twice)}.")
    return spells


def as_membership(table: pd.DataFrame) -> pd.DataFrame:
    """A caller's table of members, with text for `ticker`, and `start` and `end` as dates."""
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"membership must be a DataFrame, not {type(table).__name__}.")
    if "ticker" not in table:
        raise InputError(f"membership needs a column 'ticker'; it has {name_some(table.columns)}.")
    return _with_dates(table.astype({"ticker": "str"}))


def _with_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Give a table `start` and `end` as timestamps, open where it has none."""
    table = table.rename(columns={"start_date": "start", "end_date": "end"})
    ends = table.reindex(columns=["start", "end"])
    return table.assign(
        **{name: as_dates(ends[name], f"The column {name}") for name in ends.columns}
    )


def in_force(caps: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    """The lists of capitalisations that hold on any of the sorted dates, each with a date."""
    days = caps["date"].fillna(pd.Timestamp.min.ceil("D"))
    opening = days[days <= dates[0]].max()
    is_in_force: pd.Series = ~(days < opening) & (days <= dates[-1])
    return caps.assign(date=days)[is_in_force]


def rows_of(table: pd.DataFrame, tickers: pd.Index) -> pd.DataFrame:
    """A list's rows for some stocks."""
    return table[is_among(table["ticker"], tickers)]


def _first_difference(one: pd.DataFrame | None, other: pd.DataFrame | None) -> pd.Timestamp:
    """Of two lists. A spell that only ends on another day is the same until the earlier end."""
    rows = pd.concat([table.drop_duplicates() for table in (one, other) if table is not None])
    rows = rows.drop_duplicates(keep=False)
    if rows.empty:
        return pd.Timestamp.max
    if "date" in rows:
        return pd.DatetimeIndex(rows["date"].fillna(pd.Timestamp.min)).min()
    keys = rows.columns.drop("end").tolist()
    sides = [table[keys] for table in (one, other) if table is not None]
    in_both = sides[0].merge(sides[1]).drop_duplicates() if len(sides) == 2 else sides[0][:0]
    has_twin = rows.merge(in_both, "left", indicator=True)["_merge"].to_numpy() == "both"
    days = [*rows["start"][~has_twin].fillna(pd.Timestamp.min), *rows["end"][has_twin].dropna()]
    return pd.Timestamp(min(days, default=pd.Timestamp.min))


def _spans(spells: pd.DataFrame, dates: pd.Index, tickers: pd.Index) -> list[tuple[slice, int]]:
    starts = dates.searchsorted(spells["start"].fillna(dates[0]))
    stops = dates.searchsorted(spells["end"].fillna(dates[-1]), side="right")
    columns = tickers.get_indexer(pd.Index(spells["ticker"]))
    return [(slice(a, b), int(c)) for a, b, c in zip(starts, stops, columns, strict=True)]


def _within(spells: pd.DataFrame, dates: pd.Index, tickers: pd.Index) -> Mask:
    within = np.zeros((len(dates), len(tickers)), dtype=bool, order="F")
    for rows, column in _spans(rows_of(spells, tickers), dates, tickers):
        within[rows, column] = True
    return within


def _largest(
    caps: pd.DataFrame, count: int, member: Mask, dates: pd.Index, tickers: pd.Index
) -> Mask:
    """Each dated list of capitalisations holds from its date until the next."""
    chosen = np.zeros_like(member)
    caps = in_force(rows_of(caps, tickers), dates)
    snapshots = list(caps.sort_values(["cap", "ticker"], ascending=[False, True]).groupby("date"))
    starts = [int(dates.searchsorted(snapshot["date"].iloc[0])) for _, snapshot in snapshots]
    for (_, snapshot), start, stop in zip(snapshots, starts, [*starts[1:], None], strict=False):
        ranked = tickers.get_indexer(pd.Index(snapshot["ticker"]))
        eligible = member[start:stop, ranked]
        chosen[start:stop, ranked] = eligible & (eligible.cumsum(axis=1) <= count)
    return chosen
