"""Tell positions from the other rows of their table: lots and totals."""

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
_UNNAMED_TOLERANCE = 0.001


def is_whole(total: float, tolerance: float = 0.02) -> bool:
    """Whether weights with this sum make up a portfolio, in percent or in decimals."""
    return bool(np.isclose(total, [1, 100], rtol=tolerance).any())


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
    names = labels(rows)
    is_exactly = names.isin([name for name in names.unique() if words.means(name, "total")])
    is_label = rows.is_wordy | (rows.written_tickers == "")
    is_total = is_exactly | (_says_total(names) & is_label & rows.clues("quantities").isna())
    return is_total & rows.clues(*PRICE).isna()


def _says_total(names: pd.Series) -> pd.Series:
    return names.isin([name for name in names.unique() if words.has_word(name, "total")])


def summing_rows(rows: Rows, weights: pd.Series, sets: pd.Series) -> pd.Series:
    """The rows that are the sum of their neighbours, and are unlike a position in some other way.

    `sets` numbers the portfolios and dates. SUM is a stock wherever it is not the sum.
    """
    names = labels(rows)
    may_be_ticker = names.isin([n for n in names.unique() if words.means(n, "total_or_ticker")])
    lacks_shares = rows.clues("quantities").isna()
    lacks_price = rows.clues(*PRICE).isna()
    is_named = may_be_ticker | _says_total(names)
    is_odd = rows.is_wordy | (rows.written_tickers == "") | (not lacks_shares.all())
    is_odd &= lacks_shares & ~names.str.fullmatch(CASH, case=False)
    is_suspect = (is_named | is_odd) & lacks_price & weights.notna()
    # A ticker is in capitals, or written as the others are.
    is_upper = names.str.isupper()
    is_total = may_be_ticker & ~is_upper & (is_upper.mean() >= 0.5) & lacks_price
    for number in sets[is_suspect].unique():
        own = (sets == number) & ~is_total
        if not is_whole(weights[own].sum(), _UNNAMED_TOLERANCE):
            columns = (weights.fillna(0), is_suspect, is_named)
            is_total[own] = _sums_among(*(column[own].to_numpy() for column in columns))
    return is_total


def _sums_among(values: Floats, is_suspect: Mask, is_named: Mask) -> Mask:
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
            others[others != row],
        )
        tolerance = _NAMED_TOLERANCE if is_named[row] else _UNNAMED_TOLERANCE
        is_total[row] = values[row] != 0 and any(
            len(run) > 1 and np.isclose(values[run].sum(), values[row], rtol=tolerance)
            for run in runs
        )
    return is_total
