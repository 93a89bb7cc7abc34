"""The countries in which a stock may be listed, from its exchange, currency or ticker.

Each function gives a set of ISO 3166 codes, which is empty where the text does not tell.
"""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

from sector_xi.market.markets import markets
from sector_xi.market.matching import marked_markets
from sector_xi.market.names import phrase

Countries = frozenset[str]
ISIN = re.compile(r"[A-Z]{2}[A-Z\d]{9}\d")


@dataclass(frozen=True)
class _Country:
    names: Sequence[str]
    currencies: Sequence[str]
    exchanges: Sequence[str] = ()


@cache
def _countries() -> dict[str, _Country]:
    entries = tomllib.loads(Path(__file__).with_name("countries.toml").read_text("utf-8"))
    return {code: _Country(**entry) for code, entry in entries.items()}


def countries_named(text: str) -> Countries:
    """From a country's name or code."""
    return Countries(
        code
        for code, country in _countries().items()
        if phrase(text) in map(phrase, (code, *country.names))
    )


def countries_of_currency(text: str) -> Countries:
    """A currency of no listed country stands for itself, and so differs from them all."""
    currency = text.upper()
    found = [code for code, country in _countries().items() if currency in country.currencies]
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
        for code, country in _countries().items()
        if any(phrase(name) in said for name in (*country.exchanges, country.names[0]))
    )
    found = by_market or by_name
    # Nasdaq and the NYSE have lent their names to European exchanges.
    if " euronext " in said or " omx " in said or len(found) > 1:
        return found - {"US"}
    return found or countries_named(text)


@lru_cache(maxsize=2**16)
def countries_of_ticker(ticker: str) -> Countries:
    """From a suffix or prefix, such as that of `DG.PA`."""
    return Countries(markets()[code].country for code in marked_markets(ticker))
