"""Find a dated table in a file: its column of dates, the header above, and the rows that belong."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.arrays import Ints, Mask
from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import epoch_seconds, looks_like_date
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Body, Table, where
from sector_xi.market.names import key

# An unnamed date column is looked for this far from either edge.
_EDGE = 12
_SAMPLE_ROWS = 30
_MOST_NOTES = 5000


@dataclass(frozen=True)
class DatedTable:
    """A file's table with a column of dates. Its rows count from the first below the header."""

    file: Table
    header: list[list[str]]
    """The rows above the data that are not empty, nearest first."""
    first_row: int
    date_column: int
    sample: list[list[str]]
    """The first rows of data."""
    ticker_row: list[str] | None
    """The row that the setting of this name chooses."""

    @property
    def source(self) -> Source:
        return self.file.source

    @property
    def titles(self) -> str:
        return " ".join(cell for row in self.header[1:] for cell in row)

    @property
    def width(self) -> int:
        return max([self.date_column, *(i for row in self.header[:3] for i in self.named(row))]) + 1

    def named(self, row: list[str]) -> list[int]:
        """The columns, but for the dates, to which a header row gives a name."""
        return [column for column, cell in enumerate(row) if cell and column != self.date_column]

    def cells(self, column: int) -> Iterator[str]:
        """A column's first cells that are not missing."""
        return (row[column] for row in self.sample if not looks_missing(row[column]))

    def holds_text(self, column: int) -> bool:
        return any(self.cells(column)) and not any(map(looks_numeric, self.cells(column)))

    def place(self, row: int) -> str:
        return self.file.place(self.first_row + row)

    def body(self, keys: list[int], values: Iterable[int] = ()) -> Body:
        """Whole columns: `keys`, whose cells repeat, and `values`."""
        wanted = sorted({*keys, *values})
        return self.file.body(self.first_row, max(self.width, wanted[-1] + 1), wanted, keys)


def find_dated_table(file: Table) -> DatedTable | None:
    """None where no column holds dates."""
    found = _named_dates(file) or _unnamed_dates(file) or _unnamed_epoch_times(file)
    if found is None:
        return None
    column, dated = found
    head = file.head

    def has_number(row: list[str]) -> bool:
        return any(looks_numeric(cell) for i, cell in enumerate(row) if cell and i != column)

    # A title may hold a date too, but no number beside it.
    first = next((row for row in dated if has_number(head[row])), dated[-1])
    while first > 0 and (first - 1 in dated or not any(head[first - 1])):
        first -= 1
    above = [row for row in reversed(head[:first]) if any(row)]
    if len(above) > 1 and words.is_units_row(above[0]):
        del above[0]
    # A row with a mistyped date is data, to be refused later, and not a header.
    while len(above) > 1 and above[0][column][:1].isdigit() and has_number(above[0]):
        first = head.index(above.pop(0))
    for cells in above if file.source.role != "observations" else ():
        # pandas renames a second `Close` to `Close.1`.
        repeated = {cell[:-2] for cell in cells if cell.endswith(".1")} & {*cells}
        for i, (name, _, count) in enumerate(cell.rpartition(".") for cell in cells):
            if name in repeated and count.isdigit() and not file.source.options.names(cells[i]):
                cells[i] = name
    lacks_last = above and all(above[0][:-1]) and not above[0][-1] and head[dated[-1]][-1]
    if lacks_last and column == 0 and not words.means(above[0][0], "dates"):
        # R's write.table leaves out the heading of the row names.
        above[0][:] = ["", *above[0][:-1]]
    named = file.source.options.ticker_row
    if named is not None and named > first:
        problem = f"read.*.ticker_row is {named}, but the header ends at row {first}."
        raise file.source.error(problem)
    sample = [head[row] for row in dated if row >= first][:_SAMPLE_ROWS]
    return DatedTable(file, above, first, column, sample, head[named - 1] if named else None)


def require_dated_table(file: Table) -> DatedTable:
    """As `find_dated_table`, but says why there is none."""
    table = find_dated_table(file)
    source = file.source
    if table and table.header:
        return table
    if table is None and sum(map(any, file.head)) < 2:
        raise source.no_data("has a header and no rows.")
    if any(sum(looks_like_date(cell, source) for cell in row[:9]) > 2 for row in file.head):
        raise source.error("the dates run across the columns. Save it with a row for each date.")
    if table:
        raise source.error("has no header row. Add one that names the columns.")
    start = "; ".join(name_some(filter(None, row), 8) for row in file.head[:3] if any(row))
    problem = f"no column of dates was found; it starts: {start[:300]}. "
    problem += "Set read.*.date_column and read.*.date_format."
    # Prices whose dates cannot be read must not be skipped as a stray file.
    has_numbers = any(looks_numeric(cell) for row in file.head[1:] for cell in row)
    top = [cell for row in file.head[:3] for cell in row]
    is_data = has_numbers and words.columns(top, "dates") and words.columns(top, "fields")
    raise source.error(problem) if is_data else source.no_data(problem)


def _dated_rows(file: Table, column: int, start: int, counts: bool) -> list[int]:
    rows = range(start, len(file.head))
    return [row for row in rows if looks_like_date(file.head[row][column], file.source, counts)]


def _named_dates(file: Table) -> tuple[int, list[int]] | None:
    chosen = file.source.options.date_column
    for number, row in enumerate(file.head):
        if sum(map(bool, row)) < 2 and number > 2:
            continue
        texts = [cell if cell[:1].isalpha() or "<" in cell else "" for cell in row]
        named = [i for i, cell in enumerate(row) if chosen and cell.casefold() == chosen.casefold()]
        for column in named if chosen else words.columns(texts, "dates"):
            is_clear = chosen or words.means(row[column], "date") or row[column].lower() == "time"
            if dated := _dated_rows(file, column, number + 1, counts=bool(is_clear) or column < 3):
                return column, dated
    if chosen:
        raise file.source.error(f"has no column {chosen!r} with dates (read.*.date_column).")
    return None


def _unnamed_dates(file: Table) -> tuple[int, list[int]] | None:
    """A stray number can pass for a date; a column of dates has few other cells, notes aside."""
    columns = range(len(file.head[0]))
    found = []
    for column in sorted({*columns[:_EDGE], *columns[-_EDGE:]}):
        if dated := _dated_rows(file, column, 0, counts=False):
            filled = [row for row in range(dated[0], len(file.head)) if file.head[row][column]]
            if len(dated) >= max(sum(row <= dated[-1] for row in filled) / 2, len(filled) / 4):
                found.append((column, dated))
    return max(found, key=lambda candidate: len(candidate[1]), default=None)


def _unnamed_epoch_times(file: Table) -> tuple[int, list[int]] | None:
    """Volumes have as many digits, but are not all whole quarters of an hour."""
    rows = [number for number, row in enumerate(file.head) if any(row)][1:]
    for column in range(len(file.head[0]) if len(rows) > 1 else 0):
        seconds = (epoch_seconds(file.head[row][column]) for row in rows)
        if all(one is not None and one % 900 == 0 for one in seconds):
            return column, rows
    return None


def rows_to_read(table: DatedTable, body: Body, columns: list[int], days: Ints) -> Mask:
    """The dated rows of the one table to read. No other row of it may be lost data.

    `columns` are that of the dates, then those of the values. `days` is -1 in a row without a date.
    """
    source = table.source
    advice = "Mend it, or set read.*.date_format."
    dated = days >= 0
    if not dated.any():
        raise source.error(f"no dates were found. {advice}")
    if not dated.all():
        others = body.texts(columns, np.flatnonzero(~dated))
        others = others[(others != "").any(axis=1)]
        has_numbers = where(others[columns[1:]], looks_numeric).any(axis=1)
        start, stop = _chosen_table(table, others[~has_numbers], days)
        dated[:start] = dated[stop:] = False
        last = len(dated) - 1 - int(dated[::-1].argmax())
        others = others.loc[start : stop - 1]
        _refuse_other_headers(table, others.loc[:last])
        labels = others[columns[0]]
        is_closing = (others.index > last) & labels.str.fullmatch(r"\d{4}|\D.*")
        is_note = is_closing & (is_closing.cumsum() <= _MOST_NOTES)
        is_header = labels.map(key).isin(words.ranks("dates"))
        if len(lost := labels[has_numbers[labels.index] & ~is_note & ~is_header]):
            label = lost.iloc[0]
            problem = f"{label!r} is not a date. {advice}" if label else "values have no date."
            raise source.error(problem, table.place(lost.index[0]))
        if skipped := list(map(table.place, others.index)):
            message = f"skipped {len(skipped)} notes or summary rows: {name_some(skipped, 3)}."
            source.remark("skipped_rows", "note", message)
    if overlong := [row for row in body.overlong if dated[row]]:
        problem = "the row has more fields than the header. Is a separator inside a value?"
        raise source.error(problem, table.place(overlong[0]))
    if short := [table.place(row) for row in body.short if dated[row]]:
        message = f"fields missing at the end of {name_some(short, 3)}. Is the file cut off?"
        source.remark("short_rows", "warning", message)
    return dated


def _chosen_table(table: DatedTable, wordy: pd.DataFrame, days: Ints) -> tuple[int, int]:
    """Where the first table, or the one that the user names, starts and stops."""
    source = table.source
    first = ", ".join(cell for row in table.header[1:2] for cell in row if cell)
    found = list(_titled_headers(wordy, days))
    tables = [(first, 0, -1)]
    stops = [*(top for _, top, _ in found[1:]), len(days)]
    for (title, top, row), stop in zip(found, stops, strict=False):
        # A title and a header start a new table, unless its dates carry on from the rows above.
        own = days[row:stop][days[row:stop] >= 0]
        overlaps = len(own) == 0 or np.isin(own, days[:top]).mean() > 0.5
        if overlaps and stop > row + 1 and not (first and title.endswith(first)):
            tables.append((title, top, row))
    number = words.chosen_titles([title for title, _, _ in tables], source)[0]
    titles = [title[:80] for title, _, _ in tables]
    row = tables[number][2]
    stop = tables[number + 1][1] if number + 1 < len(tables) else len(days)
    if number and any(wordy[i][row] != table.header[0][int(i)] for i in wordy.columns[1:]):
        problem = f"the table {titles[number]!r} has other columns than the first."
        raise source.error(f"{problem} Save it as a file of its own.", table.place(row))
    if len(tables) > 1:
        source.understood["table"] = titles[number]
    if len(tables) > 1 and not source.options.table:
        source.remark(
            "other_tables",
            # A closing table of years is no rival to the first.
            "warning" if (days[stop:] >= 0).any() else "note",
            f"holds {len(tables)} tables. Read the first, {titles[0]!r}, and not "
            f"{name_some(map(repr, titles[1:]))}. Set read.*.table to part of a title to choose.",
        )
    return row + 1, stop


def _titled_headers(wordy: pd.DataFrame, days: Ints) -> Iterator[tuple[str, int, int]]:
    """The title, its first row, and the row of each header that has a title above it."""
    title: dict[int, str] = {}
    for row, (label, *headings) in zip(wordy.index, wordy.to_numpy(), strict=True):
        if title and (days[min(title) : row] >= 0).any():
            title = {}
        if title and all(headings[:3]):
            yield " ".join(title.values()), min(title), row
            title = {}
        elif label:
            title[row] = label


def _refuse_other_headers(table: DatedTable, rows: pd.DataFrame) -> None:
    """Files pasted end to end repeat their header, and must repeat it exactly."""
    above = [{row[int(column)].casefold() for row in table.header[:3]} for column in rows.columns]
    names = {cell.casefold() for row in table.header[:3] for cell in row}
    for row, cells in zip(rows.index, rows.to_numpy(), strict=True):
        is_header = words.means(cells[0], "dates")
        for column, text, own in list(zip(rows.columns, cells, above, strict=True))[1:]:
            if text and text.casefold() not in own and (is_header or text.casefold() in names):
                raise table.source.error(
                    f"a second header has other columns than the first: {text!r} in column "
                    f"{int(column) + 1}. Save the parts as separate files in one folder.",
                    table.place(row),
                )
