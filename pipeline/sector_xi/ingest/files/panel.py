"""Read prices or returns, in any layout, into a frame of dates by tickers."""

from dataclasses import dataclass, field, replace

import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.assemble import assemble
from sector_xi.ingest.files.cells import Cells, read_cells
from sector_xi.ingest.files.containers import data_files, open_table
from sector_xi.ingest.files.dates import AmbiguousDatesError, looks_like_date
from sector_xi.ingest.files.header import Header, find_header
from sector_xi.ingest.files.layout import Kind, Layout, find_layout
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Table
from sector_xi.ingest.files.units import (
    apparent_kind,
    in_percent,
    looks_like_gross_returns,
    prices_among,
)
from sector_xi.ingest.names import canonical_ticker
from sector_xi.progress import track


@dataclass(frozen=True)
class Panel:
    values: pd.DataFrame
    kind: Kind
    aliases: dict[str, str] = field(default_factory=dict)
    """Tickers by permanent id, for lists that use the id."""


def read_panel(source: Source, expect: Kind | None = None) -> Panel:
    """Returns come in decimals. A table of prices that also has returns (CRSP) gives those."""
    read = read_tables(source, expect)
    groups = [group for _, cells in read for group in cells]
    values = assemble(groups, source)
    if not values.notna().to_numpy().any():
        raise source.error("has dates and no values.")
    kind = _settle_kind(source, values, {layout.kind for layout, _ in read} - {None}, expect)
    source.understood["values"] = kind
    if kind == "prices":
        _warn_of_plain_closes(source, read)
    elif len({group.percent_signs for group in groups}) > 1:
        raise source.error("some files have % signs and others do not. Save them alike.")
    elif in_percent(values, groups[0].percent_signs, source):
        values = values / 100
    if kind == "returns" and len(priced := prices_among(values)):
        raise source.error(f"{name_some(priced)}: these are prices, in a table of returns.")
    return Panel(values, kind, {id_: name for g in groups for id_, name in g.aliases.items()})


def read_tables(source: Source, expect: Kind | None) -> list[tuple[Layout, list[Cells]]]:
    read, undecided = [], []
    with data_files(source) as files:
        for file in track(files, "Reading files"):
            try:
                read.append(_read_table(file, expect, len(files) > 1))
            except AmbiguousDatesError:
                undecided.append(file)
        # A short file takes the order of day and month from the others.
        read += [_read_table(file, expect, len(files) > 1) for file in undecided]
    if len(files) > 1:
        source.understood["files"] = str(len(files))
    return read


def require_header(table: Table) -> Header:
    header, source = find_header(table), table.source
    if header is not None and header.rows:
        return header
    if header is None and sum(map(any, table.head)) < 2:
        raise source.error("has a header and no rows.")
    if any(sum(looks_like_date(cell, source) for cell in row[:9]) > 2 for row in table.head):
        raise source.error("the dates run across the columns. Save it with a row for each date.")
    if header is not None:
        raise source.error("has no header row. Add one that names the columns.")
    start = "; ".join(name_some(filter(None, row), 3) for row in table.head[:3] if any(row))
    raise source.error(
        f"no column of dates was found; it starts: {start[:200]}. "
        f"Set {source.setting('date_column')} and {source.setting('date_format')}."
    )


def _read_table(file: Source, expect: Kind | None, in_folder: bool) -> tuple[Layout, list[Cells]]:
    table = open_table(file)
    header = require_header(table)
    layout = find_layout(header, file, expect)
    series = [one._replace(name=canonical_ticker(one.name)) for one in layout.series]
    if in_folder and [words.key(one.name) for one in series] == ["value"]:
        series = [series[0]._replace(name=words.ticker_from_file_name(file.name))]
    layout = replace(layout, series=series)
    file.understood["layout"] = layout.description
    return layout, read_cells(table, header, layout)


def _settle_kind(
    source: Source, values: pd.DataFrame, named: set[Kind | None], expect: Kind | None
) -> Kind:
    if len(named) > 1:
        raise source.error("some files hold prices and others returns. Keep one kind.")
    apparent = apparent_kind(values)
    kind = next(iter(named), None) or expect or apparent or "prices"
    if kind == "prices" and apparent == "returns":
        raise _mistaken(source, "many values are negative, so these are returns", "returns")
    if (kind == "returns" and apparent == "prices") or (expect, kind) == ("returns", "prices"):
        raise _mistaken(source, "these values are prices, not returns", "prices")
    if kind == "prices" and looks_like_gross_returns(values):
        raise source.error("these look like gross returns. Subtract 1, and give them as --returns.")
    return kind


def _mistaken(source: Source, problem: str, actual: Kind) -> InputError:
    return source.error(f"{problem}. Give the file as --{actual} (data.{actual}).")


def _warn_of_plain_closes(source: Source, read: list[tuple[Layout, list[Cells]]]) -> None:
    plain = [
        series.name or series.field
        for layout, _ in read
        for series in layout.series
        if words.key(series.field) in (*words.CLOSE, *words.PRICE)
        and "ajexdi" not in layout.adjustments
    ]
    if plain and not source.options.value_column:
        source.remark(
            "plain_close",
            "warning",
            f"only a plain close, no adjusted price ({name_some(plain, 4)}). Unless the vendor "
            "has adjusted it, splits and dividends will look like losses.",
        )
