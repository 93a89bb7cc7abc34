"""The meaning of column headings, from the entries in `vendors.toml`."""

import re
import tomllib
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from sector_xi.errors import name_some
from sector_xi.ingest.files.source import Source
from sector_xi.market.names import canonical_ticker
from sector_xi.market.names import key as key

Headings = Sequence[str]


@dataclass(frozen=True)
class Vendor:
    """One entry of `vendors.toml`. An unknown key there fails on import."""

    date: Headings = ()
    vague_date: Headings = ()
    """Taken for the dates only where no heading says so more clearly."""
    ticker: Headings = ()
    permanent_id: Headings = ()
    """Stays with a stock when its ticker changes."""
    other_id: Headings = ()
    name: Headings = ()

    adjusted: Headings = ()
    """A price adjusted for splits and dividends. The next five follow in order of preference."""
    total_return: Headings = ()
    price_return: Headings = ()
    split_adjusted: Headings = ()
    close: Headings = ()
    price: Headings = ()
    bar: Headings = ()
    """Open, high and low, which mark a table of one stock."""
    other: Headings = ()
    qualifier: Headings = ()
    in_percent: Headings = ()
    negative_midpoint: Headings = ()
    """Prices in which a minus sign marks the midpoint of a quote."""
    coded_missing: Headings = ()
    """Returns in which -66, -99 and the like mean that there is none."""

    split_divisor: Headings = ()
    """This and the next four adjust a `close` of the same entry; see `adjustments.py`."""
    dividend_multiplier: Headings = ()
    full_multiplier: Headings = ()
    split_on_the_day: Headings = ()
    restated_close: Headings = ()
    delisting_return: Headings = ()

    share_class: Headings = ()
    """A column that tells a stock's ordinary rows from its bonds and block deals."""
    share_classes: Sequence[str] = ()
    """The values to keep in it, best first."""
    asset_class: Headings = ()
    not_shares: Sequence[str] = ()
    """Asset classes and sectors that a fund gives to its cash and derivatives."""

    attribute_row: Headings = ()
    currencies: Sequence[str] = ()
    unit_words: Sequence[str] = ()
    factor_name: Headings = ()
    sector: Headings = ()
    start: Headings = ()
    end: Headings = ()
    members: Headings = ()
    """In a file of membership, heads a whole list of tickers in each cell."""
    open_end: Sequence[str] = ()
    market_cap: Headings = ()
    file_name_words: Sequence[str] = ()
    """Regular expressions for what a download's name holds besides the ticker."""
    months: str = ""

    when: Headings = ()
    """`rename` applies to a header with exactly these headings among its own."""
    rename: dict[str, str] = field(default_factory=dict)
    """For headings, such as `C`, that would be tickers in any other table."""


_ENTRIES = tomllib.loads(Path(__file__).with_name("vendors.toml").read_text("utf-8"))
VENDORS = [Vendor(**entry) for entry in _ENTRIES.values()]


def headings(*meanings: str) -> tuple[str, ...]:
    """The keys of all vendors' headings with these meanings, in order of preference."""
    found = (name for meaning in meanings for one in VENDORS for name in getattr(one, meaning))
    return tuple(dict.fromkeys(map(key, found)))


DATE = headings("date", "vague_date")
PERMANENT_ID = headings("permanent_id")
TICKER = headings("ticker", "permanent_id", "other_id", "name")
CODE = headings("ticker", "permanent_id", "other_id")
ADJUSTED = headings("adjusted")
RETURN = headings("total_return", "price_return")
SPLIT_ADJUSTED = headings("split_adjusted")
WITHOUT_DIVIDENDS = headings("price_return", "split_adjusted")
CLOSE = headings("close")
PRICE = headings("price")
BAR = headings("bar")
IN_PERCENT = headings("in_percent")
ADJUSTMENTS = (
    "split_divisor",
    "dividend_multiplier",
    "full_multiplier",
    "split_on_the_day",
    "restated_close",
)
QUALIFIERS = headings("qualifier")
FIELDS = frozenset(
    (
        *(*ADJUSTED, *RETURN, *SPLIT_ADJUSTED, *CLOSE, *PRICE, *BAR),
        *headings("other", "delisting_return", "share_class", *ADJUSTMENTS),
        *(word + name for word in QUALIFIERS for name in ("close", "closeprice", "price")),
        *(name + word for word in QUALIFIERS for name in ("close", "price")),
    )
)
ATTRIBUTE_ROW = headings("attribute_row")
CURRENCIES = {code for vendor in VENDORS for code in vendor.currencies}
FACTOR_NAME = headings("factor_name")
SECTOR = headings("sector")
START = headings("start")
END = headings("end")
OPEN_END = headings("open_end")
MARKET_CAP = headings("market_cap")
ASSET_CLASS = headings("asset_class")
NOT_SHARES = headings("not_shares")
KNOWN = FIELDS | {*DATE, *TICKER, *SECTOR, *START, *END, *MARKET_CAP, *ASSET_CLASS}

_UNIT = re.compile(r"[(\[].*[)\]]|[-%$€£]+|usd|eur|gbp|percent|decimal", re.IGNORECASE)
_UNIT_WORDS = headings("unit_words")
_FILE_NAME_WORDS = sorted((w for one in VENDORS for w in one.file_name_words), key=len)[::-1]
_FILE_NAME_NOISE = re.compile(
    r"\.(csv|tsv|txt|parquet|pq|xlsx?|gz|zip|dta|feather|arrow|sas7bdat|xpt)\b"
    r"|[._]us(_[dwm])?(?=\.|$)| ?\(\d+\)(?=\.\w+$)| \(\d+\)"
    rf"|((?<![a-z0-9])|(?=[^\x00-\x7f]))({'|'.join(_FILE_NAME_WORDS)})(?![a-z0-9])",
    re.IGNORECASE,
)


def is_units_row(row: Sequence[str]) -> bool:
    """A row under the header, such as `-, USD, %`."""
    cells = [cell for cell in row[1:] if cell]
    if any(cell in _UNIT_WORDS for cell in cells):
        return True
    return bool(cells) and all(map(_UNIT.fullmatch, cells)) and key(row[0]) not in (*DATE, *TICKER)


def spelled_out(row: list[str], chosen: Collection[str | None]) -> list[str]:
    """A header row with a vendor's abbreviations replaced, unless the settings use them."""
    for vendor in VENDORS:
        is_chosen = any(name in chosen for name in vendor.rename)
        if vendor.when and not is_chosen and all(name in row for name in vendor.when):
            return [vendor.rename.get(cell, cell) for cell in row]
    return row


def find(header: Sequence[str], names: Sequence[str]) -> int | None:
    """The column of the first of `names`, which are keys, that the header has."""
    keys = [key(cell) for cell in header]
    present = set(keys)
    return next((keys.index(name) for name in names if name in present), None)


def named_column(header: Sequence[str], name: str, source: Source, setting: str) -> int:
    """The column that the user calls `name` in a setting."""
    folded = [cell.casefold() for cell in header]
    if name.strip().casefold() not in folded:
        raise source.error(
            f"has no column {name!r} ({source.setting(setting)}), "
            f"only {name_some(filter(None, header), 12)}."
        )
    return folded.index(name.strip().casefold())


def chosen_column(
    header: Sequence[str], source: Source, setting: str, usual: Sequence[str] = ()
) -> int | None:
    """The column that a `*_column` setting names. If it is unset, that of the `usual` keys."""
    name = getattr(source.options, setting)
    return find(header, usual) if name is None else named_column(header, name, source, setting)


def ticker_from_file_name(name: str) -> str:
    """`yahoo_AAPL.csv` and `aapl_us_d.csv` are AAPL, as is any file in `ticker=AAPL/`."""
    for folder in Path(name).parents:
        column, equals, value = folder.name.partition("=")
        if equals and key(column) in TICKER:
            return canonical_ticker(unquote(value))
    file = unicodedata.normalize("NFC", Path(name).name)
    return canonical_ticker(_FILE_NAME_NOISE.sub("", file).strip("_- .") or file.partition(".")[0])
