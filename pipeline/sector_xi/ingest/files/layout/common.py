"""What every layout is made of."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.source import Source
from sector_xi.market.names import key
from sector_xi.market.units import Kind

Ranks = dict[str, int]
"""The keys of the headings that may hold the values, each with its place in the preference."""


class Series(NamedTuple):
    name: str
    date_column: int
    value_column: int
    field: str = ""
    """The vendor's name for the value, where the table has one."""


@dataclass(frozen=True)
class Layout:
    description: str
    headings: list[str]
    """The header row by which settings name a column."""
    series: list[Series]
    ticker_column: int | None = None
    """Set in a long table, whose one series holds every stock."""
    id_column: int | None = None
    aliases: dict[str, str] = field(default_factory=dict)
    """The stocks' names, by the longer codes that the header has for them."""

    def holds(self, *meanings: str) -> bool:
        """Whether all values have one of these meanings."""
        return all(words.means(series.field, *meanings) for series in self.series)

    @property
    def is_wide(self) -> bool:
        """Whether the headings themselves were taken for the stocks' names."""
        return self.ticker_column is None and not any(series.field for series in self.series)

    @property
    def kind(self) -> Kind | None:
        if self.holds("returns", "in_percent"):
            return "returns"
        return "prices" if self.holds("prices") else None

    @property
    def adjustments(self) -> dict[str, int]:
        """The columns that correct the values, by their meaning."""
        meanings = {"returns": ["delisting_return"], "price": ["split_ratio"]}
        meanings["close"] = ["delisting_return", *words.ADJUSTMENTS]
        kinds = [kind for kind in meanings if len(self.series) == 1 and self.holds(kind)]
        found = {}
        for meaning in (meaning for kind in kinds for meaning in meanings[kind]):
            if columns := words.columns(self.headings, meaning):
                # RETX goes with DLRETX.
                value = key(self.series[0].field)
                own = [i for i in columns if key(self.headings[i]).endswith(value)]
                found[meaning] = (own or columns)[0]
        return found


def preferred_fields(source: Source, expect: Kind | None) -> Ranks:
    """The user's choice, or else adjusted prices or returns before plain closes."""
    if source.options.value_column:
        return {key(source.options.value_column): 0}
    return words.ranks("returns" if expect == "returns" else "adjusted", "returns", "prices")
