"""A dated table's rows without a date: blank ones, notes, summaries, further tables, or damage."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Ints, Mask
from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.numbers import looks_numeric
from sector_xi.ingest.files.tables import Body, Table, chosen_titles, where
from sector_xi.market.names import key

_MOST_NOTES = 5000


def rows_to_read(
    table: Table, header: Header, body: Body, columns: list[int], dated: Mask, days: Ints
) -> Mask:
    """The `dated` rows of the one table to read. No other row of it may be lost data.

    `columns` are that of the dates, then those of the values. `days` numbers the rows' dates.
    """
    source = table.source
    advice = f"Mend it, or set {source.setting('date_format')}."

    def place(row: int) -> str:
        return table.place(header.first_row + row)

    if not dated.any():
        raise source.error(f"no dates were found. {advice}")
    if not dated.all():
        others = body.texts(columns, np.flatnonzero(~dated))
        others = others[(others != "").any(axis=1)]
        start, stop = _one_table(table, header, others, dated, days)
        dated[:start] = dated[stop:] = False
        last = len(dated) - 1 - int(dated[::-1].argmax())
        others = others.loc[start : stop - 1]
        _refuse_other_headers(table, header, others.loc[:last])
        labels = others[columns[0]]
        is_closing = (others.index > last) & labels.str.fullmatch(r"\d{4}|\D.*")
        is_note = is_closing & (is_closing.cumsum() <= _MOST_NOTES)
        is_lost = _has_numbers(others) & ~is_note & ~labels.map(key).isin(words.ranks("dates"))
        if is_lost.any():
            label = labels[is_lost].iloc[0]
            problem = f"{label!r} is not a date. {advice}" if label else "values have no date."
            raise source.error(problem, place(labels.index[is_lost][0]))
        if skipped := list(map(place, others.index)):
            message = f"skipped {len(skipped)} notes or summary rows: {name_some(skipped, 3)}."
            source.remark("skipped_rows", "note", message)
    if overlong := [row for row in body.overlong if dated[row]]:
        problem = "the row has more fields than the header. Is a separator inside a value?"
        raise source.error(problem, place(overlong[0]))
    if short := [place(row) for row in body.short if dated[row]]:
        message = f"fields missing at the end of {name_some(short, 3)}. Is the file cut off?"
        source.remark("short_rows", "warning", message)
    return dated


def _has_numbers(rows: pd.DataFrame) -> pd.Series:
    return where(rows.iloc[:, 1:], looks_numeric).any(axis=1)


def _one_table(
    table: Table, header: Header, others: pd.DataFrame, dated: Mask, days: Ints
) -> tuple[int, int]:
    """The rows of the first table, or of the one that the user names."""
    source = table.source
    first = ", ".join(cell for row in header.rows[1:2] for cell in row if cell)
    found = _titled_headers(others[~_has_numbers(others)], dated)
    tables = [(first, 0, -1)]
    stops = [*(top for _, top, _ in found[1:]), len(dated)]
    for (title, top, row), stop in zip(found, stops, strict=False):
        # A title and a header start a new table, unless its dates carry on from the rows above.
        own = days[row:stop][dated[row:stop]]
        overlaps = len(own) == 0 or np.isin(own, days[:top]).mean() > 0.5
        if overlaps and stop > row + 1 and not (first and title.endswith(first)):
            tables.append((title, top, row))
    titles = [title[:80] for title, _, _ in tables]
    number = chosen_titles([title for title, _, _ in tables], source)[0]
    row = tables[number][2]
    stop = tables[number + 1][1] if number + 1 < len(tables) else len(dated)
    if number and any(others[i][row] != header.rows[0][int(i)] for i in others.columns[1:]):
        problem = f"the table {titles[number]!r} has other columns than the first."
        place = table.place(header.first_row + row)
        raise source.error(f"{problem} Save it as a file of its own.", place)
    if len(tables) > 1:
        source.understood["table"] = titles[number]
    if len(tables) > 1 and not source.options.table:
        source.remark(
            "other_tables",
            # A closing table of years is no rival to the first.
            "warning" if dated[stop:].any() else "note",
            f"holds {len(tables)} tables. Read the first, {titles[0]!r}, and not "
            f"{name_some(map(repr, titles[1:]))}. "
            f"Set {source.setting('table')} to part of a title to choose.",
        )
    return row + 1, stop


def _titled_headers(wordy: pd.DataFrame, dated: Mask) -> list[tuple[str, int, int]]:
    """The title, its first row, and the row of each header that has a title above it."""
    found = []
    title: dict[int, str] = {}
    for row, (label, *headings) in zip(wordy.index, wordy.to_numpy(), strict=True):
        if title and dated[min(title) : row].any():
            title = {}
        if title and all(headings[:3]):
            found.append((" ".join(title.values()), min(title), row))
            title = {}
        elif label:
            title[row] = label
    return found


def _refuse_other_headers(table: Table, header: Header, rows: pd.DataFrame) -> None:
    """Files pasted end to end repeat their header, and must repeat it exactly."""
    above = [{row[int(column)].casefold() for row in header.rows[:3]} for column in rows.columns]
    names = {cell.casefold() for row in header.rows[:3] for cell in row}
    for row, cells in zip(rows.index, rows.to_numpy(), strict=True):
        is_header = words.means(cells[0], "dates")
        for column, text, own in list(zip(rows.columns, cells, above, strict=True))[1:]:
            if text and text.casefold() not in own and (is_header or text.casefold() in names):
                raise table.source.error(
                    f"a second header has other columns than the first: {text!r} in column "
                    f"{int(column) + 1}. Save the parts as separate files in one folder.",
                    table.place(header.first_row + row),
                )
