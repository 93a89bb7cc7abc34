"""The meaning of a holdings file's headings and labels, from the entries in `layouts.toml`."""

import re
import tomllib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields
from functools import cache, lru_cache
from pathlib import Path

from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.vocabulary import Headings
from sector_xi.market.names import key, phrase

Words = Collection[str]


@dataclass(frozen=True)
class Layout:
    """One entry of `layouts.toml`. An unknown key there fails on import."""

    ticker: Headings = ()
    name: Headings = ()
    security_id: Headings = ()
    portfolio: Headings = ()
    account: Headings = ()
    """Accounts are added up to one portfolio."""
    export_date: Headings = ()
    other_date: Words = ()
    """In the heading of dates that are not those of the weights."""

    weight: Headings = ()
    value: Headings = ()
    account_weight: Headings = ()
    """A share of one account, which says nothing of the accounts' sizes."""
    vague_value: Headings = ()
    """Money in some files, and a number of shares in others."""
    never_value: Words = ()
    local_value: Words = ()
    """In the heading of amounts that are in each stock's own currency."""
    quantity: Headings = ()
    price: Headings = ()
    rate_to_base: Headings = ()
    side: Headings = ()
    short: Words = ()

    exchange: Headings = ()
    listing_currency: Headings = ()
    currency: Headings = ()
    """That of the listing in some files, and that of the account in others."""
    country: Headings = ()

    security_type: Headings = ()
    vague_type: Headings = ()
    """May be the account's type, so that `Cash` there does not mean cash."""
    put_call: Headings = ()
    strike: Headings = ()
    type_words: dict[str, Words] = field(default_factory=dict)
    """What a row is, by a word in its type."""
    type_codes: dict[str, Words] = field(default_factory=dict)
    """The same, by the whole of its type."""
    stock_title: Words = ()
    total: Words = ()
    total_or_ticker: Words = ()
    detail: Headings = ()
    lot: Words = ()
    """Under `detail`, marks a part of a position that also has a row as a whole."""

    trade: Headings = ()
    """Mark a table of transactions."""
    header_mark: Words = ()
    """In a statement's second column, marks a header. The first has the table's title."""
    positions_title: Words = ()
    excerpt_title: Words = ()
    """In the title of a table that repeats rows of another."""


_ENTRIES = tomllib.loads(Path(__file__).with_name("layouts.toml").read_text("utf-8"))
LAYOUTS = [Layout(**entry) for entry in _ENTRIES.values()]
_CURRENCY = re.compile(
    rf"(?:[ _](?:in|en|em|w))?[ _](?:{'|'.join(c for c in words.CURRENCIES if len(c) == 3)})$",
    re.IGNORECASE,
)


@cache
def keys(*meanings: str) -> tuple[str, ...]:
    """The keys of all layouts' entries with these meanings, in order of preference."""
    found = (name for meaning in meanings for one in LAYOUTS for name in getattr(one, meaning))
    return tuple(dict.fromkeys(map(key, found)))


TICKER = tuple(dict.fromkeys((*words.headings("ticker"), *keys("ticker"), *words.TICKER)))
DATE = (*words.DATE, *words.START, *keys("export_date"))
_HEADINGS = [one.name for one in fields(Layout) if one.type == Headings]
_KNOWN = {*TICKER, *DATE, *words.SECTOR, *keys(*_HEADINGS)}


@lru_cache(maxsize=2**12)
def readings(heading: str) -> frozenset[str]:
    """The keys for which a heading may stand.

    `Mkt Val (Market Value)` has two, as has a heading in two scripts, and `Value in EUR` is also
    `Value`.
    """
    texts = [heading, _CURRENCY.sub("", heading), *re.findall(r"\(([^()]* [^()]*)\)", heading)]
    if re.search("[\u3040-\u9fff]", heading):
        texts += [re.sub(r"[^\x00-\x7f]", "", heading), re.sub("[A-Za-z]", "", heading)]
    return frozenset(map(key, texts)) - {""}


def is_known(heading: str) -> bool:
    """Whether a text is a heading of holdings."""
    return not _KNOWN.isdisjoint(readings(heading))


def names_currency(heading: str) -> bool:
    """Such as `Value in EUR`, which holds for every row."""
    return _CURRENCY.search(re.sub(r"[()]", "", heading)) is not None


def columns(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """Every column that has one of `names`, which are keys, in their order."""
    meant = [readings(heading) for heading in header]
    found = (column for name in names for column, own in enumerate(meant) if name in own)
    return list(dict.fromkeys(found))


def find(header: Sequence[str], *meanings: str) -> int | None:
    """The best column with one of these meanings."""
    return next(iter(columns(header, keys(*meanings))), None)


def has_word(text: str, meaning: str) -> bool:
    """Whether one of the words with this meaning stands in a text."""
    return any(word in phrase(text) for word in _phrases(meaning))


@cache
def _phrases(meaning: str) -> list[str]:
    return [phrase(word) for layout in LAYOUTS for word in getattr(layout, meaning)]


def nature_of_type(text: str, whole: bool = False) -> str:
    """`cash`, `derivative` or `bond` for a security's type; empty for a stock or an unknown one.

    With `whole`, the text must be a type and nothing else.
    """
    said = phrase(text)
    for layout in LAYOUTS:
        for nature, codes in layout.type_codes.items():
            if text.upper() in codes and not whole:
                return nature
        for nature, names in layout.type_words.items():
            if any(name == said or (name in said and not whole) for name in map(phrase, names)):
                return nature
    return ""
