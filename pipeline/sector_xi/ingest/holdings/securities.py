"""What each row of a holdings file is, and where it is listed."""

import re
from functools import cache, partial

import pandas as pd

from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.numbers import looks_missing
from sector_xi.ingest.files.ticker_rows import TickerRows
from sector_xi.ingest.holdings import vocabulary as terms
from sector_xi.ingest.holdings.amounts import numbers_if_clear
from sector_xi.ingest.holdings.dating import is_export
from sector_xi.ingest.holdings.labels import labels, own_tickers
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


def natures(rows: TickerRows, titles: pd.Series) -> pd.Series:
    """`cash`, `derivative`, `bond`, `no ticker` or `other`; empty for a stock."""
    header = rows.header
    typed = terms.columns(header, (*terms.keys("security_type"), *words.ASSET_CLASS))
    vague = terms.columns(header, terms.keys("vague_type"))
    has_no_ticker = own_tickers(rows) == ""
    name = terms.find(header, "name")
    exported = is_export(rows)
    names = labels(rows)
    is_pending = names.isin([n for n in names.unique() if _is_cash_entry(n)])
    is_cash = is_pending | has_no_ticker & names.str.fullmatch(CASH, case=False)
    evidence = [
        _are_options(rows).map({True: "derivative", False: ""}),
        *(rows.mapped(column, terms.nature_of_type) for column in typed),
        *(rows.mapped(column, _by_vague_type) for column in vague),
        _by_title(titles[rows.cells.index]),
        rows.mapped(rows.ticker_column, _described),
        # Brokers write in capitals. A user's own remarks may well speak of a call.
        rows.mapped(name, lambda text: _described(text) if exported or text.isupper() else ""),
        is_cash.map({True: "cash", False: ""}),
        has_no_ticker.map({True: "no ticker", False: ""}),
        pd.Series("", rows.cells.index).where(rows.shares(), "other"),
    ]
    found = evidence[0]
    for more in evidence[1:]:
        found = found.where(found != "", more)
    return found.astype("str")


def _by_title(titles: pd.Series) -> pd.Series:
    """The line above a first table is its class only where the stocks' table has a title too."""
    found = {title: terms.nature_of_type(title, whole=True) for title in titles.unique()}
    if not any(words.key(title) in terms.keys("stock_title") for title in found):
        found[titles.iloc[0]] = ""
    return titles.map(found)


def _by_vague_type(text: str) -> str:
    """By its last word, as in `Long Put` and `Corporate Bond`."""
    found = terms.nature_of_type(text.rpartition(" ")[2], whole=True)
    found = found or terms.nature_of_type(text, whole=True)
    return "" if found == "cash" else found


def _are_options(rows: TickerRows) -> pd.Series:
    """By a strike price, or by any column that says nothing but put or call."""
    found = numbers_if_clear(rows, terms.find(rows.header, "strike")) > 0
    headed = terms.find(rows.header, "put_call")
    for column in set(range(len(rows.header))) - {rows.ticker_column}:
        marks = {"put", "call", "p", "c"} if column == headed else {"put", "call"}
        texts = rows.cells[column].unique().tolist()
        if column == headed or all(t.casefold() in marks or looks_missing(t) for t in texts):
            found |= rows.cells[column].str.casefold().isin(marks).to_numpy()
    return pd.Series(found, rows.cells.index)


def _is_cash_entry(label: str) -> bool:
    """Such as `Pending Activity`. A single word may be a ticker."""
    return " " in label and terms.nature_of_type(label, whole=True) == "cash"


def _described(text: str) -> str:
    return next((nature for nature, pattern in _DESCRIBED.items() if pattern.search(text)), "")


def currencies(rows: TickerRows) -> pd.Series:
    """The column of currencies. One without a heading, or before the amounts, is found too."""
    column = terms.find(rows.header, "currency")
    if column is not None:
        return rows.cells[column].str.upper()
    for column, heading in enumerate(rows.header):
        if not heading or terms.has_word(heading, "local_value"):
            codes = rows.cells[column].str.extract(_LEADING_CURRENCY)[0]
            if codes.isin(words.CURRENCIES).mean() > 0.5:
                return codes.fillna("")
    return pd.Series("", rows.cells.index, "str")


def listings(rows: TickerRows) -> pd.DataFrame:
    """Where the rows are listed, as far as the file says.

    `listed_in` has the countries that the exchange and the currency allow, and `country` those of
    weaker signs, such as the company's seat. Both are codes with spaces between. `listing` is the
    file's own word for the place.
    """
    header = rows.header
    traded_in = terms.find(header, "listing_currency")
    said = pd.DataFrame(
        {
            "exchange": rows.mapped(terms.find(header, "exchange"), str),
            "currency": currencies(rows) if traded_in is None else rows.cells[traded_in],
            "country": _countries(rows),
        }
    )
    # One currency throughout may be the account's, whatever the stocks' own are.
    is_accounts = traded_in is None and said["currency"][said["currency"] != ""].nunique() == 1
    is_of_prices = terms.find(header, "price") is not None
    place_of = cache(partial(_place, is_accounts, is_of_prices))
    found = [place_of(*row) for row in said.to_numpy().tolist()]
    return pd.DataFrame(found, said.index, ["listed_in", "country", "listing"], dtype="str")


def _countries(rows: TickerRows) -> pd.Series:
    column = terms.find(rows.header, "country")
    if column is None:
        isins = words.find(rows.header, ["isin"])
        found = rows.mapped(isins, lambda text: text[:2] if ISIN.fullmatch(text) else "")
    else:
        found = rows.cells[column]
    # A depositary receipt is listed outside its company's country.
    is_receipt = rows.mapped(terms.find(rows.header, "name"), lambda t: bool(_RECEIPT.search(t)))
    return found.mask(is_receipt, "")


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
