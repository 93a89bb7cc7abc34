"""What each row of a holdings file is, and where it is listed."""

import re
from functools import cache, partial, reduce

import pandas as pd

from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.numbers import looks_missing
from sector_xi.ingest.files.rows import Rows
from sector_xi.ingest.holdings.dating import is_export
from sector_xi.ingest.holdings.labels import PRICE, labels
from sector_xi.market.countries import (
    ISIN,
    Countries,
    countries_named,
    countries_of_currency,
    countries_of_exchange,
)
from sector_xi.market.names import CASH

# As in QAA 240621P00050000, -QAA240621P50, QAA 21JUN24 50 P and QAA JUN 21 2024 $50 PUT.
_OPTION = r"\d{6} ?[CP]\d|\d.* \$?[\d.]+ [CP]$|\d.*\b(PUT|CALL)\b|^(PUT|CALL)\b.*\d"
_DESCRIBED = {
    "derivative": re.compile(rf"{_OPTION}|.\b(SWAP|WARRANTS?)\b", re.IGNORECASE),
    "bond": re.compile(r"\d ?%.*(\d/\d|20\d\d)"),
    "cash": re.compile(r"\bMONEY MARKET\b", re.IGNORECASE),
}
_RECEIPT = re.compile(r"\b(ADR|ADS|GDR)S?\b", re.IGNORECASE)
_LEADING_CURRENCY = r"^([A-Z]{3})(?: [-\d.,]+)?$"


def natures(rows: Rows) -> pd.Series:
    """`cash`, `derivative`, `bond`, `no ticker` or `other`; empty for a stock."""
    typed = words.columns(rows.header, "security_type", "asset_class")
    has_no_ticker = rows.written_tickers == ""
    names = labels(rows)
    # Such as `Pending Activity`. A single word may be a ticker.
    entries = [name for name in names.unique() if " " in name and _named(name) == "cash"]
    is_cash = names.isin(entries) | has_no_ticker & names.str.fullmatch(CASH, case=False)
    exported = is_export(rows)
    evidence = [
        _are_options(rows).map({True: "derivative"}),
        *(rows.mapped(column, _by_type) for column in typed),
        *(
            rows.mapped(column, _by_last_word)
            for column in words.columns(rows.header, "vague_type")
        ),
        _by_title(rows.titles),
        rows.mapped(rows.ticker_column, _described),
        # Brokers write in capitals. A user's own remarks may well speak of a call.
        rows.mapped("name", lambda text: _described(text) if exported or text.isupper() else None),
        is_cash.map({True: "cash"}),
        has_no_ticker.map({True: "no ticker"}),
        rows.is_share.map({True: "", False: "other"}),
    ]
    return reduce(pd.Series.fillna, (column.astype("str") for column in evidence))


def _named(text: str) -> str | None:
    return next((nature for nature in _DESCRIBED if words.means(text, f"{nature}_word")), None)


def _by_type(text: str) -> str | None:
    for nature in ("cash", "derivative", "bond"):
        if words.has_word(text, f"{nature}_word") or words.means(text, f"{nature}_code"):
            return nature
    return None


def _by_last_word(text: str) -> str | None:
    """As in `Long Put` and `Corporate Bond`. Cash may be the type of the account."""
    found = _named(text.rpartition(" ")[2]) or _named(text)
    return None if found == "cash" else found


def _by_title(titles: pd.Series) -> pd.Series:
    """The line above a first table is its class only where the stocks' table has a title too."""
    found = {title: _named(title) for title in titles.unique()}
    if not any(words.means(title, "stock_title") for title in found):
        found[titles.iloc[0]] = None
    return titles.map(found)


def _described(text: str) -> str | None:
    return next((nature for nature, pattern in _DESCRIBED.items() if pattern.search(text)), None)


def _are_options(rows: Rows) -> pd.Series:
    """By a strike price, or by any column that says nothing but put or call."""
    found = rows.clues("strike") > 0
    found |= rows.text("put_call").str.lower().isin(["put", "call", "p", "c"])
    for column in set(range(len(rows.header))) - {rows.ticker_column}:
        texts = {text.lower() for text in rows.cells[column].unique() if not looks_missing(text)}
        if texts and texts <= {"put", "call"}:
            found |= rows.cells[column].str.lower().isin(texts)
    return found


def currencies(rows: Rows) -> pd.Series:
    """The column of currencies. One without a heading, or before the amounts, is found too."""
    for column, heading in enumerate([] if rows.has("currency") else rows.header):
        if not heading or words.has_word(heading, "local_value"):
            codes = rows.cells[column].str.extract(_LEADING_CURRENCY)[0]
            if codes.isin(words.written("currencies")).mean() > 0.5:
                return codes.fillna("")
    return rows.text("currency").str.upper()


def listings(rows: Rows) -> pd.DataFrame:
    """Where the rows are listed, as far as the file says.

    `listed_in` has the countries that the exchange and the currency allow, and `country` those of
    weaker signs, such as the company's seat. Both are codes with spaces between. `listing` is the
    file's own word for the place.
    """
    is_own = rows.has("listing_currency")
    currency = rows.text("listing_currency") if is_own else currencies(rows)
    by_isin = rows.mapped("isin", lambda text: text[:2] if ISIN.fullmatch(text) else "")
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
    by_exchange = countries_of_exchange(exchange)
    by_currency = Countries() if looks_missing(currency) else countries_of_currency(currency)
    by_country = countries_named(country)
    if is_accounts and by_country:
        by_currency = Countries()
    if is_accounts and by_currency and not (by_exchange or is_of_prices):
        return "", " ".join(sorted(by_currency)), currency
    listed_in = (by_exchange & by_currency) or by_exchange or by_currency
    if by_exchange:
        return " ".join(sorted(listed_in)), "", exchange
    # The euro leaves several countries, and the company's own is the likeliest of them.
    if len(listed_in) == 1 or (listed_in and not by_country & listed_in):
        return " ".join(sorted(listed_in)), "", currency
    return " ".join(sorted(listed_in)), " ".join(by_country), country if by_country else ""
