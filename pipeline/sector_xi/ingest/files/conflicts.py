"""Explain two values for one stock and day.

Most often the layout was misunderstood, and keeping the first or last value would hide that. So
`duplicates` is advised only when nothing else can be the cause.
"""

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.cells import Cells, Origin
from sector_xi.ingest.files.dates import looks_like_date
from sector_xi.ingest.files.numbers import looks_numeric
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import distinct
from sector_xi.market.names import key

_MOST_CLASSES = 60
_DAYS_OF_ANOTHER_DOWNLOAD = 3


def conflict_error(
    cells: pd.DataFrame, parts: list[Cells], is_widespread: bool, source: Source
) -> InputError:
    """`cells` are one stock's on the days of its conflicts, indexed by their place in `parts`."""
    day, name = cells[["date", "ticker"]].iloc[0]
    starts = np.cumsum([0, *(len(part.columns["value"]) for part in parts)])
    two = []
    places = []
    for at, value in cells["value"][cells["date"] == day].drop_duplicates()[:2].items():
        number = starts.searchsorted(np.array(at), "right") - 1
        origin = parts[number].origin
        two.append((origin, *origin.locate(at - starts[number])))
        places.append(
            f"{value!r} at {origin.table.source.name}, {origin.place(at - starts[number])}"
        )
    found = f"{name} has different values on {day:%Y-%m-%d}: {'; '.join(places)}."
    (origin, series, row), (other, other_series, other_row) = two
    layout = origin.layout
    if origin.table is other.table and series.value_column != other_series.value_column:
        return _between_columns(found, name, origin, is_widespread, source)
    if origin.table is other.table:
        error = _by_another_column(found, origin, (row, other_row), is_widespread, source)
        if error or is_widespread:
            return error or _between_rows(found, origin, (row, other_row), source)
    is_named_by_file = name == words.ticker_from_file_name(origin.table.source.name)
    if is_widespread and layout.ticker_column is None and not is_named_by_file:
        problem = (
            f"the files have the same headings over different numbers, so the headings are hardly "
            f"stocks ({found[:-1]}). If they are downloads of the same stocks, keep one. "
            "Otherwise each file is one stock, named by the file."
        )
        return source.in_doubt(problem, layout.headings, "value_column")
    days = cells["date"].nunique()
    is_of_two_files = origin.table is not other.table
    if is_of_two_files and days >= _DAYS_OF_ANOTHER_DOWNLOAD and layout.kind != "returns":
        return source.error(
            f"{found} The files differ on {days} days, as two downloads do that were adjusted at "
            "different times. Joining them would make a false return, so keep one."
        )
    advice = f"Remove one, or set {source.setting('duplicates')} to first or last."
    return source.error(f"{found} {advice}")


def _between_columns(
    found: str, name: str, origin: Origin, is_widespread: bool, source: Source
) -> InputError:
    rows = [
        f"row {origin.table.head.index(row) + 1} has {name_some(filter(None, row[1:]), 3)}"
        for row in reversed(origin.header.rows[:6])
        if any(row[1:])
    ]
    if not is_widespread or len(rows) < 2:
        return source.error(f"{found} Two columns stand for it. Remove or rename one.")
    return source.error(
        f"many columns have the same name, such as {name}. In the header, {'; '.join(rows)}. "
        f"Set {source.setting('ticker_row')} to the number of the row that names the stocks."
    )


def _by_another_column(
    found: str, origin: Origin, rows: tuple[int, int], is_widespread: bool, source: Source
) -> InputError | None:
    """Two rows may differ in their security, in a class such as the exchange, or in the time."""
    layout = origin.layout
    header = origin.header
    columns = [*header.named(layout.headings), header.date_column]
    body = origin.table.body(
        header.first_row, max(header.width, max(columns) + 1), columns, columns
    )
    lacks_tickers = layout.ticker_column is None and source.role != "factors" and is_widespread
    for column in columns:
        texts, codes = distinct(body.columns[column])
        one, other = (texts[codes[row - header.first_row]] for row in rows)
        heading = layout.headings[column]
        if one == other or column == layout.ticker_column:
            continue
        if column == header.date_column:
            problem = "It has several times a day. Save one row a day, the close."
            return source.error(f"{found} {problem}") if is_widespread else None
        if words.means(heading, "codes") and layout.ticker_column is not None:
            return source.error(
                f"{found} These are two securities, with the {heading} {one} and {other}. Set "
                f"{source.setting('ticker_column')} to {heading!r}."
            )
        if not lacks_tickers and _holds_classes(heading, texts, len(codes), source):
            by_use = [texts[i] for i in np.argsort(-np.bincount(codes), kind="stable") if texts[i]]
            best = by_use[words.find(by_use, "adjusted", "returns", "close") or 0]
            example = ";".join(filter(None, [source.options.keep_rows, f"{heading}={best}"]))
            return source.error(
                f"{found} The rows differ in {heading}, which is {name_some(by_use)}. Choose the "
                f"rows to read: set {source.setting('keep_rows')} to, for example, {example!r}."
            )
    return None


def _between_rows(found: str, origin: Origin, rows: tuple[int, int], source: Source) -> InputError:
    first_row = origin.header.first_row
    between = origin.is_read[min(rows) - first_row : max(rows) - first_row]
    if origin.layout.is_wide and not between.all() and not source.options.keep_rows:
        gap = origin.table.place(min(rows) + int(between.argmin()))
        return source.error(f"{found} It holds several tables, split at {gap}. Save them apart.")
    problem = (
        f"most dates stand in several rows (one at {' and '.join(map(origin.table.place, rows))}), "
        "and it is not clear what tells those apart."
    )
    return source.in_doubt(problem, origin.layout.headings, "ticker_column", "value_column")


def _holds_classes(heading: str, texts: list[str], rows: int, source: Source) -> bool:
    """A few labels or codes that recur, such as an exchange, an issue number or a weighting."""
    filled = [text for text in texts if text]
    if len(filled) > min(_MOST_CLASSES, max(2, rows / 3)) or looks_like_date(filled[0], source):
        return False
    if not any(map(looks_numeric, filled)):
        return True
    is_code = all(text.isalnum() and len(text) <= 3 for text in filled)
    return is_code and len(filled) <= rows / 3 and key(heading) not in words.FIELDS
