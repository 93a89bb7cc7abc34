"""Tell blank rows, notes and summaries from lost or misplaced data."""

import re
from collections.abc import Callable

import numpy as np

from sector_xi.arrays import Ints, Mask
from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout import Series
from sector_xi.ingest.files.numbers import looks_numeric
from sector_xi.ingest.files.tables import Body, Table, distinct

_MOST_NOTES = 5000


def check_rows(
    table: Table,
    header: Header,
    body: Body,
    series: list[Series],
    dated: Mask,
    text_at: Callable[[int], str],
) -> None:
    """Rows without a date may be blank, notes or a closing summary, but not lost data."""
    source = table.source
    advice = f"Mend it, or set {source.setting('date_format')}."
    if not dated.any():
        raise source.error(f"no dates were found. {advice}")
    for row in body.overlong:
        if dated[row]:
            problem = "the row has more fields than the header. Is a separator inside a value?"
            raise source.error(problem, table.place(body.first_row + row))
    if short := [table.place(body.first_row + row) for row in body.short if dated[row]]:
        message = f"fields missing at the end of {name_some(short, 3)}. Is the file cut off?"
        source.remark("short_rows", "warning", message)

    undated = np.flatnonzero(~dated)
    if len(undated) == 0:
        return
    filled = np.zeros(len(undated), dtype=bool)
    numeric = np.zeros(len(undated), dtype=bool)
    for one in series:
        texts, codes = distinct(body.columns[one.value_column].take(undated))
        filled |= np.array([bool(text) for text in texts])[codes]
        numeric |= np.array([looks_numeric(text) for text in texts])[codes]
    last = len(dated) - 1 - int(dated[::-1].argmax())
    if len(between := undated[filled & (undated < last)]):
        columns, labels = [one.value_column for one in series], list(map(text_at, between))
        _refuse_other_headers(table, header, body, columns, between, labels)
    skipped: list[str] = []
    for row, has_text, has_number in zip(undated.tolist(), filled, numeric, strict=True):
        text, where = text_at(row), table.place(body.first_row + row)
        closing = row > last and re.fullmatch(r"\d{4}|\D.*", text) and len(skipped) < _MOST_NOTES
        if has_number and not closing and words.key(text) not in words.DATE:
            problem = f"{text!r} is not a date. {advice}" if text else "values have no date."
            raise source.error(problem, where)
        if text or has_text:
            skipped.append(where)
    if skipped:
        message = f"skipped {len(skipped)} notes or summary rows: {name_some(skipped, 3)}."
        source.remark("skipped_rows", "note", message)


def _refuse_other_headers(
    table: Table, header: Header, body: Body, columns: list[int], rows: Ints, labels: list[str]
) -> None:
    """Files pasted end to end repeat their header, and must repeat it exactly."""
    above = [{row[c].casefold() for row in header.rows[:3]} for c in range(len(header.rows[0]))]
    names = set[str]().union(*above) - {""}
    is_header = np.array([words.key(label) in words.DATE for label in labels])
    for column in columns:
        texts, codes = distinct(body.columns[column].take(rows))
        other = np.array([bool(text) and text.casefold() not in above[column] for text in texts])
        moved = np.array([text.casefold() in names for text in texts])
        if (faulty := other[codes] & (is_header | moved[codes])).any():
            raise table.source.error(
                f"a second header has other columns than the first: {texts[codes[faulty][0]]!r} in "
                f"column {column + 1}. Save the parts as separate files in one folder.",
                table.place(body.first_row + int(rows[faulty][0])),
            )
