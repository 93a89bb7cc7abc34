"""Read a dated table, whatever its layout, into columns with a row for each stock and day."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.findings import Finding
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import parse_dates
from sector_xi.ingest.files.header import DatedTable, rows_to_read
from sector_xi.ingest.files.layout import Layout, Series
from sector_xi.ingest.files.numbers import FRENCH_MISSING, parse_numbers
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
    columns: dict[str, Any] = field(default_factory=dict)
    """`date` and `ticker` as categories, `value`, and each adjusting column under its meaning."""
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


def read_cells(table: DatedTable, layout: Layout) -> list[Cells]:
    """One part for each column of dates."""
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
        dates = _dates(table, body.columns[own[0].date_column])
        columns = [own[0].date_column, *(one.value_column for one in own)]
        cells = Cells(table, layout, own, rows_to_read(table, body, columns, dates.codes))
        for column, name in filters.items():
            texts, codes = distinct(body.columns[column])
            cells.is_read &= words.is_kept(texts, name, table.source)[codes]
        if classes is not None:
            cells.is_read &= _is_ordinary_share(cells, body, classes, dates)
        if not cells.is_read.any():
            raise table.source.no_data("no row meets all of read.*.keep_rows.")
        if not cells.is_read.all():
            dates = dates[cells.is_read].remove_unused_categories()
        if len(by_dates) == 1:
            # Their memory is needed for the values. Arrow keeps it, unless it is asked.
            del body.columns[own[0].date_column]
            pa.default_memory_pool().release_unused()
        _read_values(cells, body)
        _read_keys(cells, body, dates)
        parts.append(cells)
    return parts


def _dates(table: DatedTable, column: Column) -> pd.Categorical:
    texts, codes = distinct(column)
    days = parse_dates(texts, table.source, lambda code: table.place(int((codes == code).argmax())))
    return _categorical(pd.DatetimeIndex(days.astype("datetime64[ns]")), codes, sort=True)


def _categorical(labels: pd.Index, codes: Ints, sort: bool = False) -> pd.Categorical:
    """Labels may repeat or be missing."""
    places, categories = pd.factorize(labels, sort=sort)
    small = places.astype(np.min_scalar_type(-1 - len(categories)))
    return pd.Categorical.from_codes(small[codes], categories, validate=False)


def _is_ordinary_share(cells: Cells, body: Body, column: int, dates: pd.Categorical) -> Mask:
    """Of a stock's rows on a day, that of the best share class."""
    layout = cells.layout
    source = cells.table.source
    texts, codes = distinct(body.columns[column])
    ranks = np.array([words.ranks("share_classes").get(text.lower(), np.nan) for text in texts])
    # Other exchanges use the same heading for groups that are all shares.
    if not (ranks < 2).any():
        return np.ones(len(codes), dtype=bool)
    stocks = [distinct(body.columns[i])[1] for i in [layout.ticker_column] if i is not None]
    best = pd.Series(ranks[codes]).groupby([dates.codes, *stocks]).transform("min")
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


def _read_keys(cells: Cells, body: Body, dates: pd.Categorical) -> None:
    layout = cells.layout
    source = cells.table.source
    spell = factor_name if source.role == "factors" else canonical_ticker
    if layout.ticker_column is None:
        count = len(cells.series)
        names = _names([one.name for one in cells.series], np.arange(count), spell)
        cells.columns["ticker"] = names.repeat(len(dates))
        cells.columns["date"] = dates.from_codes(np.tile(dates.codes, count), dtype=dates.dtype)
        cells.aliases = layout.aliases
        return
    tickers = _names(*distinct(_column(cells, body, layout.ticker_column)), spell)
    if layout.id_column is not None:
        ids = _names(*distinct(_column(cells, body, layout.id_column)), str)
        cells.aliases = _latest_tickers(ids, tickers, dates)
        tickers = ids.rename_categories(cells.aliases)
    if (nameless := tickers.isna() & ~np.isnan(cells.columns["value"])).any():
        raise source.error("a value has no ticker.", cells.place(int(nameless.argmax())))
    cells.columns |= {"date": dates, "ticker": tickers}


def _names(texts: list[str], codes: Ints, spell: Callable[[str], str]) -> pd.Categorical:
    """Some texts may be empty, or be those of skipped rows."""
    is_used = np.zeros(len(texts), dtype=bool)
    is_used[codes] = True
    names = pd.Index([spell(text) or None for text in texts], dtype="str")
    return _categorical(names if is_used.all() else names.where(is_used), codes)


def _latest_tickers(
    ids: pd.Categorical, tickers: pd.Categorical, dates: pd.Categorical
) -> dict[str, str]:
    """Name each permanent id by its last ticker; a reused ticker stays with its last holder."""
    rows = pa.table({"id": ids.codes, "ticker": tickers.codes, "day": dates.codes})
    pairs = rows.group_by(["id", "ticker"]).aggregate([("day", "max")]).to_pandas()
    pairs = pairs.query("id >= 0 and ticker >= 0").sort_values(["day_max", "ticker", "id"])
    pairs = pairs.drop_duplicates("id", keep="last")
    own = ids.categories[pairs["id"]]
    last = tickers.categories[pairs["ticker"]]
    names = last.where(~last.duplicated(keep="last"), last + " (" + own + ")")
    return {id_: id_ for id_ in ids.categories} | dict(zip(own, names, strict=True))


# fmt: off
from sector_xi.ingest.files.tables import HEAD_ROWS as _ROWS_AT_ONCE  # noqa  # FORWARD
