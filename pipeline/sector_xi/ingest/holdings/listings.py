"""Where each row of a holdings file is listed, and in which currency."""

import re
from functools import cache, partial

import pandas as pd

from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.numbers import looks_missing
from sector_xi.ingest.files.rows import Rows
from sector_xi.ingest.holdings.positions import PRICE
from sector_xi.market import exchanges

_RECEIPT = re.compile(r"\b(ADR|ADS|GDR)S?\b", re.IGNORECASE)
_LEADING_CURRENCY = r"^([A-Z]{3})(?: [-\d.,]+)?$"


def currencies(rows: Rows) -> pd.Series:
    """The column of currencies. One without a heading, or before the amounts, is found too."""
    for column, heading in enumerate([] if rows.has("currency") else rows.header):
        if not heading or words.has_word(heading, "local_value"):
            codes = rows.cells[column].str.extract(_LEADING_CURRENCY)[0]
            if codes.isin(words.written("currencies")).mean() > 0.5:
                return codes.fillna("")
    return rows.text("currency").replace("GBp", "GBX").str.upper()


def listings(rows: Rows) -> pd.DataFrame:
    """Where the rows are listed, as far as the file says.

    `listed_in` has the countries that the exchange and the currency allow, and `country` those of
    weaker signs, such as the company's seat. Both are codes with spaces between. `listing` is the
    file's own word for the place.
    """
    is_own = rows.has("listing_currency")
    currency = rows.text("listing_currency") if is_own else currencies(rows)
    by_isin = rows.mapped("isin", lambda text: text[:2] if exchanges.ISIN.fullmatch(text) else "")
    country = rows.text("country") if rows.has("country") else by_isin
    # A depositary receipt is listed outside its company's country.
    country = country.mask(rows.mapped("name", lambda name: bool(_RECEIPT.search(name))), "")
    # One currency throughout may be the account's, whatever the stocks' own are.
    is_accounts = not is_own and currency[currency != ""].nunique() == 1
    place_of = cache(partial(_place, is_accounts, rows.has(*PRICE)))
    found = list(map(place_of, rows.text("exchange").tolist(), currency.tolist(), country.tolist()))
    return pd.DataFrame(found, rows.cells.index, ["listed_in", "country", "listing"], dtype="str")


def _place(
    is_accounts: bool, is_of_prices: bool, exchange: str, currency: str, country: str
) -> tuple[str, str, str]:
    by_exchange = exchanges.countries_of_exchange(exchange)
    by_country = exchanges.countries_named(country)
    is_uninformative = looks_missing(currency) or (is_accounts and by_country)
    by_currency = frozenset() if is_uninformative else exchanges.countries_of_currency(currency)
    allowed = (by_exchange & by_currency) or by_exchange or by_currency
    listed_in = " ".join(sorted(allowed))
    if by_exchange:
        return listed_in, "", exchange
    if is_accounts and by_currency and not is_of_prices:
        return "", listed_in, currency
    # The euro leaves several countries, and the company's own is the likeliest of them.
    if len(allowed) == 1 or (allowed and not by_country & allowed):
        return listed_in, "", currency
    return listed_in, " ".join(by_country), country if by_country else ""
