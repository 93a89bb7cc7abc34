"""Read any table of numbers, dated or not, as observations for the moment estimators."""

import pandas as pd

from sector_xi.errors import name_some
from sector_xi.ingest.files.containers import data_files
from sector_xi.ingest.files.formats import open_table
from sector_xi.ingest.files.header import find_header
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric, parse_numbers
from sector_xi.ingest.files.panel import read_grid
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Table, distinct
from sector_xi.ingest.files.vocabulary import is_units_row


def read_observations(source: Source) -> pd.DataFrame:
    """Rows by variables, with the values as written."""
    with data_files(source) as files:
        table = open_table(files[0])
        if len(files) == 1 and find_header(table) is None:
            return _undated(table)
    return read_grid(source, None)[0].frame().dropna(how="all")


def _undated(table: Table) -> pd.DataFrame:
    source = table.source
    head = table.head
    counts = [sum(map(looks_numeric, row)) for row in head]
    if max(counts, default=0) == 0:
        raise source.error("holds no numbers.")
    first = next(row for row, count in enumerate(counts) if count > max(counts) / 2)
    while first and counts[first - 1] and all(map(_number_or_gap, head[first - 1])):
        first -= 1
    filled = [cell for cell in head[first] if cell]
    if len(filled) > 1 and _is_counting(filled):
        first += 1
    above = [row for row in head[:first] if any(row) and not is_units_row(row)]
    named = bool(above) and sum(map(bool, above[-1])) >= max(counts) - 1
    names = above[-1] if named else [str(column + 1) for column in range(len(head[0]))]

    columns, skipped = [], []
    for column, name in enumerate(names):
        cells = [row[column] for row in head[first:] if not looks_missing(row[column])]
        numbers = [cell for cell in cells if looks_numeric(cell)]
        row_numbers = len(numbers) > 4 and _is_counting(numbers)
        if name and not row_numbers and (numbers or (named and not cells)):
            columns.append(column)
        elif cells:
            skipped.append(name or f"column {column + 1}")
    if not columns:
        raise source.error("holds no named column of numbers.")
    if skipped:
        source.remark("skipped_columns", "warning", f"taken as labels: {name_some(skipped)}.")

    body = table.body(first, len(names), columns)
    numeric = pd.Series(False, range(len(body.columns[columns[0]])))
    for column in columns:
        texts, codes = distinct(body.columns[column])
        numeric |= pd.Series(list(map(looks_numeric, texts))).to_numpy()[codes]
        if numeric.all():
            break
    rows = numeric.index[numeric].to_numpy()
    if overlong := set(body.overlong) & set(rows.tolist()):
        raise source.error("more fields than the header.", table.place(first + min(overlong)))
    if len(rows) < len(numeric):
        source.remark("skipped_rows", "note", f"{len(numeric) - len(rows)} rows hold no number.")
    values, _ = parse_numbers(
        [body.columns[column].take(rows) for column in columns],
        table,
        lambda at: (
            f"{table.place(first + rows[at % len(rows)])}, column {names[columns[at // len(rows)]]}"
        ),
    )
    return pd.DataFrame(values.reshape(len(columns), -1).T, columns=[names[c] for c in columns])


def _number_or_gap(cell: str) -> bool:
    return looks_numeric(cell) or looks_missing(cell)


def _is_counting(cells: list[str]) -> bool:
    numbers = [str(number) for number in range(len(cells) + 1)]
    return cells in (numbers[:-1], numbers[1:])
