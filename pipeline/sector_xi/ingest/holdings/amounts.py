"""The numbers in a holdings file's columns, and how they bear on each other."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa

from sector_xi.arrays import Floats, Mask
from sector_xi.errors import InputError
from sector_xi.ingest.files.numbers import looks_numeric, parse_numbers
from sector_xi.ingest.files.ticker_rows import TickerRows
from sector_xi.ingest.holdings import vocabulary as terms

_PLAIN = re.compile(r"-?\d+(\.\d+)?")
_MAGNITUDE = re.compile(r"(?<=\d) ?(k|m|b|bn|t)$", re.IGNORECASE)
_ROWS_COMPARED = 200
# Prices are rounded, and may be a moment older than the values.
_PRODUCT_TOLERANCE = 0.01


def has_number(rows: TickerRows, column: int | None) -> Mask:
    """Which cells of a column are numbers."""
    if column is None:
        return np.zeros(len(rows.cells), dtype=bool)
    codes, texts = pd.factorize(rows.cells[column])
    return np.array(list(map(is_number, texts.tolist())), dtype=bool)[codes]


def is_number(text: str) -> bool:
    """Such as `12`, `$1,200.50`, `63.8B` and `<0.01%`."""
    is_plain = _PLAIN.fullmatch(text) is not None
    return is_plain or looks_numeric(_MAGNITUDE.sub("", text).removeprefix("<"))


def numbers(rows: TickerRows, column: int) -> Floats:
    """A column's numbers, with NaN for any other cell."""
    # Funds print their smallest holdings as <0.01%.
    texts = ["0" if text.startswith("<") else text for text in rows.texts(column)]
    cells = [pa.array(texts, pa.string(), mask=~has_number(rows, column))]
    return parse_numbers(cells, rows.table, rows.place, magnitudes=True).values


def numbers_if_clear(rows: TickerRows, column: int | None) -> Floats:
    """For a column that only serves as a check, and so must not stop the reading."""
    try:
        return np.full(len(rows.cells), np.nan) if column is None else numbers(rows, column)
    except InputError:
        return np.full(len(rows.cells), np.nan)


def numeric_columns(rows: TickerRows, *meanings: str) -> list[int]:
    """The columns with these meanings that hold any number, best first."""
    found = terms.columns(rows.header, terms.keys(*meanings))
    return [i for i in found if i != rows.ticker_column and has_number(rows, i).any()]


def numeric_column(rows: TickerRows, meaning: str) -> int | None:
    """The best of `numeric_columns`."""
    return next(iter(numeric_columns(rows, meaning)), None)


def is_whole(total: float, tolerance: float = 0.02) -> bool:
    """Whether weights with this sum make up a portfolio, in percent or in decimals."""
    return bool(np.isclose(total, [1, 100], rtol=tolerance).any())


def are_equal(values: Floats, products: Floats) -> Mask:
    """Where a value is, but for its sign and for rounding, a quantity times a price."""
    is_close = np.isclose(np.abs(values), np.abs(products), rtol=_PRODUCT_TOLERANCE)
    return np.asarray(is_close & (values != 0))


def products(rows: TickerRows) -> dict[int, set[int]]:
    """The columns that are the product of two others on most rows, each with its factors."""
    sample = rows.only(np.arange(len(rows.cells)) < _ROWS_COMPARED)
    columns = [i for i in range(len(rows.header)) if has_number(sample, i).any()]
    found = {i: numbers_if_clear(sample, i) for i in columns if i != rows.ticker_column}
    found = {i: one for i, one in found.items() if np.isfinite(one).any()}
    # A multiplier or an exchange rate of 1 would make a product of any column that is there twice.
    found = {i: one for i, one in found.items() if np.nanmedian(one) != 1}
    factors: dict[int, set[int]] = {}
    for one, other in combinations(found, 2):
        product = found[one] * found[other]
        for column in found.keys() - {one, other}:
            compared = np.count_nonzero(np.nan_to_num(product * found[column]))
            if are_equal(found[column], product).sum() > compared / 2:
                factors.setdefault(column, set()).update((one, other))
    return factors
