"""What headings and labels mean, by `vendors.toml` and the settings. Every input asks here."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from sector_xi.arrays import Mask
from sector_xi.errors import name_some
from sector_xi.ingest.files.source import Source
from sector_xi.market.names import canonical_ticker, key, phrase

VENDORS = tomllib.loads(Path(__file__).with_name("vendors.toml").read_text("utf-8"))
ADJUSTMENTS = (
    *("split_divisor", "dividend_multiplier", "full_multiplier"),
    *("split_on_the_day", "split_ratio", "restated_close"),
)
# Meanings that stand for several of the file's, best first.
_GROUPS = {
    "dates": ("date", "vague_date"),
    "codes": ("ticker", "permanent_id", "other_id"),
    "identifiers": ("codes", "vague_id"),
    "returns": ("total_return", "price_return"),
    "prices": ("adjusted", "split_adjusted", "close", "price"),
    "modifiers": ("delisting_return", "share_class", *ADJUSTMENTS),
    "fields": ("prices", "returns", "bar", "other", "modifiers"),
    "quantities": ("share_count", "quantity"),
    "amounts": ("weight", "value", "account_weight", "vague_value"),
    "list_headings": (
        *("identifiers", "dates", "start", "end", "joined", "left", "sector", "market_cap", "name"),
        *("amounts", "quantities", "close", "price", "rate_to_base", "side", "portfolio"),
        *("account", "export_date", "security_id", "exchange", "listing_currency", "currency"),
        *("country", "asset_class", "security_type", "vague_type", "put_call", "strike", "detail"),
        *("trade", "mnemonic"),
    ),
}
_MEANINGS = {meaning for entry in VENDORS.values() for meaning in entry}


@cache
def written(*meanings: str) -> tuple[str, ...]:
    """All vendors' words with these meanings, as they are written, in order of preference."""
    found: list[str] = []
    for meaning in meanings:
        if meaning in _MEANINGS:
            found += [word for entry in VENDORS.values() for word in entry.get(meaning, ())]
        else:
            found += written(*_GROUPS[meaning])
    return tuple(found)


@cache
def ranks(*meanings: str) -> dict[str, int]:
    """The keys of the words with these meanings, each with its place in the order of preference."""
    return {name: rank for rank, name in enumerate(dict.fromkeys(map(key, written(*meanings))))}


def means(text: str, *meanings: str) -> bool:
    """Whether a whole text has one of these meanings."""
    return key(text) in ranks(*meanings)


def has_word(text: str, *meanings: str) -> bool:
    """Whether a word with one of these meanings stands in a text."""
    return any(phrase(word) in phrase(text) for word in written(*meanings))


_QUALIFIERS = ranks("qualifier")
_QUALIFIED = ("{}close", "{}closeprice", "{}price", "close{}", "price{}")
FIELDS = {*ranks("fields"), *(one.format(word) for one in _QUALIFIED for word in _QUALIFIERS)}
"""The keys of all that a table may say of a stock's day."""
DATA_SUFFIX = r"\.(csv|tsv|txt|parquet|pq|xlsx?|gz|zip|dta|feather|arrow|sas7bdat|xpt)\b"
_CURRENCY_CODES = "|".join(code for code in written("currencies") if len(code) == 3)
_CURRENCY = re.compile(rf"(?:[ _](?:in|en|em|w))?[ _](?:{_CURRENCY_CODES})$", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|[-%$€£]+|usd|eur|gbp|percent|decimal", re.IGNORECASE)
_FILE_NAME_WORDS = "|".join(sorted(written("file_name_words"), key=len, reverse=True))
_FILE_NAME_NOISE = re.compile(
    rf"{DATA_SUFFIX}|[._]us(_[dwm])?(?=\.|$)| ?\(\d+\)(?=\.\w+$)| \(\d+\)"
    rf"|((?<![a-z0-9])|(?=[^\x00-\x7f]))({_FILE_NAME_WORDS})(?![a-z0-9])",
    re.IGNORECASE,
)


@lru_cache(maxsize=2**16)
def _readings(heading: str) -> frozenset[str]:
    """`Mkt Val (Market Value)` has two keys, as have `Value in EUR` and `日期Date`."""
    texts = [heading, _CURRENCY.sub("", heading), *re.findall(r"\(([^()]* [^()]*)\)", heading)]
    if re.search("[\u3040-\u9fff]", heading):
        texts += [re.sub(r"[^\x00-\x7f]", "", heading), re.sub("[A-Za-z]", "", heading)]
    return frozenset(map(key, texts))


def columns(header: Sequence[str], *meanings: str) -> list[int]:
    """Every column with one of these meanings, best first."""
    known = ranks(*meanings)
    found = sorted(
        (known[name], name != key(heading), column)
        for column, heading in enumerate(header)
        for name in _readings(heading) & known.keys()
    )
    return list(dict.fromkeys(column for *_, column in found))


def find(header: Sequence[str], *meanings: str) -> int | None:
    """The best column with one of these meanings."""
    return next(iter(columns(header, *meanings)), None)


def is_known(heading: str, meaning: str = "list_headings") -> bool:
    """Whether any reading of a heading has a meaning."""
    return not ranks(meaning).keys().isdisjoint(_readings(heading))


def names_currency(heading: str) -> bool:
    """Such as `Value in EUR`, which holds for every row."""
    return _CURRENCY.search(re.sub(r"[()]", "", heading)) is not None


def is_units_row(row: Sequence[str]) -> bool:
    """A row under the header, such as `-, USD, %`."""
    cells = [cell for cell in row[1:] if cell]
    if any(cell in written("unit_words") for cell in cells):
        return True
    is_labelled = means(row[0], "dates", "identifiers")
    return bool(cells) and all(map(_UNIT.fullmatch, cells)) and not is_labelled


def spelled_out(row: list[str], source: Source) -> list[str]:
    """A header row with a vendor's abbreviations replaced, unless the settings use them."""
    for vendor in VENDORS.values():
        is_vendors = "when" in vendor and all(name in row for name in vendor["when"])
        if is_vendors and not any(map(source.options.names, vendor["rename"])):
            return [vendor["rename"].get(cell, cell) for cell in row]
    return row


def named_column(header: Sequence[str], name: str, source: Source, setting: str) -> int:
    """The column that the user calls `name` in a setting."""
    folded = [cell.casefold() for cell in header]
    if name.strip().casefold() not in folded:
        others = name_some(filter(None, header), 12)
        raise source.error(f"has no column {name!r} (read.*.{setting}), only {others}.")
    return folded.index(name.strip().casefold())


def chosen_column(header: Sequence[str], source: Source, setting: str, *usual: str) -> int | None:
    """The column that a `*_column` setting names. If it is unset, that of the `usual` meanings."""
    name = getattr(source.options, setting)
    return find(header, *usual) if name is None else named_column(header, name, source, setting)


def filter_columns(header: Sequence[str], source: Source) -> dict[int, str]:
    """The columns that `keep_rows` names, with their names there."""
    names = source.options.wanted_rows()
    return {named_column(header, name, source, "keep_rows"): name for name in names}


def is_kept(texts: Sequence[str], name: str, source: Source) -> Mask:
    """Which texts `keep_rows` accepts in a column. Spreadsheets lose leading zeros."""

    def plain(text: str) -> str:
        return str(int(text)) if text.isdecimal() else text.casefold()

    wanted = source.options.wanted_rows()[name]
    accepted = {plain(value.strip()) for value in wanted}
    found = np.array([plain(text) in accepted for text in texts], dtype=bool)
    if not found.any():
        raise source.no_data(
            f"no row has {' or '.join(wanted)} under {name} (read.*.keep_rows), "
            f"only {name_some(dict.fromkeys(filter(None, texts)))}."
        )
    return found


def chosen_titles(titles: Sequence[str], source: Source) -> list[int]:
    """Which of a file's tables the setting `table` allows."""
    wanted = source.options.table or ""
    found = [number for number, title in enumerate(titles) if wanted.casefold() in title.casefold()]
    if not found:
        raise source.error(
            f"no table's title has {wanted!r} in it (read.*.table). "
            f"They are {name_some(map(repr, dict.fromkeys(titles)))}."
        )
    return found


def ticker_from_file_name(name: str) -> str:
    """`yahoo_AAPL.csv` and `aapl_us_d.csv` are AAPL, as is any file in `ticker=AAPL/`."""
    for folder in Path(name).parents:
        column, equals, value = folder.name.partition("=")
        if equals and means(column, "identifiers"):
            return canonical_ticker(unquote(value))
    file = unicodedata.normalize("NFC", Path(name).name)
    return canonical_ticker(_FILE_NAME_NOISE.sub("", file).strip("_- .") or file.partition(".")[0])
