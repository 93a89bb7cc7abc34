"""Explain two values for one stock and day.

Most often the layout was misunderstood, and keeping the first or last value would hide that. So
`duplicates` is advised only when nothing else can be the cause.
"""

from dataclasses import dataclass

import numpy as np

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.cells import Origin
from sector_xi.ingest.files.dates import looks_like_date
from sector_xi.ingest.files.layout import in_doubt
from sector_xi.ingest.files.numbers import looks_numeric
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import distinct

_MOST_CLASSES = 60
_DAYS_OF_ANOTHER_DOWNLOAD = 3


@dataclass(frozen=True)
class Conflict:
    name: str
    day: np.datetime64
    cells: list[tuple[float, Origin, int]]
    """Two different values, each with its origin and its position there."""
    days: int
    """On how many days this stock has a conflict."""
    is_widespread: bool


def conflict_error(conflict: Conflict, source: Source) -> InputError:
    places = "; ".join(
        f"{value!r} at {origin.table.source.name}, {origin.place(position)}"
        for value, origin, position in conflict.cells
    )
    found = f"{conflict.name} has different values on {conflict.day}: {places}."
    (_, origin, first), (_, other, second) = conflict.cells
    (series, row), (other_series, other_row) = origin.locate(first), other.locate(second)
    if origin.table is not other.table:
        error = _between_files(conflict, found, origin, source)
    elif series.value_column != other_series.value_column:
        error = _between_columns(conflict, found, origin, source)
    else:
        error = _between_rows(conflict, found, origin, (row, other_row), source)
    advice = f"Remove one, or set {source.setting('duplicates')} to first or last."
    return error or source.error(f"{found} {advice}")


def _between_files(
    conflict: Conflict, found: str, origin: Origin, source: Source
) -> InputError | None:
    layout = origin.layout
    is_named_by_file = conflict.name == words.ticker_from_file_name(origin.table.source.name)
    if conflict.is_widespread and layout.ticker_column is None and not is_named_by_file:
        problem = (
            f"the files have the same headings over different numbers, so the headings are hardly "
            f"stocks ({found[:-1]}). If they are downloads of the same stocks, keep one. "
            "Otherwise each file is one stock, named by the file."
        )
        return in_doubt(source, problem, layout.headings, "value_column")
    if conflict.days >= _DAYS_OF_ANOTHER_DOWNLOAD and layout.kind != "returns":
        return source.error(
            f"{found} The files differ on {conflict.days} days, as two downloads do that were "
            "adjusted at different times. Joining them would make a false return, so keep one."
        )
    return None


def _between_columns(conflict: Conflict, found: str, origin: Origin, source: Source) -> InputError:
    head = origin.table.head
    rows = [
        f"row {head.index(row) + 1} has {name_some(filter(None, row[1:]), 3)}"
        for row in reversed(origin.header.rows[:6])
        if any(row[1:])
    ]
    if not conflict.is_widespread or len(rows) < 2:
        return source.error(f"{found} Two columns stand for it. Remove or rename one.")
    return source.error(
        f"many columns have the same name, such as {conflict.name}. In the header, "
        f"{'; '.join(rows)}. Set {source.setting('ticker_row')} to the number of the row that "
        "names the stocks."
    )


def _between_rows(
    conflict: Conflict, found: str, origin: Origin, rows: tuple[int, int], source: Source
) -> InputError | None:
    layout, header = origin.layout, origin.header
    columns = [c for c, name in enumerate(layout.headings) if name or c == header.date_column]
    body = origin.table.body(header.first_row, max(header.width, columns[-1] + 1), columns, columns)
    is_intraday, is_unnamed = False, layout.ticker_column is None and source.role != "factors"
    for column in columns:
        texts, codes = distinct(body.columns[column])
        one, other = (texts[codes[row - header.first_row]] for row in rows)
        heading = layout.headings[column]
        if one == other or column == layout.ticker_column:
            continue
        if column == header.date_column:
            is_intraday = True
        elif words.key(heading) in words.CODE and layout.ticker_column is not None:
            return source.error(
                f"{found} These are two securities, with the {heading} {one} and {other}. Set "
                f"{source.setting('ticker_column')} to {heading!r}."
            )
        elif _holds_classes(heading, texts, len(codes), source) and not (
            is_unnamed and conflict.is_widespread
        ):
            counts = np.bincount(codes)
            by_use = [texts[code] for code in np.argsort(-counts, kind="stable") if texts[code]]
            best = words.find(by_use, (*words.ADJUSTED, *words.RETURN, *words.CLOSE)) or 0
            example = ";".join(
                filter(None, [source.options.keep_rows, f"{heading}={by_use[best]}"])
            )
            return source.error(
                f"{found} The rows differ in {heading}, which is {name_some(by_use)}. Choose the "
                f"rows to read: set {source.setting('keep_rows')} to, for example, {example!r}."
            )
    if not conflict.is_widespread:
        return None
    between = origin.is_read[min(rows) - origin.first_row : max(rows) - origin.first_row]
    if layout.is_wide and not between.all() and not source.options.keep_rows:
        gap = origin.table.place(min(rows) + int(between.argmin()))
        return source.error(f"{found} It holds several tables, split at {gap}. Save them apart.")
    if is_intraday:
        return source.error(f"{found} It has several times a day. Save one row a day, the close.")
    problem = (
        f"most dates stand in several rows ({conflict.day} at {origin.table.place(rows[0])} and "
        f"{origin.table.place(rows[1])}), and it is not clear what tells those apart."
    )
    return in_doubt(source, problem, layout.headings, "ticker_column", "value_column")


def _holds_classes(heading: str, texts: list[str], rows: int, source: Source) -> bool:
    """A few labels or codes that recur, such as an exchange, an issue number or a weighting."""
    filled = [text for text in texts if text]
    if len(filled) > min(_MOST_CLASSES, max(2, rows / 3)) or looks_like_date(filled[0], source):
        return False
    if not any(map(looks_numeric, filled)):
        return True
    is_code = all(text.isalnum() and len(text) <= 3 for text in filled)
    return is_code and len(filled) <= rows / 3 and words.key(heading) not in words.FIELDS
