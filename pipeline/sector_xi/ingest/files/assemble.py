"""Put cells from any number of tables into one grid, settling rows that repeat."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.ingest.files.cells import Cells
from sector_xi.ingest.files.conflicts import Conflict, conflict_error
from sector_xi.ingest.files.source import Source
from sector_xi.market.blocks import by_year
from sector_xi.market.grid import MOST_CELLS, Grid

# So many values, and this share of all, cannot differ by accident.
_MANY_CONFLICTS = 4
_WIDESPREAD = 0.2
_ROWS_AT_ONCE = 1_000_000


class _Places:
    """Where each day and name lies in one array that has, year by year, the names with a value."""

    def __init__(self, groups: list[Cells], sort_names: bool) -> None:
        days = np.unique(np.concatenate([group.days for group in groups]))
        self.days = days[~np.isnat(days)]
        seen = dict.fromkeys(name for group in groups for name in group.names if name)
        self.names = pd.Index(sorted(seen) if sort_names else list(seen), dtype="str")
        self._years = [rows for _, rows in by_year(self.days)]
        lengths = np.array([rows.stop - rows.start for rows in self._years])
        self._year_of_day = np.arange(len(lengths)).repeat(lengths)

        self._is_alive = np.zeros((len(lengths), len(self.names)), bool)
        for group in groups:
            for day, name, _ in self._cells(group):
                self._is_alive[self._year_of_day[day], name] = True
        sizes = self._is_alive * lengths[:, None]
        self.size = int(sizes.sum())
        self._starts = sizes.cumsum().reshape(sizes.shape) - sizes
        self._day_in_year = np.concatenate([np.arange(length) for length in lengths])

    def of(self, group: Cells) -> Iterator[tuple[Ints, Floats]]:
        """The places and the values of a group's filled cells, a part at a time."""
        for day, name, values in self._cells(group):
            yield self._starts[self._year_of_day[day], name] + self._day_in_year[day], values

    def meaning(self, places: Ints) -> tuple[Ints, Ints]:
        """The positions of their days and names."""
        years, names = np.nonzero(self._is_alive)
        starts = self._starts[years, names]
        series = starts.searchsorted(places, "right") - 1
        first_days = np.array([rows.start for rows in self._years])
        return first_days[years[series]] + places - starts[series], names[series]

    def as_grid(self, values: Floats) -> Grid:
        dates = pd.DatetimeIndex(self.days.astype("datetime64[ns]"), name="date")
        grid = Grid(dates, self.names)
        for rows, is_alive, starts in zip(self._years, self._is_alive, self._starts, strict=True):
            if is_alive.any():
                shape = (is_alive.sum(), rows.stop - rows.start)
                year = values[starts[0] : starts[0] + shape[0] * shape[1]].reshape(shape)
                names = self.names[is_alive]
                grid = grid.with_years(pd.DataFrame(year.T, dates[rows], names, copy=False))
        return grid

    def _cells(self, group: Cells) -> Iterator[tuple[Ints, Ints, Floats]]:
        days = np.searchsorted(self.days, group.days)
        names = self.names.get_indexer(pd.Index(group.names))
        day_codes, name_codes, values = np.broadcast_arrays(
            group.day_codes, group.name_codes, group.values
        )
        step = max(1, _ROWS_AT_ONCE // max(1, values[:1].size))
        for start in range(0, len(values), step):
            part = slice(start, start + step)
            present = ~np.isnan(values[part])
            day, name, value = (
                array[part].ravel() if present.all() else array[part][present]
                for array in (day_codes, name_codes, values)
            )
            yield days.take(day), names.take(name), value


def assemble(groups: list[Cells], source: Source, sort_names: bool = True) -> Grid:
    """Dates by names, oldest first."""
    places = _Places(groups, sort_names)
    if places.size > MOST_CELLS:
        raise source.error(
            f"each year's dates by its stocks come to {places.size:,} cells, over the limit of "
            f"{MOST_CELLS:,}. Keep fewer stocks or years."
        )
    cells = np.full(places.size, np.nan)
    count = 0
    for group in groups:
        for where, values in places.of(group):
            count += len(values)
            if source.options.duplicates == "first":
                is_free = np.isnan(cells[where])
                cells[where[is_free][::-1]] = values[is_free][::-1]
            else:
                cells[where] = values

    grid = places.as_grid(cells)
    kept = int(grid.counts.sum())
    if repeats := count - kept:
        differing = np.concatenate(
            [
                where[~np.isclose(cells[where], values, rtol=1e-9, atol=0)]
                for group in groups
                for where, values in places.of(group)
            ]
        )
        is_widespread = len(differing) >= max(_MANY_CONFLICTS, _WIDESPREAD * kept)
        if len(differing) and source.options.duplicates == "error":
            raise conflict_error(_first_conflict(groups, places, differing, is_widespread), source)
        _remark_on_repeats(repeats, len(differing) if is_widespread else 0, source)
    return grid


def _first_conflict(
    groups: list[Cells], places: _Places, differing: Ints, is_widespread: bool
) -> Conflict:
    days, names = places.meaning(differing)
    day = places.days[days[0]]
    name = places.names[names[0]]
    cells = {}
    for group in groups:
        is_named = (np.array(group.names) == name)[group.name_codes]
        is_that_cell = is_named & (group.days == day)[group.day_codes] & ~np.isnan(group.values)
        for position in np.flatnonzero(is_that_cell).tolist():
            cells[float(group.values.flat[position])] = (group.origin, position)
    two = [(value, *where) for value, where in cells.items()][:2]
    return Conflict(name, day, two, len(np.unique(days[names == names[0]])), is_widespread)


def _remark_on_repeats(repeats: int, widely_dropped: int, source: Source) -> None:
    rule = source.options.duplicates
    if widely_dropped:
        message = (
            f"keeping the {rule} of each repeated value dropped {widely_dropped} different ones. "
            f"So many suggest a misread layout: unset {source.setting('duplicates')} to see why."
        )
        source.remark("repeated_rows", "warning", message)
    else:
        kept = "equal, and count once" if rule == "error" else f"settled by keeping the {rule}"
        source.remark("repeated_rows", "note", f"{repeats} repeated values are {kept}.")
