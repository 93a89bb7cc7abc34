"""A column for each stock or factor, under its name."""

import re
from itertools import combinations

import numpy as np

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import looks_like_date
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout.common import Layout, Series, in_doubt, named_columns
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Table

_PANDAS_BLANK = re.compile(r"Unnamed: \d+")


def wide_layout(table: Table, header: Header) -> Layout:
    source = table.source
    nearest = next((row for row in header.rows if named_columns(row, header)), header.rows[0])
    names = header.ticker_row or _names_row(header, nearest, source)
    filtered = {name.casefold() for name in source.options.wanted_rows()}
    series, skipped, date = [], [], header.date_column
    for column, name in enumerate(names):
        if column == header.date_column or _repeats_dates(nearest, column, header, source):
            date = column
        elif name.casefold() in filtered:
            continue
        elif name and not _PANDAS_BLANK.fullmatch(name) and not header.holds_text(column):
            series.append(Series(name, date, column))
        elif not all(looks_missing(row[column]) for row in header.sample):
            skipped.append(f"{name or 'unnamed'} (column {column + 1})")
    if not series:
        raise source.no_data("has dates, but no named column of numbers.")
    if source.role not in ("factors", "observations") and _is_one_stock(series, header):
        problem = "these seem to be the fields of one stock, under headings that are not known."
        raise in_doubt(source, problem, names, "value_column")
    if skipped:
        message = f"not read, being text or unnamed: {name_some(skipped)}."
        source.remark("skipped_columns", "warning", message)
    named = "" if names is nearest else f", named in row {table.head.index(names) + 1}"
    return Layout(f"wide, a column for each series{named}", names, series)


def _names_row(header: Header, nearest: list[str], source: Source) -> list[str]:
    """The nearest header row, unless it gives each column's currency or field."""
    columns = [
        column
        for column in named_columns(nearest, header)
        if not _repeats_dates(nearest, column, header, source)
    ]

    def label(row: list[str]) -> str:
        return words.key(row[header.date_column])

    def names_each(row: list[str]) -> bool:
        cells = [row[column] for column in columns if not looks_missing(row[column])]
        is_full = sum(bool(row[column]) for column in columns) > 0.75 * len(columns)
        is_distinct = len(set(cells)) > 0.75 * len(cells)
        return is_full and is_distinct and label(row) not in words.ATTRIBUTE_ROW

    candidates = [row for row in header.rows[:6] if names_each(row)]
    if len(columns) > 1:
        candidates = [r for r in candidates if not {r[c] for c in columns} <= words.CURRENCIES]
    if nearest in candidates and label(nearest) in words.DATE:
        return nearest
    if candidates:
        return next((row for row in candidates if label(row) in words.CODE), candidates[0])
    above = [row for row in header.rows[:6] if row is not nearest and named_columns(row, header)]
    if above and len({nearest[column] for column in columns}) <= len(columns) / 2:
        problem = "the header has several rows, and no known field in them."
        raise in_doubt(source, problem, [nearest[column] for column in columns], "value_column")
    return nearest


def _repeats_dates(names: list[str], column: int, header: Header, source: Source) -> bool:
    """Where each series has its own dates, they stand before it, all headed alike."""
    name = re.sub(r"^Unnamed: \d+$|\.\d+$", "", names[column])
    if words.key(name) != words.key(names[header.date_column]):
        return False
    cells = [row[column] for row in header.sample if not looks_missing(row[column])]
    return bool(cells) and all(looks_like_date(cell, source, counts=bool(name)) for cell in cells)


def _is_one_stock(series: list[Series], header: Header) -> bool:
    """Whether the numbers are prices beside their change in percent, or open, high, low, close."""
    if len(series) > 12:
        return False
    columns = [[row[one.value_column] for row in header.sample] for one in series]
    signed = [any("%" in cell for cell in column) for column in columns]
    levels = [
        [_rough_number(cell) for cell in column]
        for column, has_sign in zip(columns, signed, strict=True)
        if not has_sign and all(looks_numeric(cell) and "-" not in cell for cell in column)
    ]
    if any(signed) and len(levels) >= 3:
        return True
    if len(header.sample) < 8 or all(re.fullmatch(r"[A-Z\d.-]{1,5}", one.name) for one in series):
        return False
    return any(_is_bar(np.array(four)) for four in combinations(levels, 4))


def _rough_number(cell: str) -> float:
    """Good enough to compare the cells of one row, which are all written alike."""
    whole, _, fraction = re.sub(r"[^\d.]", "", cell.replace(",", ".")).rpartition(".")
    return float(f"{whole.replace('.', '')}.{fraction}0" if whole else fraction or 0)


def _is_bar(four: np.ndarray) -> bool:
    """Two columns enclose the others every day, and those keep changing places. Stocks do not."""
    low, one, other, high = four[np.argsort(four.mean(axis=1))]
    encloses = (low <= np.minimum(one, other)).all() and (high >= np.maximum(one, other)).all()
    is_narrow = (low > 0).all() and np.median(high / low) < 1.15
    return bool(encloses and is_narrow and np.mean(np.diff(one > other)) > 0.25)
