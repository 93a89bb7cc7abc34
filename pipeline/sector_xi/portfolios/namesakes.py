"""Keep a foreign company from being taken for the index's stock with the same ticker."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Mask
from sector_xi.config.settings import Settings
from sector_xi.errors import ConfigError
from sector_xi.market.exchanges import ISIN, Countries, countries_of_exchange, countries_of_ticker
from sector_xi.market.matching import match_tickers
from sector_xi.market.names import key

# Chance gives a market a few namesakes. If most of its stocks are in the index, and this many,
# the index covers that market.
_FEWEST_OF_A_MARKET = 5
# In a file with this share of its rows at home, a foreign country is only a company's seat.
_DOMESTIC = 0.9


class Home(NamedTuple):
    """Where the index's stocks are listed, for those whose tickers do not say."""

    countries: Countries
    """Empty where that is not known."""
    is_declared: bool
    names: dict[str, str]
    """The key of each company's name, where the list of sectors gives one."""


def home_of(settings: Settings, companies: pd.DataFrame | None) -> Home | None:
    """From `read.portfolios.markets`, or else the calendar. None for `any`."""
    markets = settings.read.portfolios.markets
    named = [] if companies is None else companies[["ticker", "name"]].dropna().to_numpy().tolist()
    names = {ticker: key(name) for ticker, name in named if key(name)}
    if markets is None:
        return Home(countries_of_exchange(settings.data.calendar), False, names)
    if markets.strip().casefold() == "any":
        return None
    found = {name.strip(): countries_of_exchange(name) for name in markets.split(",")}
    if unknown := [name for name, countries in found.items() if not countries]:
        raise ConfigError(
            f"read.portfolios.markets: {unknown[0]!r} is no exchange or country that is known here."
        )
    return Home(Countries().union(*found.values()), True, names)


def may_be_namesakes(rows: pd.DataFrame, known: pd.Index, home: Home) -> Mask:
    """False for a row that is not foreign, which spares a long history the search on each date."""
    has_marks = any(map(countries_of_ticker, known.tolist()))
    listings = rows.groupby(["ticker", "listed_in", "country"], sort=False)
    places = _places(listings.head(1))
    is_foreign = [bool(place and (has_marks or not place & home.countries)) for place in places]
    return np.array(is_foreign, dtype=bool)[listings.ngroup().to_numpy()]


def tell_apart(rows: pd.DataFrame, known: pd.Index, home: Home) -> pd.DataFrame:
    """For the stocks of one portfolio and date: `ticker` and `verdict`.

    The verdict is `namesake` for another company, `doubtful` for one that is kept in spite of its
    country, and otherwise empty. A listing settles a ticker that could be either of two known ones.
    """
    result = pd.DataFrame({"ticker": rows["ticker"], "verdict": ""})
    places = pd.Series(list(_places(rows)), rows.index, dtype=object)
    if not any(places):
        return result
    marks = {countries_of_ticker(name) for name in known.tolist()}
    groups = {place: own for place, own in rows["ticker"].groupby(places, sort=False) if place}
    candidates = {place: _candidates(own, known) for place, own in groups.items()}
    if not home.is_declared and any(mark & home.countries - {"US"} for mark in marks):
        # Beside BP.L, a bare ticker is hardly London's.
        home = home._replace(countries=Countries())
    at_home = _home_countries(groups, candidates, home)
    is_domestic = places.map(lambda place: not place or bool(place & at_home)).mean() >= _DOMESTIC
    # One place for all rows, with most of them in the index, may be the account's.
    is_domestic |= len(groups) == 1 and 2 * len(candidates[next(iter(groups))]) > len(rows)
    claims: dict[str, dict[Countries, pd.Index]] = {}
    for place, own in groups.items():
        rows_of = own.groupby(own).groups
        for ticker, names in candidates[place].items():
            fitting = [name for name in names if (countries_of_ticker(name) or at_home) & place]
            held = pd.Index(rows_of[ticker])
            if len(fitting) == 1 and len(names) > 1:
                result.loc[held, "ticker"] = fitting[0]
            if fitting:
                claims.setdefault(fitting[0], {})[place] = held
                continue
            is_alone = (rows["ticker"] == ticker).sum() == len(held)
            if is_alone and _has_name(rows["name"][held], home.names.get(names[0])):
                continue
            is_seat = (rows["listed_in"][held] == "").all() and not countries_of_ticker(ticker)
            is_kept = is_domestic and is_seat and is_alone
            result.loc[held, "verdict"] = "doubtful" if is_kept else "namesake"
    for ticker, by_place in claims.items():
        # In an index of several markets, only its name says which of two such rows is its stock.
        if not Countries.intersection(*by_place):
            for held in by_place.values():
                if not _has_name(rows["name"][held], home.names.get(ticker)):
                    result.loc[held, "verdict"] = "namesake"
    return result


def _has_name(written: pd.Series, name: str | None) -> bool:
    """To the letter, legal form included: Merck KGaA is not Merck & Co."""
    return all(key(text) == name for text in written)


def _places(rows: pd.DataFrame) -> Iterator[Countries]:
    for ticker, listed_in, country in rows[["ticker", "listed_in", "country"]].to_numpy().tolist():
        said = Countries((country or listed_in).split())
        marked = countries_of_ticker(ticker)
        # An ISIN means one company wherever it is traded.
        yield Countries() if ISIN.fullmatch(ticker) else marked or said


def _candidates(tickers: pd.Series, known: pd.Index) -> dict[str, list[str]]:
    """The known tickers that each could mean, for those that could mean any."""
    names = set(known.tolist())
    own = set(tickers.tolist())
    matches = match_tickers(own, names)
    found = {ticker: [name] for ticker, name in matches.names.items()} | matches.ambiguous
    return {ticker: [ticker] for ticker in own & names} | found


def _home_countries(
    groups: dict[Countries, pd.Series],
    candidates: dict[Countries, dict[str, list[str]]],
    home: Home,
) -> Countries:
    if home.is_declared:
        return home.countries
    matched = Counter(
        {
            place: sum(not countries_of_ticker(names[0]) for names in found.values())
            for place, found in candidates.items()
        }
    )
    is_covered = {place: 2 * matched[place] > own.nunique() for place, own in groups.items()}
    large = [p for p in groups if is_covered[p] and matched[p] >= _FEWEST_OF_A_MARKET]
    countries = home.countries
    if not countries:
        countries = Countries().union(*(p for p in groups if matched[p] == max(matched.values())))
    if any(not place & countries for place in large):
        # The index spans markets, and may have only a few stocks of the smaller ones.
        return countries.union(*(place for place in groups if is_covered[place]))
    return countries
