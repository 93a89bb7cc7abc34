"""Read the cells of a dated table: which stock, which day, which value, from which row."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import Days, parse_dates
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout import Layout, Series
from sector_xi.ingest.files.numbers import Numbers, parse_numbers
from sector_xi.ingest.files.rows import check_rows
from sector_xi.ingest.files.sections import one_table
from sector_xi.ingest.files.selection import is_wanted, ordinary_shares, share_class_column
from sector_xi.ingest.files.tables import Body, Column, Table, distinct
from sector_xi.market.names import canonical_ticker

_ROWS_AT_ONCE = 2_000_000
FRENCH_MISSING = (-99.99, -999)
_CRSP_MISSING = (-44, -55, -66, -77, -88, -99)
_CODED_MISSING = set(words.headings("coded_missing"))
_NEGATIVE_MIDPOINT = set(words.headings("negative_midpoint"))


@dataclass(frozen=True)
class Origin:
    """Where a group of cells was read, for messages."""

    table: Table
    header: Header
    layout: Layout
    series: list[Series]
    first_row: int
    is_read: Mask
    """Of each row from `first_row` down."""

    def locate(self, position: int) -> tuple[Series, int]:
        """The series and the table's row of a position in the flattened values."""
        rows = np.flatnonzero(self.is_read)
        which, row = divmod(position, len(rows))
        return self.series[which], self.first_row + int(rows[row])

    def place(self, position: int) -> str:
        series, row = self.locate(position)
        line = self.table.place(row)
        return f"{line}, column {series.name}" if len(self.series) > 1 else line


@dataclass(frozen=True)
class Cells:
    """`day_codes`, `name_codes` and `values` broadcast against each other."""

    days: Days
    names: list[str]
    day_codes: Ints
    name_codes: Ints
    values: Floats
    is_percent: bool
    """The cells have percent signs, or their heading is known to mean percent."""
    origin: Origin
    adjustments: dict[str, Floats] = field(default_factory=dict)
    """By meaning, each shaped as `values`."""
    aliases: dict[str, str] = field(default_factory=dict)


def read_cells(table: Table, header: Header, layout: Layout) -> list[Cells]:
    """One group for each date column."""
    source = table.source
    dates = sorted({series.date_column for series in layout.series})
    classes = None if layout.is_wide else share_class_column(layout.headings, source)
    filters = [
        words.named_column(layout.headings, name, source, "keep_rows")
        for name in source.options.wanted_rows()
    ]
    keys = (*dates, layout.ticker_column, layout.id_column, classes, *filters)
    repetitive = {column for column in keys if column is not None}
    values = [series.value_column for series in layout.series]
    wanted = sorted({*repetitive, *values, *layout.adjustments.values()})
    body = table.body(header.first_row, max(header.width, wanted[-1] + 1), wanted, repetitive)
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
    texts, days, codes = _dates(table, body, series[0].date_column)
    if np.isnat(days).any() and len(series) == len(layout.series):
        part = one_table(table, header, body, series, days[codes])
        if part is not body:
            body = part
            texts, days, codes = _dates(table, body, series[0].date_column)
    is_read = ~np.isnat(days)[codes]
    check_rows(table, header, body, series, is_read, lambda row: texts[codes[row]])
    is_read = _selected(table, body, layout, codes, is_read)
    every_row = bool(is_read.all())
    codes = codes if every_row else codes[is_read]
    origin = Origin(table, header, layout, series, body.first_row, is_read)

    def rows_of(column: int) -> Column:
        return body.columns[column] if every_row else body.columns[column].filter(is_read)

    def numbers(columns: list[int]) -> Numbers:
        cells = [rows_of(column) for column in columns]
        letters = layout.kind == "returns" or columns == [
            layout.adjustments.get("delisting_return")
        ]
        return _decoded(parse_numbers(cells, table, origin.place, letters_missing=letters), origin)

    values, percent = numbers([one.value_column for one in series])
    percent = percent or layout.fields <= set(words.IN_PERCENT)
    adjustments = {name: numbers([column]).values for name, column in layout.adjustments.items()}
    if "delisting_return" in adjustments:
        values = _with_delisting(values, adjustments.pop("delisting_return"), percent, origin)
    if layout.ticker_column is None:
        names, by_series = [one.name for one in series], np.arange(len(series))[:, None]
        grid = values.reshape(len(series), -1)
        adjustments = {name: column[None, :] for name, column in adjustments.items()}
        return Cells(
            days,
            names,
            codes[None, :],
            by_series,
            grid,
            percent,
            origin,
            adjustments,
            layout.aliases,
        )

    names, name_codes = distinct(rows_of(layout.ticker_column))
    # The texts of skipped rows are still among the names.
    used = np.ones(len(names)) if every_row else np.bincount(name_codes, minlength=len(names))
    spell = str if source.role == "factors" else canonical_ticker
    names = [spell(name) if count else "" for name, count in zip(names, used, strict=True)]
    aliases = {}
    if layout.id_column is not None:
        ids, id_codes = distinct(rows_of(layout.id_column))
        names = _latest_tickers(ids, id_codes, names, name_codes, days, codes)
        used = np.bincount(id_codes, minlength=len(ids))
        names = [name if count else "" for name, count in zip(names, used, strict=True)]
        name_codes, aliases = id_codes, {i: n for i, n in zip(ids, names, strict=True) if n}
    if "" in names:
        nameless = (np.array(names) == "")[name_codes] & ~np.isnan(values)
        if nameless.any():
            raise source.error("a value has no ticker.", origin.place(int(nameless.argmax())))
    return Cells(days, names, codes, name_codes, values, percent, origin, adjustments, aliases)


def _dates(table: Table, body: Body, column: int) -> tuple[list[str], Days, Ints]:
    """The distinct texts, their dates, and each row's position among them."""
    texts, codes = distinct(body.columns[column])

    def place(code: int) -> str:
        return table.place(body.first_row + int((codes == code).argmax()))

    return texts, parse_dates(texts, table.source, place), codes


def _selected(table: Table, body: Body, layout: Layout, day_codes: Ints, dated: Mask) -> Mask:
    source, keep = table.source, dated
    for name, wanted in source.options.wanted_rows().items():
        column = words.named_column(layout.headings, name, source, "keep_rows")
        texts, codes = distinct(body.columns[column])
        keep = keep & is_wanted(texts, wanted, name, source)[codes]
    classes = None if layout.is_wide else share_class_column(layout.headings, source)
    if classes is not None and classes != layout.ticker_column:
        keys = [day_codes]
        if layout.ticker_column is not None:
            keys.append(distinct(body.columns[layout.ticker_column])[1])
        keep = keep & ordinary_shares(body.columns[classes], layout.headings[classes], keys, source)
    if not keep.any():
        raise source.no_data(f"no row meets all of {source.setting('keep_rows')}.")
    return keep


def _decoded(numbers: Numbers, origin: Origin) -> Numbers:
    """Undo the codes that vendors hide among their numbers."""
    values, fields = numbers.values, origin.layout.fields
    if fields <= _CODED_MISSING and not numbers.percent_signs:
        values = np.where(np.isin(values, _CRSP_MISSING), np.nan, values)
    elif fields <= _NEGATIVE_MIDPOINT:
        values = np.abs(values)
    elif origin.table.source.role == "factors" or "-99.99" in origin.header.titles:
        values = np.where(np.isin(values, FRENCH_MISSING), np.nan, values)
    return numbers._replace(values=values)


def _with_delisting(returns: Floats, last: Floats, percent: bool, origin: Origin) -> Floats:
    """`(1 + RET)(1 + DLRET) - 1`, or the delisting return alone on a day without a trade."""
    delisted = ~np.isnan(last)
    if not delisted.any():
        return returns
    source = origin.table.source
    heading = origin.layout.headings[origin.layout.adjustments["delisting_return"]]
    if origin.layout.kind != "returns":
        message = f"the delisting returns ({heading}) are not used with prices. Export RET too."
        source.remark("delisting_returns", "warning", message)
        return returns
    one, traded = 100 if percent else 1, np.nan_to_num(returns)
    # CRSP's newer tables already have the delisting return as the day's return.
    both = np.where(traded == last, last, traded + last + traded * last / one)
    message = f"{heading} is compounded into the day's return, in {delisted.sum()} of the rows."
    source.remark("delisting_returns", "note", message)
    return np.where(delisted, both, returns)


def _latest_tickers(
    ids: list[str],
    id_codes: Ints,
    tickers: list[str],
    ticker_codes: Ints,
    days: Days,
    day_codes: Ints,
) -> list[str]:
    """Name each permanent id by its last ticker; a reused ticker stays with its last holder."""
    has_ticker = np.array(tickers) != ""
    lasts = []
    for start in range(0, len(id_codes), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        columns = {"id": id_codes[part], "ticker": ticker_codes[part], "day": days[day_codes[part]]}
        lasts.append(_last_rows(pd.DataFrame(columns)[has_ticker[ticker_codes[part]]]))
    latest = _last_rows(pd.concat(lasts, ignore_index=True)).sort_values(["day", "id"])
    names, taken = list(ids), set()
    for code, ticker in zip(latest["id"][::-1], latest["ticker"][::-1], strict=True):
        name = tickers[ticker]
        names[code] = f"{name} ({ids[code]})" if name in taken else name
        taken.add(name)
    return names


def _last_rows(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.loc[rows.groupby("id")["day"].idxmax()]
