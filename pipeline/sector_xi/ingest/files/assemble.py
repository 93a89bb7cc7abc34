"""Join the cells of any number of tables, settle those that repeat, and pivot them to a grid."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.adjustments import adjust, bands, warn_of_unadjusted
from sector_xi.ingest.files.cells import Cells
from sector_xi.ingest.files.dates import FIRST_DAY, looks_like_date
from sector_xi.ingest.files.numbers import looks_numeric
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import distinct
from sector_xi.market.grid import MOST_CELLS, Grid
from sector_xi.market.names import key

# So many values, and this share of all, cannot differ by accident.
_MANY_CONFLICTS = 4
_WIDESPREAD = 0.2
_MOST_CLASSES = 60
_DAYS_OF_ANOTHER_DOWNLOAD = 3
_KEY = ["day", "ticker"]


def assemble(parts: list[Cells], source: Source) -> Grid:
    """Dates by names, oldest first, and adjusted where the tables say how."""
    tickers = list(dict.fromkeys(name for part in parts for name in part.tickers if name))
    # Factors keep the order of their file.
    tickers = tickers if source.role == "factors" else sorted(tickers)
    places = {name: place for place, name in enumerate(tickers)} | {"": -1}
    small = np.min_scalar_type(-1 - len(tickers))
    stocks = _joined(np.fromiter(map(places.get, one.tickers), small)[one.stocks] for one in parts)
    columns: dict[str, Any] = {
        "day": _joined(part.days for part in parts),
        "ticker": pd.Categorical.from_codes(stocks, pd.Index(tickers, dtype="str")),
    }
    for name in dict.fromkeys(name for part in parts for name in part.columns):
        # A file without an adjusting column is left as it is.
        neutral = 1.0 if name == "split_divisor" else np.nan
        pieces = (one.columns.get(name, np.broadcast_to(neutral, len(one.days))) for one in parts)
        columns[name] = _joined(pieces)
    cells = pd.DataFrame(columns, copy=False)
    grid = _pivot(cells, source)
    has_repeats = grid.counts.sum() < cells["value"].count()
    if has_repeats:
        cells.loc[_repeats_to_drop(cells, parts, source), cells.columns.drop(_KEY)] = np.nan
    applied = adjust(cells, source)
    if source.role not in ("factors", "observations"):
        warn_of_unadjusted(parts, applied, source)
    return _pivot(cells, source) if has_repeats or columns.keys() & words.ADJUSTMENTS else grid


def _joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """A lone array is not copied."""
    first, *others = arrays
    return np.concatenate([first, *others]) if others else first


def _pivot(cells: pd.DataFrame, source: Source) -> Grid:
    """A year at a time, on the stocks alive in it, which saves memory."""
    names = cells["ticker"].cat.categories
    stocks = cells["ticker"].cat.codes.to_numpy()
    days = cells["day"].to_numpy()
    values = cells["value"].to_numpy()
    is_dated = np.zeros(days.max() + 1, dtype=bool)
    is_dated[days] = True
    dates = pd.DatetimeIndex(FIRST_DAY + np.flatnonzero(is_dated), name="date").as_unit("ns")
    row_of_day = is_dated.cumsum() - 1
    years = dates.year.to_numpy(np.int16)
    year_of_cell = years[row_of_day].take(days)
    year_of_cell[np.isnan(values)] = 0
    order = year_of_cell.argsort(kind="stable")
    by_year = np.split(order, year_of_cell.searchsorted(np.unique(years), sorter=order))[1:]
    grid = Grid(dates, names)
    size = 0
    for year, rows in zip(np.unique(years), by_year, strict=True):
        start, stop = years.searchsorted([year, year + 1]).tolist()
        own = stocks.take(rows).astype(np.intp)
        is_alive = np.bincount(own, minlength=len(names)) > 0
        size += (stop - start) * int(is_alive.sum())
        if size > MOST_CELLS:
            raise source.error(
                f"by {year}, each year's dates by its stocks come to {size:,} cells, over "
                f"the limit of {MOST_CELLS:,}. Keep fewer stocks or years."
            )
        block = np.full((is_alive.sum(), stop - start), np.nan)
        offsets = (is_alive.cumsum() - 1) * (stop - start) - start
        block.ravel()[offsets[own] + row_of_day.take(days.take(rows))] = values.take(rows)
        frame = pd.DataFrame(block.T, dates[start:stop], names[is_alive], copy=False)
        grid = grid.with_years(frame)
    return grid


def _repeats_to_drop(cells: pd.DataFrame, parts: list[Cells], source: Source) -> pd.Index:
    """Of the rows that share a stock and a day, all but one."""
    filled = (band.dropna(subset="value") for band in bands(cells))
    repeated = pd.concat(band[band.duplicated(_KEY, keep=False)] for band in filled).sort_index()
    rule = source.options.duplicates
    is_dropped = repeated.duplicated(_KEY, keep="first" if rule == "first" else "last")
    kept = repeated["value"].mask(is_dropped).groupby([repeated[k] for k in _KEY]).transform("max")
    differing = repeated[~np.isclose(kept, repeated["value"], rtol=1e-9, atol=0)]
    remaining = int(cells["value"].count() - is_dropped.sum())
    is_widespread = len(differing) >= max(_MANY_CONFLICTS, _WIDESPREAD * remaining)
    if len(differing) and rule == "error":
        name = differing["ticker"].iloc[0]
        days = differing["day"][differing["ticker"] == name]
        own = repeated[(repeated["ticker"] == name) & repeated["day"].isin(days)]
        raise _conflict(own, parts, is_widespread, source)
    if is_widespread:
        message = f"keeping the {rule} of each repeated value dropped {len(differing)} different "
        message += "ones. So many suggest a misread layout: unset read.*.duplicates to see why."
        source.remark("repeated_rows", "warning", message)
    else:
        how = "equal, and count once" if rule == "error" else f"settled by keeping the {rule}"
        source.remark("repeated_rows", "note", f"{is_dropped.sum()} repeated values are {how}.")
    return repeated.index[is_dropped]


def _conflict(
    cells: pd.DataFrame, parts: list[Cells], is_widespread: bool, source: Source
) -> InputError:
    """Explain one stock's conflicting `cells`, which are indexed by their place in `parts`.

    Most often the layout was misunderstood, and keeping the first or last value would hide that.
    So `duplicates` is advised only when nothing else can be the cause.
    """
    day, name = cells[_KEY].iloc[0]
    starts = np.cumsum([0, *(len(part.days) for part in parts)])
    two = []
    places = []
    for at, value in cells["value"][cells["day"] == day].drop_duplicates()[:2].items():
        number = starts.searchsorted(np.array(at), "right") - 1
        part = parts[number]
        two.append((part, *part.locate(at - starts[number])))
        places.append(f"{value!r} at {part.table.source.name}, {part.place(at - starts[number])}")
    found = f"{name} has different values on {FIRST_DAY + day}: {'; '.join(places)}."
    (part, series, row), (other, other_series, other_row) = two
    table = part.table
    layout = part.layout
    advice = "Remove one, or set read.*.duplicates to first or last."
    if table is not other.table:
        is_named_by_file = name == words.ticker_from_file_name(table.source.name)
        if is_widespread and layout.ticker_column is None and not is_named_by_file:
            problem = (
                "the files have the same headings over different numbers, so the headings are "
                f"hardly stocks ({found[:-1]}). If they are downloads of the same stocks, keep "
                "one. Otherwise each file is one stock, named by the file."
            )
            return source.in_doubt(problem, layout.headings)
        days = cells["day"].nunique()
        if is_named_by_file and Path(table.source.name).name == Path(other.table.source.name).name:
            advice = f"Their names make both {name}. If each folder is a stock, name it like "
            advice += "ticker=AAPL. If they are two downloads, keep one."
        elif days >= _DAYS_OF_ANOTHER_DOWNLOAD and layout.kind != "returns":
            advice = (
                f"The files differ on {days} days, as two downloads do that were adjusted at "
                "different times. Joining them would make a false return, so keep one."
            )
    elif series.value_column != other_series.value_column:
        rows = [
            f"row {table.file.head.index(row) + 1} has {name_some(filter(None, row[1:]), 3)}"
            for row in reversed(table.header[:6])
            if any(row[1:])
        ]
        if is_widespread and len(rows) > 1:
            described = "; ".join(rows)
            return source.error(
                f"many columns have the same name, such as {name}. In the header, {described}. "
                "Set read.*.ticker_row to the number of the row that names the stocks."
            )
        advice = "Two columns stand for it. Remove or rename one."
    elif difference := _difference(part, row, other_row, is_widespread):
        advice = difference
    elif is_widespread:
        between = part.is_read[row:other_row]
        if between.all() or not layout.is_wide or source.options.keep_rows:
            problem = f"most dates stand in several rows (one at {table.place(row)} and "
            problem += f"{table.place(other_row)}), and it is not clear what tells those apart."
            return source.in_doubt(problem, layout.headings, tickers=True)
        gap = table.place(row + int(between.argmin()))
        advice = f"It holds several tables, split at {gap}. Save them apart."
    return source.error(f"{found} {advice}")


def _difference(part: Cells, row: int, other_row: int, is_widespread: bool) -> str:
    """Two rows may differ in their security, in a class such as the exchange, or in the time."""
    table = part.table
    layout = part.layout
    source = table.source
    columns = [*table.named(layout.headings), table.date_column]
    body = table.body(columns)
    lacks_tickers = layout.ticker_column is None and source.role != "factors" and is_widespread
    for column in columns:
        texts, codes = distinct(body.columns[column])
        one = texts[codes[row]]
        other = texts[codes[other_row]]
        heading = layout.headings[column]
        if one == other or column == layout.ticker_column:
            continue
        if column == table.date_column:
            return "It has several times a day. Save one row a day, the close." * is_widespread
        if words.means(heading, "codes") and layout.ticker_column is not None:
            found = f"These are two securities, with the {heading} {one} and {other}."
            return f"{found} Set read.*.ticker_column to {heading!r}."
        if not lacks_tickers and _holds_classes(heading, texts, len(codes), source):
            by_use = [texts[i] for i in np.argsort(-np.bincount(codes), kind="stable") if texts[i]]
            best = by_use[words.find(by_use, "adjusted", "returns", "close") or 0]
            example = ";".join(filter(None, [source.options.keep_rows, f"{heading}={best}"]))
            return (
                f"The rows differ in {heading}, which is {name_some(by_use)}. Choose the "
                f"rows to read: set read.*.keep_rows to, for example, {example!r}."
            )
    return ""


def _holds_classes(heading: str, texts: list[str], rows: int, source: Source) -> bool:
    """A few labels or codes that recur, such as an exchange, an issue number or a weighting."""
    filled = [text for text in texts if text]
    if len(filled) > min(_MOST_CLASSES, max(2, rows / 3)) or looks_like_date(filled[0], source):
        return False
    if not any(map(looks_numeric, filled)):
        return True
    is_code = all(text.isalnum() and len(text) <= 3 for text in filled)
    return is_code and len(filled) <= rows / 3 and key(heading) not in words.FIELDS
