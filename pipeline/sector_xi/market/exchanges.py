"""Where a stock is listed: the markets in `markets.toml`, and the countries in `countries.toml`.

Countries are sets of ISO 3166 codes, which are empty where a text does not tell.
"""

import re
import tomllib
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from sector_xi.market.names import canonical_ticker, phrase

Countries = frozenset[str]
ISIN = re.compile(r"[A-Z]{2}[A-Z\d]{9}\d")


class Market(NamedTuple):
    name: str
    country: str
    marks: Sequence[str]
    calendar: bool = True
    sundays: bool = False


@cache
def markets() -> dict[str, Market]:
    """Each market by its exchange code."""
    return {code: Market(**entry) for code, entry in _entries("markets").items()}


@lru_cache(maxsize=2**16)
def without_mark(ticker: str) -> tuple[str, frozenset[str]]:
    """`DG` and Paris for `DG FP`: the ticker proper, and the markets that its mark stands for."""
    ticker = canonical_ticker(ticker).upper()
    pattern, codes = _marks()
    match = pattern.fullmatch(ticker)
    if match is None or match.lastindex is None:
        return ticker, frozenset()
    return match[match.lastindex], frozenset(codes[match.lastindex - 1])


def countries_of_ticker(ticker: str) -> Countries:
    """From a suffix or prefix, such as that of `DG.PA`."""
    _, codes = without_mark(ticker)
    return Countries(markets()[code].country for code in codes)


def countries_named(text: str) -> Countries:
    """From a country's name or code."""
    return Countries(
        code
        for code, country in _entries("countries").items()
        if phrase(text) in map(phrase, (code, *country["names"]))
    )


def countries_of_currency(text: str) -> Countries:
    """A currency of no listed country stands for itself, and so differs from them all."""
    currency = text.upper()
    found = [code for code, one in _entries("countries").items() if currency in one["currencies"]]
    return Countries(found or re.findall("^[A-Z]{3}$", currency))


def countries_of_exchange(text: str) -> Countries:
    """From an exchange's name or code."""
    said = phrase(text)
    by_market = Countries(
        market.country
        for code, market in markets().items()
        if phrase(code) in said or phrase(market.name) in said
    )
    by_name = Countries(
        code
        for code, country in _entries("countries").items()
        if any(
            phrase(name) in said for name in (*country.get("exchanges", ()), country["names"][0])
        )
    )
    found = by_market or by_name
    # Nasdaq and the NYSE have lent their names to European exchanges.
    if " euronext " in said or " omx " in said or len(found) > 1:
        return found - {"US"}
    return found or countries_named(text)


@cache
def _entries(table: str) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(f"{table}.toml").read_text("utf-8"))


@cache
def _marks() -> tuple[re.Pattern[str], list[set[str]]]:
    """A pattern with one group for each mark, and the markets of each group."""
    codes = defaultdict(set)
    for code, market in markets().items():
        for mark in market.marks:
            # Letters with no separator, as in SH600000, are a mark only before a six-digit code.
            ticker = r"(\d{6})" if re.fullmatch(r"[A-Z]+\.?\*", mark) else "(.+)"
            codes[re.escape(mark).replace(r"\*", ticker)].add(code)
    return re.compile("|".join(codes)), list(codes.values())
