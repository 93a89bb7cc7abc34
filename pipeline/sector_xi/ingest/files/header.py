"""Find a dated table in a file: its column of dates, its first row, and the header above that."""

from dataclasses import dataclass

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import epoch_seconds, looks_like_date
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric
from sector_xi.ingest.files.tables import Table

# An unnamed date column is looked for this far from either edge.
_EDGE = 12
_SAMPLE_ROWS = 30


@dataclass(frozen=True)
class Header:
    rows: list[list[str]]
    """The rows above the data that are not empty, nearest first."""
    first_row: int
    date_column: int
    sample: list[list[str]]
    """The first rows of data."""
    ticker_row: list[str] | None
    """The row that `read.*.ticker_row` names."""

    @property
    def titles(self) -> str:
        return " ".join(cell for row in self.rows[1:] for cell in row)

    @property
    def width(self) -> int:
        named = (i for row in self.rows[:3] for i, cell in enumerate(row) if cell)
        return max(max(named, default=0), self.date_column) + 1

    def named(self, row: list[str]) -> list[int]:
        """The columns, but for the dates, to which a header row gives a name."""
        return [column for column, cell in enumerate(row) if cell and column != self.date_column]

    def cells(self, column: int) -> list[str]:
        """A column's first cells that are not missing."""
        return [row[column] for row in self.sample if not looks_missing(row[column])]

    def holds_text(self, column: int) -> bool:
        cells = self.cells(column)
        return bool(cells) and not any(map(looks_numeric, cells))


def find_header(table: Table) -> Header | None:
    """None where no column holds dates."""
    found = _named_dates(table) or _unnamed_dates(table) or _unnamed_epoch_times(table)
    if found is None:
        return None
    column, dated = found
    head = table.head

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
    lacks_last = above and all(above[0][:-1]) and not above[0][-1] and head[dated[-1]][-1]
    if lacks_last and column == 0 and not words.means(above[0][0], "dates"):
        # R's write.table leaves out the heading of the row names.
        above[0][:] = ["", *above[0][:-1]]
    chosen = table.source.options.ticker_row
    if chosen is not None and chosen > first:
        setting = table.source.setting("ticker_row")
        raise table.source.error(f"{setting} is {chosen}, but the header ends at row {first}.")
    sample = [head[row] for row in dated if row >= first][:_SAMPLE_ROWS]
    return Header(above, first, column, sample, head[chosen - 1] if chosen else None)


def require_header(table: Table) -> Header:
    """As `find_header`, but says why there is none."""
    header = find_header(table)
    source = table.source
    if header is not None and header.rows:
        return header
    if header is None and sum(map(any, table.head)) < 2:
        raise source.no_data("has a header and no rows.")
    if any(sum(looks_like_date(cell, source) for cell in row[:9]) > 2 for row in table.head):
        raise source.error("the dates run across the columns. Save it with a row for each date.")
    if header is not None:
        raise source.error("has no header row. Add one that names the columns.")
    start = "; ".join(name_some(filter(None, row), 8) for row in table.head[:3] if any(row))
    problem = (
        f"no column of dates was found; it starts: {start[:300]}. "
        f"Set {source.setting('date_column')} and {source.setting('date_format')}."
    )
    # Prices whose dates cannot be read must not be skipped as a stray file.
    has_numbers = any(looks_numeric(cell) for row in table.head[1:] for cell in row)
    top = [cell for row in table.head[:3] for cell in row]
    is_data = has_numbers and words.columns(top, "dates") and words.columns(top, "fields")
    raise source.error(problem) if is_data else source.no_data(problem)


def _dated_rows(table: Table, column: int, below: int, counts: bool) -> list[int]:
    rows = range(below + 1, len(table.head))
    return [row for row in rows if looks_like_date(table.head[row][column], table.source, counts)]


def _named_dates(table: Table) -> tuple[int, list[int]] | None:
    chosen = table.source.options.date_column
    for number, row in enumerate(table.head):
        if sum(map(bool, row)) < 2 and number > 2:
            continue
        texts = [cell if cell[:1].isalpha() or "<" in cell else "" for cell in row]
        named = [i for i, cell in enumerate(row) if chosen and cell.casefold() == chosen.casefold()]
        for column in named if chosen else words.columns(texts, "dates"):
            is_clear = chosen or words.means(row[column], "date") or row[column].lower() == "time"
            if dated := _dated_rows(table, column, number, counts=bool(is_clear) or column < 3):
                return column, dated
    if chosen:
        setting = table.source.setting("date_column")
        raise table.source.error(f"has no column {chosen!r} with dates ({setting}).")
    return None


def _unnamed_dates(table: Table) -> tuple[int, list[int]] | None:
    """A stray number can pass for a date; a column of dates has few other cells, notes aside."""
    columns = range(len(table.head[0]))
    found = []
    for column in sorted({*columns[:_EDGE], *columns[-_EDGE:]}):
        if dated := _dated_rows(table, column, -1, counts=False):
            filled = [row for row in range(dated[0], len(table.head)) if table.head[row][column]]
            if len(dated) >= max(sum(row <= dated[-1] for row in filled) / 2, len(filled) / 4):
                found.append((column, dated))
    return max(found, key=lambda candidate: len(candidate[1]), default=None)


def _unnamed_epoch_times(table: Table) -> tuple[int, list[int]] | None:
    """Volumes have as many digits, but are not all whole quarters of an hour."""
    rows = [number for number, row in enumerate(table.head) if any(row)][1:]
    for column in range(len(table.head[0]) if len(rows) > 1 else 0):
        seconds = (epoch_seconds(table.head[row][column]) for row in rows)
        if all(one is not None and one % 900 == 0 for one in seconds):
            return column, rows
    return None
