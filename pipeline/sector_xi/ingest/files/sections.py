"""Files with several titled tables, one below the other, as the French library's portfolios."""

from typing import NamedTuple

import numpy as np

from sector_xi.errors import name_some
from sector_xi.ingest.files.dates import Days
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout import Series
from sector_xi.ingest.files.numbers import looks_missing, looks_numeric
from sector_xi.ingest.files.tables import Body, Table, texts_of

_COLUMNS_SAMPLED = 3


class _Section(NamedTuple):
    title: str
    title_row: int
    header_row: int


def one_table(table: Table, header: Header, body: Body, series: list[Series], days: Days) -> Body:
    """The first table, or the one that the user names. `days` has each row's date, or NaT."""
    source, chosen = table.source, table.source.options.table
    first = _Section(", ".join(cell for row in header.rows[1:2] for cell in row if cell), 0, -1)
    sections = [first, *_later_sections(body, series, days, first.title)]
    titles = [section.title for section in sections]
    matches = [i for i, title in enumerate(titles) if (chosen or "").casefold() in title.casefold()]
    if not matches:
        raise source.error(
            f"no table's title has {chosen!r} in it ({source.setting('table')}). "
            f"They are {name_some(map(repr, titles))}."
        )
    if len(sections) == 1:
        return body
    number = matches[0]
    section = sections[number]
    stop = sections[number + 1].title_row if number + 1 < len(sections) else len(days)
    if number:
        _require_same_columns(table, header, body, series, section)
    if not chosen:
        # A closing table of years is no rival to the first.
        has_rivals = not np.isnat(days[stop:]).all()
        source.remark(
            "other_tables",
            "warning" if has_rivals else "note",
            f"holds {len(sections)} tables. Read the first, {first.title[:80]!r}, and not "
            f"{name_some(repr(title[:80]) for title in titles[1:])}. "
            f"Set {source.setting('table')} to part of a title to choose.",
        )
    source.understood["table"] = section.title[:80]
    return body.rows(section.header_row + 1, stop)


def _later_sections(body: Body, series: list[Series], days: Days, first: str) -> list[_Section]:
    """A title and a header start a new table, unless its dates carry on from the rows above."""
    undated = np.flatnonzero(np.isnat(days))
    columns = [series[0].date_column, *(one.value_column for one in series[:_COLUMNS_SAMPLED])]
    cells = [texts_of(body.columns[column].take(undated)) for column in columns]

    found: list[_Section] = []
    title: list[tuple[int, str]] = []
    previous = -1
    for row, (label, *values) in zip(undated.tolist(), zip(*cells, strict=True), strict=True):
        if row != previous + 1 or any(map(looks_numeric, values)):
            title = []
        previous = row
        if any(map(looks_numeric, values)):
            continue
        if title and not any(map(looks_missing, values)):
            found.append(_Section(" ".join(text for _, text in title), title[0][0], row))
            title = []
        elif label:
            title.append((row, label))

    def is_new(section: _Section, stop: int) -> bool:
        own = days[section.header_row : stop]
        own = own[~np.isnat(own)]
        has_rows = stop > section.header_row + 1
        overlaps = len(own) == 0 or np.isin(own, days[: section.title_row]).mean() > 0.5
        return has_rows and bool(overlaps) and not section.title.endswith(first or "\0")

    stops = [*(section.title_row for section in found[1:]), len(days)]
    return [section for section, stop in zip(found, stops, strict=False) if is_new(section, stop)]


def _require_same_columns(
    table: Table, header: Header, body: Body, series: list[Series], section: _Section
) -> None:
    for one in series:
        [heading] = texts_of(body.columns[one.value_column].take([section.header_row]))
        if heading != header.rows[0][one.value_column]:
            raise table.source.error(
                f"the table {section.title!r} has other columns than the first. Save it as a "
                "file of its own.",
                table.place(body.first_row + section.header_row),
            )
