"""What every layout is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.source import Source
from sector_xi.market.units import Kind

_PRICES = (*words.ADJUSTED, *words.SPLIT_ADJUSTED, *words.CLOSE, *words.PRICE)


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
    adjustments: dict[str, int] = field(default_factory=dict)
    """The columns that correct the values, by their meaning in `vendors.toml`."""
    aliases: dict[str, str] = field(default_factory=dict)
    """The stocks' names, by the longer codes that the header has for them."""

    @property
    def fields(self) -> set[str]:
        return {words.key(series.field) for series in self.series}

    @property
    def is_wide(self) -> bool:
        """Whether the headings themselves were taken for the stocks' names."""
        return self.ticker_column is None and not any(series.field for series in self.series)

    @property
    def kind(self) -> Kind | None:
        if self.fields <= {*words.RETURN, *words.IN_PERCENT}:
            return "returns"
        return "prices" if self.fields <= set(_PRICES) else None


def preferred_fields(source: Source, expect: Kind | None) -> tuple[str, ...]:
    """The keys of the headings that may hold the values, best first."""
    if source.options.value_column:
        return (words.key(source.options.value_column),)
    first = (*words.RETURN, *words.ADJUSTED) if expect == "returns" else words.ADJUSTED
    return (*first, *words.RETURN, *_PRICES)


def adjusting_columns(headings: Sequence[str], value: str) -> dict[str, int]:
    """The columns beside the heading `value` that the same vendor gives to correct it."""
    found = {}
    for vendor in words.VENDORS:
        meanings: tuple[str, ...] = ()
        if words.key(value) in map(words.key, vendor.close):
            meanings = (*words.ADJUSTMENTS, "delisting_return")
        elif words.key(value) in words.RETURN:
            meanings = ("delisting_return",)
        for meaning in meanings:
            names = [words.key(name) for name in getattr(vendor, meaning)]
            # RETX goes with DLRETX.
            names.sort(key=lambda name: not name.endswith(words.key(value)))
            column = words.find(headings, names)
            if column is not None:
                found[meaning] = column
    return found


def named_columns(row: Sequence[str], header: Header) -> list[int]:
    return [i for i, cell in enumerate(row) if cell and i != header.date_column]


def in_doubt(source: Source, problem: str, seen: Sequence[str], *settings: str) -> InputError:
    """Where the layout is unclear: what was seen, and the settings that settle it."""
    purposes = {
        "ticker_column": f"the heading of the {'names' if source.role == 'factors' else 'tickers'}",
        "value_column": "the heading of the values to read",
        "ticker_row": "the number of the row that names the stocks",
    }
    advice = " and ".join(f"{source.setting(name)} to {purposes[name]}" for name in settings)
    columns = name_some(dict.fromkeys(filter(None, seen)), 16)
    return source.error(f"{problem} The columns are {columns}. Set {advice}.")
