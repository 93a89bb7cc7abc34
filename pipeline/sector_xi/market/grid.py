"""Values by date and ticker, for a market in which stocks come and go.

One array of all dates by all tickers grows with the square of the history. A `Grid` keeps each
calendar year apart, on the stocks alive in it, and gives any part as a plain frame.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Ints
from sector_xi.errors import InputError
from sector_xi.market.yearly import Days, SpillFile, by_year

Values = NDArray[Any]

MOST_CELLS = 250_000_000
_CELLS_IN_A_BAND = 8_000_000
_NO_NUMBER = np.float64(np.nan)


@dataclass(frozen=True)
class Block:
    """One year of a grid. All but the values is at hand, so most questions need no reading."""

    days: Days
    stocks: Ints
    """Positions among the grid's tickers; -1 for one that the grid has dropped."""
    read: Callable[[], Values]
    """Gives stocks by days."""
    day_counts: Ints
    stock_counts: Ints
    first: Days
    last: Days
    """Each stock's first and last day with a value."""

    @classmethod
    def of(
        cls, values: Values, days: Days, stocks: Ints, empty: np.generic, spill: SpillFile
    ) -> "Block | None":
        """From an array of stocks by days. None if it holds no value."""
        present = ~np.isnan(values) if np.isnan(empty) else values != empty
        counts = np.count_nonzero(present, axis=1)
        alive = np.flatnonzero(counts)
        if len(alive) == 0:
            return None
        present = present[alive]
        # Always a copy: a view would keep a larger array in memory.
        values = np.ascontiguousarray(values[alive])
        return cls(
            days,
            stocks[alive],
            spill.put(values, values.nbytes),
            np.count_nonzero(present, axis=0),
            counts[alive],
            days[present.argmax(axis=1)],
            days[-1 - present[:, ::-1].argmax(axis=1)],
        )

    def moved(self, places: Ints) -> "Block":
        """With each stock at its new place, given by its old one."""
        return replace(self, stocks=np.append(places, -1)[self.stocks])

    def copy_into(self, target: Values, days: Days, places: Ints) -> None:
        """Fill an array of stocks by sorted `days`. `places` gives each ticker's row, or -1."""
        start = int(days.searchsorted(self.days[0]))
        wanted = days[start : days.searchsorted(self.days[-1], "right")]
        if len(wanted) == 0:
            return
        rows = self.moved(places).stocks
        own = np.flatnonzero((rows >= 0) & (self.first <= wanted[-1]) & (self.last >= wanted[0]))
        source = self.days.searchsorted(wanted)
        is_here = self.days[source] == wanted
        if len(own) == 0 or not is_here.any():
            return
        values = self.read()
        if is_here.all() and source[-1] - source[0] + 1 == len(source):
            target[rows[own], start : start + len(source)] = values[own, source[0] : source[-1] + 1]
        else:
            cells = np.ix_(rows[own], start + np.flatnonzero(is_here))
            target[cells] = values[np.ix_(own, source[is_here])]


@dataclass(frozen=True, eq=False)
class Grid:
    """It never changes: each method gives a new one, which shares the years that are the same."""

    dates: pd.DatetimeIndex
    """Sorted. Some may have no value, as may some of the tickers."""
    tickers: pd.Index
    empty: np.generic = _NO_NUMBER
    """What a cell without a value holds. Its type is that of the values."""
    blocks: dict[int, Block] = field(default_factory=dict)
    spill: SpillFile = field(default_factory=SpillFile)

    @classmethod
    def of(cls, frame: pd.DataFrame, empty: np.generic = _NO_NUMBER) -> "Grid":
        """From a frame of sorted dates by tickers."""
        return cls(pd.DatetimeIndex(frame.index), frame.columns, empty).with_years(frame)

    def __len__(self) -> int:
        return len(self.dates)

    @cached_property
    def counts(self) -> pd.Series:
        """By date, the number of values."""
        counts = np.zeros(len(self.dates), np.int64)
        dates = self.dates.to_numpy()
        for block in self.blocks.values():
            counts[dates.searchsorted(block.days)] = block.day_counts
        return pd.Series(counts, self.dates)

    @property
    def filled_dates(self) -> pd.DatetimeIndex:
        """Those with any value."""
        return self.dates[self.counts.to_numpy() > 0]

    @cached_property
    def lives(self) -> pd.DataFrame:
        """By ticker, for those with any value: the `first` and `last` day, and the `count`."""
        first, last = np.full((2, len(self.tickers) + 1), "NaT", "datetime64[ns]")
        count = np.zeros(len(first), np.int64)
        for _, block in sorted(self.blocks.items()):
            is_new = count[block.stocks] == 0
            first[block.stocks[is_new]] = block.first[is_new]
            last[block.stocks] = block.last
            count[block.stocks] += block.stock_counts
        columns = {"first": first[:-1], "last": last[:-1], "count": count[:-1]}
        return pd.DataFrame(columns, self.tickers)[count[:-1] > 0]

    def tickers_during(self, days: pd.Index) -> pd.Index:
        """Those that may have a value from the first of the sorted `days` to the last."""
        is_alive = np.zeros(len(self.tickers) + 1, bool)
        if len(days):
            first, last = days.to_numpy()[[0, -1]]
            for block in self.blocks.values():
                if block.days[0] <= last and block.days[-1] >= first:
                    is_alive[block.stocks[(block.first <= last) & (block.last >= first)]] = True
        return self.tickers[is_alive[:-1]]

    def frame(
        self,
        days: pd.Index | list[pd.Timestamp] | None = None,
        tickers: pd.Index | list[str] | None = None,
    ) -> pd.DataFrame:
        """A new frame of sorted days by tickers; by default all. Unknown ones are empty."""
        index = self.dates if days is None else pd.DatetimeIndex(days)
        columns = self.tickers if tickers is None else pd.Index(tickers)
        if len(index) * len(columns) > MOST_CELLS:
            raise InputError(
                f"{len(index):,} dates by {len(columns):,} stocks is over the limit of "
                f"{MOST_CELLS:,} cells for one table. Keep fewer stocks or years. Only a "
                "point-in-time run takes a history a few years at a time."
            )
        values = np.full((len(columns), len(index)), self.empty)
        places = self._places_among(columns)
        wanted = index.to_numpy()
        for block in self.blocks.values():
            block.copy_into(values, wanted, places)
        # A stock's days lie together, as the screens and the models read them.
        return pd.DataFrame(values.T, index, columns, copy=False)

    def alive(self, days: pd.Index) -> pd.DataFrame:
        """The frame of some days, on the stocks alive then."""
        return self.frame(days, self.tickers_during(days))

    def years(self, rows_before: int = 0) -> Iterator[pd.DataFrame]:
        """The frame of each calendar year. All but the first begin so many rows early."""
        for _, rows in by_year(self.dates):
            yield self.alive(self.dates[max(0, rows.start - rows_before) : rows.stop])

    def bands(self, tickers: pd.Index) -> Iterator[pd.DataFrame]:
        """The frames of all dates, for a few of the `tickers` at a time."""
        width = max(1, _CELLS_IN_A_BAND // max(1, len(self.dates)))
        for start in range(0, len(tickers), width):
            yield self.frame(None, tickers[start : start + width])

    def tickers_where(self, test: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.Index:
        """Those with any value that passes the test."""
        is_found = np.zeros(len(self.tickers), bool)
        for year in self.years():
            found = year.columns[test(year).any()]
            is_found[self.tickers.get_indexer(found)] = True
        return self.tickers[is_found]

    def at(self, days: pd.Index, tickers: pd.Index) -> np.ndarray:
        """The value of each pair of a day and a ticker."""
        values = np.full(len(days), self.empty)
        years = pd.DatetimeIndex(days).year
        for year in years.unique():
            pairs = np.flatnonzero(years == year)
            row, dates = pd.factorize(days[pairs], sort=True)
            column, names = pd.factorize(tickers[pairs])
            values[pairs] = self.frame(dates, names).to_numpy()[row, column]
        return values

    def with_years(self, frame: pd.DataFrame) -> "Grid":
        """With a frame's values instead of all that the grid had in the frame's calendar years."""
        values = frame.to_numpy(self.empty.dtype).T
        days = frame.index.to_numpy("datetime64[ns]")
        stocks = self.tickers.get_indexer(frame.columns)
        blocks = dict(self.blocks)
        for year, rows in by_year(days):
            blocks.pop(year, None)
            if block := Block.of(values[:, rows], days[rows], stocks, self.empty, self.spill):
                blocks[year] = block
        return replace(self, blocks=blocks)

    def refilled(self, frames: Iterable[pd.DataFrame]) -> "Grid":
        """The same dates and tickers, with the values of frames that share no year."""
        grid = Grid(self.dates, self.tickers, self.empty)
        for frame in frames:
            grid = grid.with_years(frame)
        return grid

    def updated(self, patch: pd.DataFrame) -> "Grid":
        """With all cells of a frame, empty ones too. Its new days and tickers are added."""
        added = patch.columns[~patch.columns.isin(self.tickers)]
        grid = self.on(self.dates.union(pd.DatetimeIndex(patch.index)).rename(self.dates.name))
        grid = grid.among(self.tickers.append(added)) if len(added) else grid
        days_of = dict(by_year(grid.dates))
        for year, rows in by_year(patch.index):
            days = grid.dates[days_of[year]]
            tickers = grid.tickers_during(days).union(patch.columns, sort=False)
            values = grid.frame(days, tickers).to_numpy(copy=True)
            cells = np.ix_(days.get_indexer(patch.index[rows]), tickers.get_indexer(patch.columns))
            values[cells] = patch.to_numpy()[rows]
            grid = grid.with_years(pd.DataFrame(values, days, tickers, copy=False))
        return grid

    def on(self, dates: pd.Index) -> "Grid":
        """With these sorted dates. Only a year that loses a part of its days is read."""
        if dates.equals(self.dates):
            return self
        dates = pd.DatetimeIndex(dates)
        days = dates.to_numpy()
        days_of = dict(by_year(days))
        blocks = {year: block for year, block in self.blocks.items() if year in days_of}
        grid = replace(self, dates=dates, blocks=blocks)
        for year, block in blocks.items():
            if not np.isin(block.days, days[days_of[year]]).all():
                grid = grid.with_years(self.alive(dates[days_of[year]]))
        return grid

    def among(self, tickers: pd.Index) -> "Grid":
        """With these tickers. Only a year that loses a stock is read."""
        if tickers.equals(self.tickers):
            return self
        places = self._places_among(tickers)
        blocks = {year: block.moved(places) for year, block in self.blocks.items()}
        grid = replace(self, tickers=tickers, blocks=blocks)
        for block in blocks.values():
            if (block.stocks < 0).any():
                grid = grid.with_years(grid.alive(pd.DatetimeIndex(block.days)))
        return grid

    def renamed(self, names: dict[str, str]) -> "Grid":
        """No new name may be in use."""
        tickers = self.tickers.to_numpy(copy=True)
        places = self.tickers.get_indexer(pd.Index(list(names), dtype="str"))
        tickers[places[places >= 0]] = np.array(list(names.values()), object)[places >= 0]
        return replace(self, tickers=pd.Index(tickers, dtype="str"))

    def _places_among(self, tickers: pd.Index) -> Ints:
        """Each of the grid's tickers' position among others, or -1."""
        if tickers is self.tickers:
            return np.arange(len(tickers))
        places = np.full(len(self.tickers) + 1, -1)
        places[self.tickers.get_indexer(tickers)] = np.arange(len(tickers))
        return places[:-1]
