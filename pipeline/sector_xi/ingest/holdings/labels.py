"""Tell positions from the other rows of their table: notes, subheadings, lots and totals."""

import re

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import looks_like_date
from sector_xi.ingest.files.numbers import looks_missing
from sector_xi.ingest.files.ticker_rows import TickerRows
from sector_xi.ingest.holdings import vocabulary as terms
from sector_xi.ingest.holdings.amounts import has_number, is_whole, numeric_column
from sector_xi.market.names import CASH, canonical_ticker

_PROSE = re.compile(r"(?!.* equity$)\S+\s+\S+\s+\S", re.IGNORECASE)
_SYMBOL = r"[^a-z]+|[^A-Z ]+|.* Equity"
_LETTERS = re.compile("[A-Z]+|na|nat")
_WORD = re.compile(r"[^\W\d_]{5}")
# A total that is called one may allow for rounding. Any other must be exact.
_NAMED_TOLERANCE = 0.02
_UNNAMED_TOLERANCE = 0.001


def own_tickers(rows: TickerRows) -> pd.Series:
    """The tickers as written, and empty for a dash or `n/a`. NA, NAN and NAT are stocks."""
    return rows.mapped(
        rows.ticker_column, lambda t: "" if looks_missing(t) and not _LETTERS.fullmatch(t) else t
    )


def labels(rows: TickerRows) -> pd.Series:
    """What each row is called: its ticker, or else its name."""
    tickers = own_tickers(rows)
    names = rows.mapped(terms.find(rows.header, "name"), lambda t: "" if looks_missing(t) else t)
    return tickers.where(tickers != "", names)


def without_notes(rows: TickerRows, titles: pd.Series) -> tuple[TickerRows, pd.Series]:
    """The rows that may be positions, and the subheading or title above each."""
    tickers = own_tickers(rows)
    filled = (rows.cells != "").sum(axis=1)
    has_numbers = np.any([has_number(rows, i) for i in range(len(rows.header))], axis=0)
    is_prose = rows.mapped(rows.ticker_column, lambda text: bool(_PROSE.match(text)))
    # Beside one other column, a single word may be a stock whose weight was forgotten.
    may_be_title = tickers.str.contains(" ") | (len(rows.header) > 2)
    is_text = (tickers == "") | is_prose | (may_be_title & _is_wordy(rows) & has_numbers.any())
    is_note = is_text & (filled <= 2) & ~has_numbers | tickers.str.contains("^#|: ")
    # A fund's export has labels and values, such as a date, between its blocks.
    is_note |= is_text & (filled <= 2) & (filled < len(rows.header) / 3) & ~_has_amount(rows)

    first_cells = rows.cells[filled == 1].max(axis=1)
    is_heading = first_cells.map(_is_subheading).astype(bool) | is_note[first_cells.index]
    headings = first_cells[is_heading & (len(rows.header) > 2)].reindex(titles.index)
    titles = headings.groupby((titles != titles.shift()).cumsum()).ffill().fillna(titles)
    is_note |= headings.notna()
    return rows.without(is_note.to_numpy(), "rows without a ticker"), titles


def _has_amount(rows: TickerRows) -> Mask:
    """Such as a broker's row of cash, which has a label and a value only."""
    columns = terms.columns(rows.header, terms.keys("weight", "value", "vague_value"))
    found = [has_number(rows, column) for column in (None, *columns)]
    return np.asarray(np.any(found, axis=0))


def _is_subheading(text: str) -> bool:
    nature = terms.nature_of_type(text, whole=True)
    is_class = nature != "" and len(text) > len("CASH")
    return is_class or words.key(text) in terms.keys("stock_title")


def _is_wordy(rows: TickerRows) -> Mask:
    """The tickers that read like words, among others that do not."""

    def reads_like_words(text: str) -> bool:
        has_spaces = " " in canonical_ticker(text)
        return bool(_WORD.search(text)) and (has_spaces or not text.isupper())

    wordy = rows.mapped(rows.ticker_column, reads_like_words).to_numpy(dtype=bool)
    is_symbol = ~wordy & own_tickers(rows).str.fullmatch(_SYMBOL).to_numpy(dtype=bool)
    return np.asarray(wordy & (is_symbol.sum() >= min(wordy.sum(), len(wordy) / 4)))


def without_lots(rows: TickerRows) -> TickerRows:
    """Brokers list a position's lots below it, marked so or under the day of their purchase."""
    source = rows.table.source
    detail = terms.find(rows.header, "detail")
    is_lot = rows.mapped(detail, lambda text: words.key(text) in terms.keys("lot"))
    tickers = rows.cells[rows.ticker_column]
    is_lot &= tickers.isin(tickers[~is_lot])
    is_lot |= rows.mapped(rows.ticker_column, lambda t: "/" in t and looks_like_date(t, source))
    return rows.without(is_lot.to_numpy(), "lots of positions that are counted whole")


def named_totals(rows: TickerRows) -> Mask:
    """The rows that are called a total, and have no price, as a company of that name would."""
    names = labels(rows)
    says_total = _says_total(names)
    is_exactly = names.isin([n for n in names.unique() if words.key(n) in terms.keys("total")])
    is_label = _is_wordy(rows) | (own_tickers(rows) == "")
    has_quantity = has_number(rows, numeric_column(rows, "quantity"))
    is_total = is_exactly | (says_total & is_label & ~has_quantity)
    return np.asarray(is_total & ~has_number(rows, numeric_column(rows, "price")))


def _says_total(names: pd.Series) -> pd.Series:
    return names.isin([name for name in names.unique() if terms.has_word(name, "total")])


def summing_rows(rows: TickerRows, weights: Floats, sets: Ints) -> Mask:
    """The rows that are the sum of their neighbours, and are unlike a position in some other way.

    `sets` numbers the portfolios and dates. SUM is a stock wherever it is not the sum.
    """
    names = labels(rows)
    maybe = [name for name in names.unique() if words.key(name) in terms.keys("total_or_ticker")]
    quantity = has_number(rows, numeric_column(rows, "quantity"))
    has_price = has_number(rows, numeric_column(rows, "price"))
    is_named = (names.isin(maybe) | _says_total(names)).to_numpy()
    is_odd = _is_wordy(rows) | (own_tickers(rows) == "").to_numpy() | (~quantity & quantity.any())
    is_cash = names.str.fullmatch(CASH, case=False).to_numpy(dtype=bool)
    is_suspect = (is_named | (is_odd & ~quantity & ~is_cash)) & ~has_price & np.isfinite(weights)
    # A ticker is in capitals, or written as the others are.
    is_total = (
        names.isin(maybe).to_numpy() & ~names.str.isupper() & (names.str.isupper().mean() >= 0.5)
    )
    is_total = np.asarray(is_total & ~has_price).copy()
    for number in np.unique(sets[is_suspect]):
        own = np.flatnonzero((sets == number) & ~is_total)
        values = np.nan_to_num(weights[own])
        if not is_whole(values.sum(), _UNNAMED_TOLERANCE):
            is_total[own] = _sums_among(values, is_suspect[own], is_named[own])
    return is_total


def _sums_among(values: Floats, is_suspect: Mask, is_named: Mask) -> Mask:
    is_total = np.zeros(len(values), dtype=bool)
    suspects = np.flatnonzero(is_suspect)
    for row in suspects:
        others = np.arange(len(values))[~is_total]
        above = others[others < row]
        below = others[others > row]
        last_total = max(np.flatnonzero(is_total), default=-1)
        next_suspect = min(suspects[suspects > row], default=len(values))
        runs = (above, above[above > last_total], below[below < next_suspect], [*above, *below])
        tolerance = _NAMED_TOLERANCE if is_named[row] else _UNNAMED_TOLERANCE
        is_total[row] = values[row] != 0 and any(
            len(run) > 1 and np.isclose(values[run].sum(), values[row], rtol=tolerance)
            for run in runs
        )
    return is_total
