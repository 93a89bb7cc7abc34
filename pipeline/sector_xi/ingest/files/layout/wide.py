"""A column for each stock or factor, under its name."""

import re
from itertools import combinations

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import looks_like_date
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout.common import Layout, Series
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Table
from sector_xi.market.names import key

_PANDAS_BLANK = re.compile(r"Unnamed: \d+")


def wide_layout(table: Table, header: Header) -> Layout:
    """Each series may have its own dates before it."""
    source = table.source
    nearest = next(filter(header.named, header.rows), header.rows[0])
    dates = {i for i in range(len(nearest)) if _holds_dates(nearest, i, header, source)}
    columns = [column for column in header.named(nearest) if column not in dates]
    names = header.ticker_row or _names_row(header, nearest, columns, source)
    filtered = {name.casefold() for name in source.options.wanted_rows()}
    series = []
    skipped = []
    date = header.date_column
    for column, name in enumerate(names):
        if column in dates:
            date = column
        elif name.casefold() in filtered:
            continue
        elif name and not _PANDAS_BLANK.fullmatch(name) and not header.holds_text(column):
            series.append(Series(name, date, column))
        elif header.cells(column):
            skipped.append(f"{name or 'unnamed'} (column {column + 1})")
    if not series:
        raise source.no_data("has dates, but no named column of numbers.")
    if source.role not in ("factors", "observations") and _is_one_stock(series, header):
        problem = "these seem to be the fields of one stock, under headings that are not known."
        raise source.in_doubt(problem, names, "value_column")
    if skipped:
        message = f"not read, being text or unnamed: {name_some(skipped)}."
        source.remark("skipped_columns", "warning", message)
    named = "" if names is nearest else f", named in row {table.head.index(names) + 1}"
    return Layout(f"wide, a column for each series{named}", names, series)


def _names_row(header: Header, nearest: list[str], columns: list[int], source: Source) -> list[str]:
    """The nearest header row, unless it gives each column's currency or field."""

    def is_labelled(row: list[str], meaning: str) -> bool:
        return words.means(row[header.date_column], meaning)

    def names_each(row: list[str]) -> bool:
        cells = [row[column] for column in columns]
        names = [cell for cell in cells if not looks_missing(cell)]
        is_full = sum(map(bool, cells)) > 0.75 * len(cells)
        is_distinct = len(set(names)) > 0.75 * len(names)
        is_currencies = len(cells) > 1 and set(cells) <= set(words.written("currencies"))
        return is_full and is_distinct and not (is_currencies or is_labelled(row, "attribute_row"))

    candidates = list(filter(names_each, header.rows[:6]))
    if nearest in candidates and is_labelled(nearest, "dates"):
        return nearest
    if candidates:
        return next((row for row in candidates if is_labelled(row, "codes")), candidates[0])
    fields = [nearest[column] for column in columns]
    has_other_rows = any(row is not nearest and header.named(row) for row in header.rows[:6])
    if has_other_rows and len(set(fields)) <= len(fields) / 2:
        problem = "the header has several rows, and no known field in them."
        raise source.in_doubt(problem, fields, "value_column")
    return nearest


def _holds_dates(names: list[str], column: int, header: Header, source: Source) -> bool:
    """Columns of dates are all headed alike."""
    name = re.sub(r"^Unnamed: \d+$|\.\d+$", "", names[column])
    is_alike = key(name) == key(names[header.date_column])
    cells = header.cells(column) if is_alike else []
    is_dated = bool(cells) and all(looks_like_date(cell, source, bool(name)) for cell in cells)
    return is_dated or column == header.date_column


def _is_one_stock(series: list[Series], header: Header) -> bool:
    """Whether the numbers are prices beside their change in percent, or open, high, low, close."""
    if len(series) > 12:
        return False
    columns = [[row[one.value_column] for row in header.sample] for one in series]
    levels = [
        [_rough_number(cell) for cell in column]
        for column in columns
        if all(looks_numeric(cell) and not re.search("[-%]", cell) for cell in column)
    ]
    if len(levels) >= 3 and any("%" in cell for column in columns for cell in column):
        return True
    if len(header.sample) < 8 or all(re.fullmatch(r"[A-Z\d.-]{1,5}", one.name) for one in series):
        return False
    return any(_is_bar(np.array(four)) for four in combinations(levels, 4))


def _rough_number(cell: str) -> float:
    """Good enough to compare the cells of one row, which are all written alike."""
    whole, _, fraction = re.sub(r"[^\d.]", "", cell.replace(",", ".")).rpartition(".")
    return float(f"{whole.replace('.', '')}.{fraction}0" if whole else fraction or 0)


def _is_bar(four: Floats) -> bool:
    """Two columns enclose the others every day, and those keep changing places. Stocks do not."""
    low, one, other, high = four[np.argsort(four.mean(axis=1))]
    encloses = (low <= np.minimum(one, other)).all() and (high >= np.maximum(one, other)).all()
    is_narrow = (low > 0).all() and np.median(high / low) < 1.15
    return bool(encloses and is_narrow and np.mean(np.diff(one > other)) > 0.25)
