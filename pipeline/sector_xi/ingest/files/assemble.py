"""Join the cells of any number of tables, settle those that repeat, and pivot them to a grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from sector_xi.arrays import Ints
from sector_xi.ingest.files.cells import Cells
from sector_xi.ingest.files.conflicts import conflict_error
from sector_xi.ingest.files.source import Source
from sector_xi.market.grid import MOST_CELLS, Grid

# So many values, and this share of all, cannot differ by accident.
_MANY_CONFLICTS = 4
_WIDESPREAD = 0.2
_KEY = ["date", "ticker"]


def joined(parts: list[Cells], source: Source) -> pd.DataFrame:
    """The parts' columns end to end, with at most one value for each stock and day."""
    columns: dict[str, Any] = {}
    for name in dict.fromkeys(name for part in parts for name in part.columns):
        # A file without an adjusting column is left as it is.
        neutral = 1.0 if name == "split_divisor" else np.nan
        pieces = [
            part.columns.get(name, np.broadcast_to(neutral, len(part.columns["value"])))
            for part in parts
        ]
        if name in _KEY:
            # Factors keep the order of their file.
            is_sorted = name == "date" or source.role != "factors"
            columns[name] = union_categoricals(pieces, sort_categories=is_sorted)
        else:
            columns[name] = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    cells = pd.DataFrame(columns, copy=False)
    repeated = [
        cells.take(rows).loc[lambda year: year.duplicated(_KEY, keep=False)]
        for rows, days, stocks in _years(cells)
        if _has_repeats(days, stocks)
    ]
    if repeated:
        dropped = _settle(pd.concat(repeated), int(cells["value"].count()), parts, source)
        cells.loc[dropped, cells.columns.drop(_KEY)] = np.nan
    return cells


def pivot(cells: pd.DataFrame, source: Source) -> Grid:
    """Dates by names, oldest first."""
    dates = pd.DatetimeIndex(cells["date"].cat.categories, name="date")
    names = cells["ticker"].cat.categories
    grid = Grid(dates, names)
    years = dates.year.to_numpy()
    size = 0
    column = cells["value"].to_numpy()
    for rows, days, stocks in _years(cells):
        start, stop = np.searchsorted(years, [years[days[0]], years[days[0]] + 1]).tolist()
        is_alive = np.bincount(stocks, minlength=len(names)) > 0
        size += (stop - start) * int(is_alive.sum())
        if size > MOST_CELLS:
            raise source.error(
                f"by {years[start]}, each year's dates by its stocks come to {size:,} cells, over "
                f"the limit of {MOST_CELLS:,}. Keep fewer stocks or years."
            )
        values = np.full((is_alive.sum(), stop - start), np.nan)
        values[(is_alive.cumsum() - 1)[stocks], days - start] = column[rows]
        year = pd.DataFrame(values.T, dates[start:stop], names[is_alive], copy=False)
        grid = grid.with_years(year)
    return grid


def _years(cells: pd.DataFrame) -> Iterator[tuple[Ints, Ints, Ints]]:
    """The rows with a value, and their days' and stocks' codes. A year at a time saves memory."""
    days, stocks = (np.asarray(cells[name].cat.codes) for name in _KEY)
    year_of_day = pd.DatetimeIndex(cells["date"].cat.categories).year.to_numpy(np.int16)
    years = np.where(cells["value"].notna(), year_of_day[days], 0)
    order = years.argsort(kind="stable")
    for rows in np.split(order, years.searchsorted(np.unique(year_of_day), sorter=order))[1:]:
        if len(rows):
            yield rows, days[rows], stocks[rows]


def _has_repeats(days: Ints, stocks: Ints) -> bool:
    is_seen = np.zeros((int(stocks.max()) + 1, int(np.ptp(days)) + 1), dtype=bool)
    is_seen[stocks, days - days.min()] = True
    return int(np.count_nonzero(is_seen)) < len(days)


def _settle(repeated: pd.DataFrame, values: int, parts: list[Cells], source: Source) -> pd.Index:
    """Which of the rows that share a stock and a day to drop."""
    rule = source.options.duplicates
    is_dropped = repeated.duplicated(_KEY, keep="first" if rule == "first" else "last")
    kept = repeated["value"].mask(is_dropped).groupby([repeated[k] for k in _KEY]).transform("max")
    differing = repeated[~np.isclose(kept, repeated["value"], rtol=1e-9, atol=0)]
    is_widespread = len(differing) >= max(
        _MANY_CONFLICTS, _WIDESPREAD * (values - is_dropped.sum())
    )
    if len(differing) and rule == "error":
        own = repeated[repeated["ticker"] == differing["ticker"].iloc[0]]
        own = own[own["date"].isin(differing["date"][differing.index.intersection(own.index)])]
        raise conflict_error(own, parts, is_widespread, source)
    if is_widespread:
        message = (
            f"keeping the {rule} of each repeated value dropped {len(differing)} different ones. "
            f"So many suggest a misread layout: unset {source.setting('duplicates')} to see why."
        )
        source.remark("repeated_rows", "warning", message)
    else:
        how = "equal, and count once" if rule == "error" else f"settled by keeping the {rule}"
        source.remark("repeated_rows", "note", f"{is_dropped.sum()} repeated values are {how}.")
    return repeated.index[is_dropped]
