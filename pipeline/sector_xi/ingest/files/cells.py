"""Read the cells of a dated table: which stock, which day, which value, from which row."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.ingest.files.dates import Days, parse_dates
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout import Layout, Series
from sector_xi.ingest.files.numbers import Numbers, parse_numbers
from sector_xi.ingest.files.rows import check_rows
from sector_xi.ingest.files.tables import Body, Column, Table, distinct
from sector_xi.ingest.names import canonical_ticker

_CRSP_MISSING = (-66, -77, -88, -99)


@dataclass(frozen=True)
class Cells:
    """`day_codes`, `name_codes` and `values` broadcast against each other."""

    days: Days
    names: list[str]
    day_codes: Ints
    name_codes: Ints
    values: Floats
    percent_signs: bool
    place: Callable[[int], str]
    """The file and line of a position in the flattened values."""
    aliases: dict[str, str] = field(default_factory=dict)


def read_cells(table: Table, header: Header, layout: Layout) -> list[Cells]:
    """One group for each date column."""
    dates = sorted({series.date_column for series in layout.series})
    keys = [c for c in (*dates, layout.ticker_column, layout.id_column) if c is not None]
    values = [series.value_column for series in layout.series]
    wanted = sorted({*keys, *values, *layout.adjustments.values()})
    body = table.body(header.first_row, max(header.width, wanted[-1] + 1), wanted, keys)
    return [
        _read_group(
            table, header, body, layout, [s for s in layout.series if s.date_column == column]
        )
        for column in dates
    ]


def _read_group(
    table: Table, header: Header, body: Body, layout: Layout, series: list[Series]
) -> Cells:
    source = table.source
    texts, codes = distinct(body.columns[series[0].date_column])
    days = parse_dates(
        texts, source, lambda code: table.place(body.first_row + int((codes == code).argmax()))
    )
    dated = ~np.isnat(days)[codes]
    check_rows(table, header, body, series, dated, lambda row: texts[codes[row]])
    every_row = bool(dated.all())
    codes = codes if every_row else codes[dated]

    def rows_of(column: int) -> Column:
        return body.columns[column] if every_row else body.columns[column].filter(dated)

    def place(position: int) -> str:
        which, row = divmod(position, len(codes))
        line = table.place(body.first_row + int(np.flatnonzero(dated)[row]))
        return f"{line}, column {series[which].name}" if len(series) > 1 else line

    def numbers(columns: list[int]) -> Numbers:
        crsp = layout.kind == "returns"
        return parse_numbers([rows_of(c) for c in columns], table, place, letters_missing=crsp)

    def full_place(position: int) -> str:
        return f"{source.name}, {place(position)}"

    values, percent = numbers([one.value_column for one in series])
    if layout.fields <= {"ret", "dlyret", "mthret", "retx"} and not percent:
        values = np.where(np.isin(values, _CRSP_MISSING), np.nan, values)
    elif layout.fields <= {"prc", "dlyprc"}:
        values = np.abs(values)
    if layout.ticker_column is None:
        names, by_series = [one.name for one in series], np.arange(len(series))[:, None]
        grid = values.reshape(len(series), -1)
        return Cells(days, names, codes[None, :], by_series, grid, percent, full_place)

    names, name_codes = distinct(rows_of(layout.ticker_column))
    # The texts of skipped rows are still among the names.
    used = np.ones(len(names)) if every_row else np.bincount(name_codes, minlength=len(names))
    names = [canonical_ticker(name) if n else "" for name, n in zip(names, used, strict=True)]
    aliases = {}
    if layout.id_column is not None:
        ids, id_codes = distinct(rows_of(layout.id_column))
        names = _latest_tickers(ids, id_codes, names, name_codes, days[codes])
        name_codes, aliases = id_codes, dict(zip(ids, names, strict=True))
    if "" in names:
        nameless = (np.array(names) == "")[name_codes] & ~np.isnan(values)
        if nameless.any():
            raise source.error("a value has no ticker.", place(int(nameless.argmax())))
    for name, column in layout.adjustments.items():
        factor = numbers([column]).values
        if name == "ajexdi":
            values = values / np.where(factor > 0, factor, np.nan)
        else:
            # Compustat leaves trfd empty for stocks that never paid a dividend.
            has_any = np.bincount(name_codes, ~np.isnan(factor), len(names)) > 0
            values = values * np.where(has_any[name_codes], factor, 1)
    return Cells(days, names, codes, name_codes, values, percent, full_place, aliases)


def _latest_tickers(
    ids: list[str], id_codes: Ints, tickers: list[str], ticker_codes: Ints, days: Days
) -> list[str]:
    """Name each permanent id by its last ticker; a reused ticker stays with its last holder."""
    rows = pd.DataFrame({"id": id_codes, "ticker": ticker_codes, "day": days})
    rows = rows[(np.array(tickers) != "")[ticker_codes]]
    latest = rows.loc[rows.groupby("id")["day"].idxmax()].sort_values(["day", "id"])
    names, taken = list(ids), set()
    for code, ticker in zip(latest["id"][::-1], latest["ticker"][::-1], strict=True):
        name = tickers[ticker]
        names[code] = f"{name} ({ids[code]})" if name in taken else name
        taken.add(name)
    return names
