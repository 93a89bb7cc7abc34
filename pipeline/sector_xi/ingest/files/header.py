"""Find where a dated table's titles end and its rows begin."""

from dataclasses import dataclass

from sector_xi.ingest.files import vocabulary
from sector_xi.ingest.files.dates import epoch_seconds, looks_like_date
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric
from sector_xi.ingest.files.tables import Table

# An unnamed date column is looked for this far from either edge.
_EDGE = 12
_CLEAR_HEADINGS = (*vocabulary.headings("date"), "time")


@dataclass(frozen=True)
class Header:
    rows: list[list[str]]
    """The rows above the data that are not empty, nearest first."""
    first_row: int
    date_column: int
    sample: list[list[str]]
    """The first rows of data."""
    ticker_row: list[str] | None = None
    """The row that `read.*.ticker_row` names."""

    @property
    def titles(self) -> str:
        return " ".join(cell for row in self.rows[1:] for cell in row)

    @property
    def width(self) -> int:
        named = (i for row in self.rows[:3] for i, cell in enumerate(row) if cell)
        return max(max(named, default=0), self.date_column) + 1

    def holds_text(self, column: int) -> bool:
        cells = [row[column] for row in self.sample if not looks_missing(row[column])]
        return bool(cells) and not any(map(looks_numeric, cells))


def find_header(table: Table) -> Header | None:
    """None where no column holds dates."""
    found = _named_dates(table) or _unnamed_dates(table) or _unnamed_epoch_times(table)
    if found is None:
        return None
    column, dated = found
    head = table.head

    def has_number(row: int) -> bool:
        return any(looks_numeric(cell) for i, cell in enumerate(head[row]) if cell and i != column)

    # A title may hold a date too, but no number beside it.
    first = next((row for row in dated if has_number(row)), dated[-1])
    while first > 0 and (first - 1 in dated or not any(head[first - 1])):
        first -= 1
    above = [row for row in reversed(head[:first]) if any(row)]
    if len(above) > 1 and vocabulary.is_units_row(above[0]):
        del above[0]
    # A row with a mistyped date is data, to be refused later, and not a header.
    while len(above) > 1 and above[0][column][:1].isdigit() and has_number(head.index(above[0])):
        first = head.index(above.pop(0))
    if above and above[0][column] and vocabulary.key(above[0][column]) not in vocabulary.DATE:
        sample = head[dated[-1]]
        if column == 0 and sample[-1] and not above[0][-1] and all(above[0][:-1]):
            # R's write.table leaves out the header of the row names.
            above[0][:] = ["", *above[0][:-1]]
    chosen = table.source.options.ticker_row
    if chosen is not None and chosen > first:
        setting = table.source.setting("ticker_row")
        raise table.source.error(f"{setting} is {chosen}, but the header ends at row {first}.")
    rows = [head[row] for row in dated if row >= first][:30]
    return Header(above, first, column, rows, head[chosen - 1] if chosen else None)


def _dated_rows(table: Table, column: int, below: int, counts: bool) -> list[int]:
    rows = range(below + 1, len(table.head))
    return [row for row in rows if looks_like_date(table.head[row][column], table.source, counts)]


def _named_dates(table: Table) -> tuple[int, list[int]] | None:
    source, chosen = table.source, table.source.options.date_column
    for number, row in enumerate(table.head):
        if sum(map(bool, row)) < 2 and number > 2:
            continue
        if chosen:
            columns = [i for i, cell in enumerate(row) if cell.casefold() == chosen.casefold()]
        else:
            keys = [
                vocabulary.key(cell) if cell[:1].isalpha() or "<" in cell else "" for cell in row
            ]
            columns = [keys.index(name) for name in vocabulary.DATE if name in keys]
        for column in columns:
            is_clear = bool(chosen) or vocabulary.key(row[column]) in _CLEAR_HEADINGS
            if dated := _dated_rows(table, column, number, counts=is_clear or column < 3):
                return column, dated
    if chosen:
        raise source.error(
            f"has no column {chosen!r} with dates ({source.setting('date_column')})."
        )
    return None


def _unnamed_dates(table: Table) -> tuple[int, list[int]] | None:
    width = len(table.head[0]) if table.head else 0
    columns = sorted({*range(min(_EDGE, width)), *range(max(0, width - _EDGE), width)})
    candidates = [(column, _dated_rows(table, column, -1, counts=False)) for column in columns]
    return max(
        (candidate for candidate in candidates if _is_mostly_dates(table, *candidate)),
        key=lambda candidate: len(candidate[1]),
        default=None,
    )


def _is_mostly_dates(table: Table, column: int, dated: list[int]) -> bool:
    """A stray number can pass for a date; a column of dates has few other cells, notes aside."""
    if not dated:
        return False
    filled = [row for row in range(dated[0], len(table.head)) if table.head[row][column]]
    among = sum(row <= dated[-1] for row in filled)
    return len(dated) >= max(among / 2, len(filled) / 4)


def _unnamed_epoch_times(table: Table) -> tuple[int, list[int]] | None:
    """Volumes have as many digits, but are not all whole quarters of an hour."""
    rows = [number for number, row in enumerate(table.head) if any(row)][1:]
    for column in range(len(table.head[0]) if len(rows) > 1 else 0):
        seconds = [epoch_seconds(table.head[row][column]) for row in rows]
        if all(one is not None and one % 900 == 0 for one in seconds):
            return column, rows
    return None
