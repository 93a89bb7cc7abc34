"""What each row of a holdings file is: a lot, a total, or a position in a stock or the like."""

import re
from functools import reduce

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import looks_like_date
from sector_xi.ingest.files.numbers import looks_missing
from sector_xi.ingest.files.rows import Rows
from sector_xi.market.names import CASH

PRICE = ("price", "close")
# A total that is called one may allow for rounding. Any other must be exact.
_NAMED_TOLERANCE = 0.02
UNNAMED_TOLERANCE = 0.001
_OF_AN_EXPORT = (
    *("security_id", "quantities", "security_type", "asset_class", "exchange", "listing_currency"),
    *("account_weight", "export_date"),
)
# As in QAA 240621P00050000, -QAA240621P50, QAA 21JUN24 50 P and QAA JUN 21 2024 $50 PUT.
_OPTION = r"\d{6} ?[CP]\d|\d.* \$?[\d.]+ [CP]$|\d.*\b(PUT|CALL)\b|^(PUT|CALL)\b.*\d"
_DESCRIBED = {
    "derivative": re.compile(rf"{_OPTION}|.\b(SWAP|WARRANTS?)\b", re.IGNORECASE),
    "bond": re.compile(r"\d ?%.*(\d/\d|20\d\d)"),
    "cash": re.compile(r"\bMONEY MARKET\b", re.IGNORECASE),
}


def is_whole(total: float, tolerance: float = 0.02) -> bool:
    """Whether weights with this sum make up a portfolio, in percent or in decimals."""
    return bool(np.isclose(total, [1, 100], rtol=tolerance).any())


def is_export(rows: Rows) -> bool:
    """Whether a file has columns that funds and brokers write, and a list of weights does not."""
    marks = [rows.header[column] for column in words.columns(rows.header, *_OF_AN_EXPORT)]
    # Users date their own weights "as of" a day too.
    has_marks = any(not words.means(mark, "dates") for mark in marks)
    return has_marks or (rows.has("weight") and rows.has("value"))


def date_column(rows: Rows) -> int | None:
    usual = ("dates", "start", "export_date")
    return words.chosen_column(rows.header, rows.source, "date_column", *usual)


def sets_of(rows: Rows) -> pd.Series:
    """A number for each portfolio and date. A total need not repeat them."""
    texts = pd.concat([rows.text("portfolio"), rows.text(date_column(rows))], axis=1, keys=[0, 1])
    return texts.mask(texts == "").ffill().fillna("").groupby([0, 1]).ngroup()


def labels(rows: Rows) -> pd.Series:
    """What each row is called: its ticker, or else its name."""
    names = rows.mapped("name", lambda text: "" if looks_missing(text) else text)
    return rows.written_tickers.where(lambda tickers: tickers != "", names)


def without_lots(rows: Rows) -> Rows:
    """Brokers list a position's lots below it: marked so, under their day, or under nothing."""
    tickers = rows.written_tickers
    is_marked = rows.means("detail", "lot")
    is_dated = rows.mapped(
        rows.ticker_column, lambda text: not text.isdigit() and looks_like_date(text, rows.source)
    )
    is_below = is_dated | (tickers == "") | rows.is_wordy
    positions = (~is_below).cumsum()
    shares = rows.clues("quantities").abs()
    facts = pd.DataFrame({"name": rows.text("name"), "price": rows.clues(*PRICE), "shares": shares})
    above = facts.mask(is_below, axis=0).groupby(positions).transform("first")
    is_alike = is_below & ((labels(rows) == "") | (facts["name"] == above["name"]))
    is_same_price = is_alike & (facts["price"] == above["price"]) & (shares <= above["shares"])
    together = shares.where(is_alike).groupby(positions).transform("sum")
    adds_up = is_alike & ~rows.is_wordy & shares.notna() & np.isclose(together, above["shares"])
    is_part = is_same_price | (adds_up & facts["price"].isna())
    is_lot = is_dated | is_part | (is_marked & tickers.isin(tickers[~is_marked]))
    return rows.without(is_lot, "lots of positions that are counted whole")


def named_totals(rows: Rows) -> pd.Series:
    """The rows that are called a total, and have no price, as a company of that name would."""
    is_label = (rows.is_wordy | (rows.written_tickers == "")) & rows.clues("quantities").isna()
    is_total = rows.means(labels(rows), "total") | (_speaks_of_total(rows) & is_label)
    return is_total & rows.clues(*PRICE).isna()


def _speaks_of_total(rows: Rows) -> pd.Series:
    return rows.mapped(labels(rows), lambda name: words.has_word(name, "total"))


def summing_rows(rows: Rows, weights: pd.Series) -> pd.Series:
    """The rows that are the sum of their neighbours, and are unlike a position in some other way.

    SUM is a stock wherever it is not the sum.
    """
    names, sets = labels(rows), sets_of(rows)
    may_be_ticker = rows.means(names, "total_or_ticker")
    is_called_so = _speaks_of_total(rows)
    lacks_shares = rows.clues("quantities").isna()
    lacks_price = rows.clues(*PRICE).isna()
    is_odd = rows.is_wordy | (rows.written_tickers == "") | (not lacks_shares.all())
    is_cash = names.str.fullmatch(CASH, case=False)
    is_odd &= lacks_shares & ~is_cash
    # A spreadsheet's row of totals may add up the prices too.
    is_suspect = (((may_be_ticker | is_odd) & lacks_price) | is_called_so) & weights.notna()
    is_named = (may_be_ticker | is_called_so) & lacks_price
    # A ticker is in capitals, or written as the others are.
    is_upper = names.str.isupper()
    is_total = may_be_ticker & ~is_upper & (is_upper.mean() >= 0.5) & lacks_price
    for number in sets[is_suspect].unique():
        own = (sets == number) & ~is_total
        if not is_whole(weights[own].sum(), UNNAMED_TOLERANCE):
            columns = (weights.fillna(0), is_suspect, is_named, is_cash)
            arrays = [column[own].to_numpy() for column in columns]
            # A position may equal its neighbour, so a group of one counts only among other groups.
            sure, likely = _sums(2, *arrays), _sums(1, *arrays)
            is_paired = 1 < likely.sum() == (~likely & ~is_cash[own]).sum()
            is_total[own] = likely if likely[sure].all() and (sure.any() or is_paired) else sure
    return is_total


def _sums(fewest: int, values: Floats, is_suspect: Mask, is_named: Mask, is_cash: Mask) -> Mask:
    is_total = np.zeros(len(values), dtype=bool)
    suspects = np.flatnonzero(is_suspect)
    for row in suspects:
        others = np.flatnonzero(~is_total)
        above = others[others < row]
        below = others[others > row]
        last_total = max(np.flatnonzero(is_total), default=-1)
        next_suspect = min(suspects[suspects > row], default=len(values))
        runs = (
            above,
            above[above > last_total],
            below[below < next_suspect],
            below[(below < next_suspect) & ~is_cash[below]],
            others[others != row],
        )
        tolerance = _NAMED_TOLERANCE if is_named[row] else UNNAMED_TOLERANCE
        is_total[row] = values[row] != 0 and any(
            len(run) >= fewest and np.isclose(values[run].sum(), values[row], rtol=tolerance)
            for run in runs
        )
    return is_total


def natures(rows: Rows) -> pd.Series:
    """`cash`, `derivative`, `bond`, `no ticker` or `other`; empty for a stock."""
    typed = words.columns(rows.header, "security_type", "asset_class")
    vaguely_typed = words.columns(rows.header, "vague_type")
    has_no_ticker = rows.written_tickers == ""
    # Such as `Pending Activity`. A single word may be a ticker.
    is_cash = rows.means(labels(rows), "cash_word") & labels(rows).str.contains(" ")
    is_cash |= has_no_ticker & labels(rows).str.fullmatch(CASH, case=False)
    exported = is_export(rows)
    evidence = [
        _are_options(rows).map({True: "derivative"}),
        *(rows.mapped(column, _by_type) for column in typed),
        *(rows.mapped(column, _by_last_word) for column in vaguely_typed),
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
