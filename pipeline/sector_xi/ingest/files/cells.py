"""Read a dated table, whatever its layout, into a frame with a row for each stock and day."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.findings import Finding
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import parse_dates
from sector_xi.ingest.files.header import Header
from sector_xi.ingest.files.layout import Layout, Series
from sector_xi.ingest.files.numbers import FRENCH_MISSING, Numbers, parse_numbers
from sector_xi.ingest.files.tables import Body, Column, Table, distinct, is_wanted, wanted_columns
from sector_xi.ingest.files.undated import rows_to_read
from sector_xi.market.names import canonical_ticker, factor_name

_ROWS_AT_ONCE = 2_000_000
_CRSP_MISSING = (-44, -55, -66, -77, -88, -99)
_CRSP_LETTERS = pa.array([space + letter for letter in "ABCDEPST" for space in ("", " ")])
_RATIO = re.compile(r"(\d+(?:\.\d+)?)(?: ?(?::|/|-?for-?) ?([1-9][\d.]*))?")


@dataclass(frozen=True)
class Origin:
    """Where cells were read, for messages."""

    table: Table
    header: Header
    layout: Layout
    series: list[Series]
    is_read: Mask
    """Of each row below the header."""

    def locate(self, position: int) -> tuple[Series, int]:
        """The series and the table's row of one of the cells."""
        rows = np.flatnonzero(self.is_read)
        which, row = divmod(position, len(rows))
        return self.series[which], self.header.first_row + int(rows[row])

    def place(self, position: int) -> str:
        series, row = self.locate(position)
        line = self.table.place(row)
        return f"{line}, column {series.name}" if len(self.series) > 1 else line


@dataclass(frozen=True)
class Cells:
    columns: dict[str, Any]
    """`date` and `ticker` as categories, `value`, and each adjusting column under its meaning."""
    is_percent: bool
    """The cells have percent signs, or their heading is known to mean percent."""
    aliases: dict[str, str]
    origin: Origin


def read_cells(table: Table, header: Header, layout: Layout) -> list[Cells]:
    """One part for each column of dates."""
    by_dates: dict[int, list[Series]] = {}
    for series in layout.series:
        by_dates.setdefault(series.date_column, []).append(series)
    filters = wanted_columns(layout.headings, table.source)
    keys = (*by_dates, layout.ticker_column, layout.id_column, _share_classes(layout), *filters)
    repetitive = {column for column in keys if column is not None}
    values = [series.value_column for series in layout.series]
    wanted = sorted({*repetitive, *values, *layout.adjustments.values()})
    body = table.body(header.first_row, max(header.width, wanted[-1] + 1), wanted, repetitive)
    return [_read_part(table, header, layout, body, series) for series in by_dates.values()]


def _read_part(
    table: Table, header: Header, layout: Layout, body: Body, series: list[Series]
) -> Cells:
    dates, is_read = _dates(table, header, body, series)
    is_read = _selected(table, layout, body, dates, is_read)
    origin = Origin(table, header, layout, series, is_read)
    is_whole = bool(is_read.all())
    dates = dates if is_whole else dates[is_read].remove_unused_categories()

    def read(column: int) -> Column:
        return body.columns[column] if is_whole else body.columns[column].filter(is_read)

    if len(series) == len(layout.series):
        # Their memory is needed for the values. Arrow keeps it, unless it is asked.
        del body.columns[series[0].date_column]
        pa.default_memory_pool().release_unused()
    values, percent = _numbers([read(one.value_column) for one in series], origin, layout.kind)
    percent = percent or layout.holds("in_percent")
    columns: dict[str, Any] = {"value": values}
    for meaning, column in layout.adjustments.items():
        if meaning == "split_ratio":
            columns[meaning] = _ratios(read(column))
        elif meaning == "delisting_return":
            last = _numbers([read(column)], origin, "returns").values
            columns["value"] = _with_delisting(values, last, percent, origin)
        else:
            columns[meaning] = _numbers([read(column)], origin, None).values

    spell = factor_name if table.source.role == "factors" else canonical_ticker
    if layout.ticker_column is None:
        names = _categories([one.name for one in series], np.arange(len(series)), spell)
        tiled = pd.Categorical.from_codes(np.tile(dates.codes, len(series)), dtype=dates.dtype)
        columns |= {"date": tiled, "ticker": names.repeat(len(dates))}
        return Cells(columns, percent, layout.aliases, origin)
    tickers = _categories(*distinct(read(layout.ticker_column)), spell)
    aliases = {}
    if layout.id_column is not None:
        ids = _categories(*distinct(read(layout.id_column)))
        aliases = _latest_tickers(ids, tickers, dates)
        tickers = ids.rename_categories(aliases)
    if (nameless := tickers.isna() & ~np.isnan(columns["value"])).any():
        raise table.source.error("a value has no ticker.", origin.place(int(nameless.argmax())))
    return Cells(columns | {"date": dates, "ticker": tickers}, percent, aliases, origin)


def _categories(
    labels: list[str], codes: Ints, spell: Callable[[str], str] = str
) -> pd.Categorical:
    """Labels may repeat, be empty, or be those of skipped rows."""
    is_used = np.zeros(len(labels), dtype=bool)
    is_used[codes] = True
    names = [spell(label) if used else "" for label, used in zip(labels, is_used, strict=True)]
    return _recoded(pd.Index([name or None for name in names], dtype="str"), codes, sort=False)


def _recoded(labels: pd.Index, codes: Ints, sort: bool) -> pd.Categorical:
    places, categories = pd.factorize(labels, sort=sort)
    small = places.astype(np.min_scalar_type(-1 - len(categories)))
    return pd.Categorical.from_codes(small[codes], categories, validate=False)


def _dates(
    table: Table, header: Header, body: Body, series: list[Series]
) -> tuple[pd.Categorical, Mask]:
    """Each row's date, and which rows belong to the table."""
    texts, codes = distinct(body.columns[series[0].date_column])

    def place(code: int) -> str:
        return table.place(header.first_row + int((codes == code).argmax()))

    days = parse_dates(texts, table.source, place).astype("datetime64[ns]")
    dates = _recoded(pd.DatetimeIndex(days), codes, sort=True)
    columns = [series[0].date_column, *(one.value_column for one in series)]
    return dates, rows_to_read(table, header, body, columns, dates.notna(), dates.codes)


def _share_classes(layout: Layout) -> int | None:
    """Such as the NSE's `SERIES`."""
    column = None if layout.is_wide else words.find(layout.headings, "share_class")
    return None if column == layout.ticker_column else column


def _selected(table: Table, layout: Layout, body: Body, dates: pd.Categorical, keep: Mask) -> Mask:
    """The rows that the user wants; by default, of a stock's day, that of the best share class."""
    source = table.source
    filters = wanted_columns(layout.headings, source)
    for column, name in filters.items():
        texts, codes = distinct(body.columns[column])
        keep = keep & is_wanted(texts, name, source)[codes]
    classes = _share_classes(layout)
    if classes is not None and classes not in filters:
        texts, codes = distinct(body.columns[classes])
        known = words.ranks("share_classes")
        ranks = np.array([known.get(text.lower(), np.nan) for text in texts])
        # Other exchanges use the same heading for groups that are all shares.
        if (ranks < 2).any():
            stocks = [distinct(body.columns[i])[1] for i in [layout.ticker_column] if i is not None]
            best = pd.Series(ranks[codes]).groupby([dates.codes, *stocks]).transform("min")
            is_ordinary = (best == ranks[codes]).to_numpy()
            keep = keep & is_ordinary
            message = (
                f"Only ordinary shares are read, by the column {layout.headings[classes]}. "
                f"{source.setting('keep_rows')} chooses others."
            )
            # One note serves a whole folder.
            note = Finding("other_share_classes", "note", message)
            if not is_ordinary.all() and note not in source.findings:
                source.findings.append(note)
    if not keep.any():
        raise source.no_data(f"no row meets all of {source.setting('keep_rows')}.")
    return keep


def _numbers(columns: list[Column], origin: Origin, kind: str | None) -> Numbers:
    """Without the codes that vendors hide among their numbers."""
    if kind == "returns" and all(pa.types.is_string(column.type) for column in columns):
        columns = [pc.if_else(pc.is_in(column, _CRSP_LETTERS), None, column) for column in columns]
    values, percent = parse_numbers(columns, origin.table, origin.place)
    if origin.layout.holds("coded_missing") and not percent:
        values[np.isin(values, _CRSP_MISSING)] = np.nan
    elif origin.layout.holds("negative_midpoint"):
        np.abs(values, out=values)
    elif origin.table.source.role == "factors" or "-99.99" in origin.header.titles:
        values[np.isin(values, FRENCH_MISSING)] = np.nan
    return Numbers(values, percent)


def _ratios(column: Column) -> Floats:
    """From `2` or `2:1`. Any other text, as that of a sample's split, is none."""
    texts, codes = distinct(column)
    found = [_RATIO.fullmatch(text.replace(",", ".")) for text in texts]
    return np.array([float(one[1]) / float(one[2] or 1) if one else np.nan for one in found])[codes]


def _with_delisting(returns: Floats, last: Floats, percent: bool, origin: Origin) -> Floats:
    """`(1 + RET)(1 + DLRET) - 1`, or the delisting return alone on a day without a trade."""
    delisted = np.flatnonzero(~np.isnan(last))
    source = origin.table.source
    heading = origin.layout.headings[origin.layout.adjustments["delisting_return"]]
    if len(delisted) and origin.layout.kind != "returns":
        message = f"the delisting returns ({heading}) are not used with prices. Export RET too."
        source.remark("delisting_returns", "warning", message)
    elif len(delisted):
        traded = np.nan_to_num(returns[delisted])
        last = last[delisted]
        both = traded + last + traded * last / (100 if percent else 1)
        # CRSP's newer tables already have the delisting return as the day's return.
        returns[delisted] = np.where(traded == last, last, both)
        message = f"{heading} is compounded into the day's return, in {len(delisted)} of the rows."
        source.remark("delisting_returns", "note", message)
    return returns


def _latest_tickers(
    ids: pd.Categorical, tickers: pd.Categorical, dates: pd.Categorical
) -> dict[str, str]:
    """Name each permanent id by its last ticker; a reused ticker stays with its last holder."""
    count = len(tickers.categories)
    latest = np.full(len(ids.categories) + 1, -1)
    for start in range(0, len(ids), _ROWS_AT_ONCE):
        day, ticker, id_ = (
            one.codes[start : start + _ROWS_AT_ONCE] for one in (dates, tickers, ids)
        )
        np.maximum.at(latest, id_, np.where(ticker < 0, -1, day.astype(int) * count + ticker))
    names = {id_: id_ for id_ in ids.categories}
    taken = set()
    for code in np.argsort(latest[:-1], kind="stable")[::-1]:
        if latest[code] >= 0:
            id_ = ids.categories[code]
            name = tickers.categories[latest[code] % count]
            names[id_] = f"{name} ({id_})" if name in taken else name
            taken.add(name)
    return names
