"""Read a dated table, whatever its layout, into columns with a row for each stock and day."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.findings import Finding
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import FIRST_DAY, parse_dates
from sector_xi.ingest.files.header import DatedTable, rows_to_read
from sector_xi.ingest.files.layout import Layout, Series
from sector_xi.ingest.files.numbers import FRENCH_MISSING, parse_numbers
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Body, Column, distinct
from sector_xi.market.names import canonical_ticker, factor_name

_CRSP_MISSING = (-44, -55, -66, -77, -88, -99)
_CRSP_LETTERS = pa.array([space + letter for letter in "ABCDEPST" for space in ("", " ")])
_RATIO = re.compile(r"(\d+(?:\.\d+)?)(?: ?(?::|/|-?for-?) ?([1-9][\d.]*))?")


@dataclass
class Cells:
    """Those of a table's series that share a column of dates, end to end."""

    table: DatedTable
    layout: Layout
    series: list[Series]
    is_read: Mask
    """Of each row of the table."""
    days: Ints
    """Of each cell, counted from `FIRST_DAY`."""
    tickers: list[str] = field(default_factory=list)
    """Empty for those of skipped rows."""
    stocks: Ints = field(init=False)
    """Of each cell, its place among the `tickers`."""
    columns: dict[str, Floats] = field(default_factory=dict)
    """`value`, and each adjusting column under its meaning."""
    is_percent: bool = False
    """The cells have percent signs, or their heading is known to mean percent."""
    aliases: dict[str, str] = field(default_factory=dict)

    def locate(self, position: int) -> tuple[Series, int]:
        """The series and the table's row of one of the cells."""
        rows = np.flatnonzero(self.is_read)
        which, row = divmod(position, len(rows))
        return self.series[which], int(rows[row])

    def place(self, position: int) -> str:
        series, row = self.locate(position)
        return self.table.place(row) + f", column {series.name}" * (len(self.series) > 1)


def read_cells(table: DatedTable, layout: Layout, known_days: dict[str, int]) -> list[Cells]:
    """One part for each column of dates. `known_days` are those of the column parsed last."""
    by_dates: dict[int, list[Series]] = {}
    for series in layout.series:
        by_dates.setdefault(series.date_column, []).append(series)
    filters = words.filter_columns(layout.headings, table.source)
    # Such as the NSE's `SERIES`.
    classes = None if layout.is_wide else words.find(layout.headings, "share_class")
    classes = None if classes in (layout.ticker_column, *filters) else classes
    keys = {*by_dates, layout.ticker_column, layout.id_column, classes, *filters}
    values = [*(one.value_column for one in layout.series), *layout.adjustments.values()]
    body = table.body([column for column in keys if column is not None], values)
    parts = []
    for own in by_dates.values():
        days = _days(table, body.columns[own[0].date_column], known_days)
        columns = [own[0].date_column, *(one.value_column for one in own)]
        is_read = rows_to_read(table, body, columns, days)
        for column, name in filters.items():
            texts, codes = distinct(body.columns[column])
            is_read &= words.is_kept(texts, name, table.source)[codes]
        if classes is not None:
            is_read &= _is_ordinary_share(table.source, layout, body, classes, days)
        if not is_read.any():
            raise table.source.no_data("no row meets all of read.*.keep_rows.")
        cells = Cells(table, layout, own, is_read, np.tile(days[is_read], len(own)))
        if len(by_dates) == 1 and columns[0] not in values:
            # The dates' memory is needed for the values. Arrow keeps it, unless it is asked.
            del days, body.columns[columns[0]]
            pa.default_memory_pool().release_unused()
        _read_values(cells, body)
        _read_tickers(cells, body)
        parts.append(cells)
    return parts


def _days(table: DatedTable, column: Column, known: dict[str, int]) -> Ints:
    """-1 where a row has no date. A folder's files mostly share theirs, which are parsed once."""
    texts, codes = distinct(column)
    if not all(map(known.__contains__, texts)):
        dates = parse_dates(texts, table.source, lambda i: table.place(int(np.argmax(codes == i))))
        known.clear()
        known.update(zip(texts, (dates - FIRST_DAY).astype(int).clip(-1).tolist(), strict=True))
    return np.fromiter(map(known.get, texts), np.int32)[codes]


def _is_ordinary_share(source: Source, layout: Layout, body: Body, column: int, days: Ints) -> Mask:
    """Of a stock's rows on a day, that of the best share class."""
    texts, codes = distinct(body.columns[column])
    ranks = np.array([words.ranks("share_classes").get(text.lower(), np.nan) for text in texts])
    # Other exchanges use the same heading for groups that are all shares.
    if not (ranks < 2).any():
        return np.ones(len(codes), dtype=bool)
    stocks = [distinct(body.columns[i])[1] for i in [layout.ticker_column] if i is not None]
    best = pd.Series(ranks[codes]).groupby([days, *stocks]).transform("min")
    is_ordinary: Mask = (best == ranks[codes]).to_numpy()
    message = f"Only ordinary shares are read, by the column {layout.headings[column]}. "
    message += f"{source.setting('keep_rows')} chooses others."
    # One note serves a whole folder.
    note = Finding("other_share_classes", "note", message)
    if not is_ordinary.all() and note not in source.findings:
        source.findings.append(note)
    return is_ordinary


def _column(cells: Cells, body: Body, number: int) -> Column:
    column = body.columns[number]
    return column if cells.is_read.all() else column.filter(cells.is_read)


def _read_values(cells: Cells, body: Body) -> None:
    layout = cells.layout
    columns = [_column(cells, body, one.value_column) for one in cells.series]
    cells.columns["value"], has_signs = _numbers(cells, columns, layout.kind == "returns")
    cells.is_percent = has_signs or layout.holds("in_percent")
    for meaning, number in layout.adjustments.items():
        column = _column(cells, body, number)
        if meaning == "split_ratio":
            # From `2` or `2:1`. Any other text, as that of a sample's split, is none.
            texts, codes = distinct(column)
            found = [_RATIO.fullmatch(text.replace(",", ".")) for text in texts]
            ratios = [float(one[1]) / float(one[2] or 1) if one else np.nan for one in found]
            cells.columns[meaning] = np.array(ratios)[codes]
        elif meaning == "delisting_return":
            _compound_delisting(cells, _numbers(cells, [column], True)[0], layout.headings[number])
        else:
            cells.columns[meaning] = _numbers(cells, [column], False)[0]


def _numbers(cells: Cells, columns: list[Column], are_returns: bool) -> tuple[Floats, bool]:
    """Without the codes that vendors hide among their numbers, and whether they have `%` signs."""
    if are_returns and all(pa.types.is_string(column.type) for column in columns):
        columns = [pc.if_else(pc.is_in(column, _CRSP_LETTERS), None, column) for column in columns]
    values, has_signs = parse_numbers(columns, cells.table.file, cells.place)
    if cells.layout.holds("coded_missing") and not has_signs:
        values[np.isin(values, _CRSP_MISSING)] = np.nan
    elif cells.layout.holds("negative_midpoint"):
        np.abs(values, out=values)
    elif cells.table.source.role == "factors" or "-99.99" in cells.table.titles:
        values[np.isin(values, FRENCH_MISSING)] = np.nan
    return values, has_signs


def _compound_delisting(cells: Cells, last: Floats, heading: str) -> None:
    """`(1 + RET)(1 + DLRET) - 1`, or the delisting return alone on a day without a trade."""
    delisted = np.flatnonzero(~np.isnan(last))
    if len(delisted) and cells.layout.kind != "returns":
        message = f"the delisting returns ({heading}) are not used with prices. Export RET too."
        cells.table.source.remark("delisting_returns", "warning", message)
    elif len(delisted):
        traded = np.nan_to_num(cells.columns["value"][delisted])
        last = last[delisted]
        both = traded + last + traded * last / (100 if cells.is_percent else 1)
        # CRSP's newer tables already have the delisting return as the day's return.
        cells.columns["value"][delisted] = np.where(traded == last, last, both)
        message = f"{heading} is compounded into the day's return, in {len(delisted)} of the rows."
        cells.table.source.remark("delisting_returns", "note", message)


def _read_tickers(cells: Cells, body: Body) -> None:
    layout = cells.layout
    spell = factor_name if cells.table.source.role == "factors" else canonical_ticker

    def names(column: int, spell: Callable[[str], str]) -> tuple[list[str], Ints]:
        texts, codes = distinct(_column(cells, body, column))
        used = set(pd.unique(codes).tolist())
        return [spell(text) if code in used else "" for code, text in enumerate(texts)], codes

    if layout.ticker_column is None:
        cells.tickers = [spell(one.name) for one in cells.series]
        cells.stocks = np.arange(len(cells.series), dtype=np.int32).repeat(cells.is_read.sum())
        cells.aliases = layout.aliases
        return
    cells.tickers, cells.stocks = names(layout.ticker_column, spell)
    if layout.id_column is not None:
        ids, codes = names(layout.id_column, str)
        cells.aliases = _latest_tickers(cells, ids, codes)
        cells.tickers = [cells.aliases.get(id_, "") for id_ in ids]
        cells.stocks = codes
    is_lost = (np.array(cells.tickers) == "")[cells.stocks] & ~np.isnan(cells.columns["value"])
    if is_lost.any():
        raise cells.table.source.error("a value has no ticker.", cells.place(int(is_lost.argmax())))


def _latest_tickers(cells: Cells, ids: list[str], codes: Ints) -> dict[str, str]:
    """Name each permanent id by its last ticker; a reused ticker stays with its last holder."""
    rows = pa.table({"day": cells.days, "stock": cells.stocks, "id": codes})
    pairs = rows.group_by(["stock", "id"]).aggregate([("day", "max")]).to_pandas()
    names: dict[str, str] = {}
    taken = set()
    for _, stock, code in sorted(pairs[["day_max", "stock", "id"]].to_numpy().tolist())[::-1]:
        ticker = cells.tickers[stock]
        if ticker and ids[code] and ids[code] not in names:
            names[ids[code]] = f"{ticker} ({ids[code]})" if ticker in taken else ticker
            taken.add(ticker)
    return {id_: names.get(id_, id_) for id_ in ids if id_}
