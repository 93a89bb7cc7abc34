"""Values by date and ticker, for a market in which stocks come and go.

One array of all dates by all tickers grows with the square of the history. A `Grid` keeps each
calendar year apart, on the stocks alive in it, and gives any part as a plain frame.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Ints
from sector_xi.errors import InputError
from sector_xi.market.yearly import SpillFile, by_year
from sector_xi.tables import is_among

Values = NDArray[Any]

MOST_CELLS = 250_000_000
_CELLS_IN_A_BAND = 8_000_000
_NO_NUMBER = np.float64(np.nan)
DAY = np.dtype([("date", "M8[ns]"), ("count", "i8")])
SPAN = np.dtype([("stock", "i8"), ("first", "M8[ns]"), ("last", "M8[ns]"), ("count", "i8")])


class GridYear(NamedTuple):
    """A year's values, counted by day and by stock, so that most questions need no reading."""

    read: Callable[[], Values]
    """Gives stocks by days."""
    days: Values
    """A record for each day with a value: `date` and `count`."""
    spans: Values
    """One for each `stock` with a value, by its place in the tickers: `first`, `last`, `count`."""


@dataclass(frozen=True, eq=False)
class Grid:
    """It never changes: each method gives a new one, which shares the years that are the same."""

    dates: pd.DatetimeIndex
    """Sorted. Some may have no value, as may some of the tickers."""
    tickers: pd.Index
    empty: np.generic = _NO_NUMBER
    """What a cell without a value holds. Its type is that of the values."""
    parts: dict[int, GridYear] = field(default_factory=dict)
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
        for part in self.parts.values():
            counts[self.dates.to_numpy().searchsorted(part.days["date"])] = part.days["count"]
        return pd.Series(counts, self.dates)

    @property
    def filled_dates(self) -> pd.DatetimeIndex:
        """Those with any value."""
        return self.dates[self.counts.to_numpy() > 0]

    @property
    def spans(self) -> pd.DataFrame:
        """The `spans` of all years, oldest first."""
        spans = [part.spans for _, part in sorted(self.parts.items())]
        return pd.DataFrame(np.concatenate([np.empty(0, SPAN), *spans]))

    @cached_property
    def lives(self) -> pd.DataFrame:
        """By ticker, for those with any value: the `first` and `last` day, and the `count`."""
        lives = self.spans.groupby("stock").agg({"first": "min", "last": "max", "count": "sum"})
        return lives.set_axis(self.tickers[lives.index])

    def tickers_during(self, days: pd.Index) -> pd.Index:
        """Those that may have a value from the first of the sorted `days` to the last."""
        is_alive = np.zeros(len(self.tickers), bool)
        if len(days):
            first, last = days.to_numpy()[[0, -1]]
            for _, _, spans in self.parts.values():
                is_alive[spans["stock"][(spans["first"] <= last) & (spans["last"] >= first)]] = True
        return self.tickers[is_alive]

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
        for year, rows in by_year(wanted):
            if year in self.parts:
                _copy(self.parts[year], values[:, rows], wanted[rows], places)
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
        found = [year.columns[test(year).any()] for year in self.years()]
        return self.tickers[is_among(self.tickers, self.tickers[:0].append(found))]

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
        stocks = self.tickers.get_indexer(frame.columns)
        parts = dict(self.parts)
        for year, rows in by_year(frame.index):
            parts.pop(year, None)
            if part := self._counted(values[:, rows], frame.index.to_numpy()[rows], stocks):
                parts[year] = part
        return replace(self, parts=parts)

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
        days_of = {year: dates[rows] for year, rows in by_year(dates)}
        parts = {year: part for year, part in self.parts.items() if year in days_of}
        grid = replace(self, dates=pd.DatetimeIndex(dates), parts=parts)
        for year, part in parts.items():
            if not np.isin(part.days["date"], days_of[year]).all():
                grid = grid.with_years(self.alive(days_of[year]))
        return grid

    def among(self, tickers: pd.Index) -> "Grid":
        """With these tickers. Only a year that loses a stock is read."""
        if tickers.equals(self.tickers):
            return self
        places = self._places_among(tickers)
        grid = replace(self, tickers=tickers, parts={})
        for year, part in self.parts.items():
            spans = part.spans.copy()
            spans["stock"] = places[spans["stock"]]
            if (spans["stock"] >= 0).all():
                grid.parts[year] = part._replace(spans=spans)
            else:
                grid = grid.with_years(self.alive(pd.Index(part.days["date"])))
        return grid

    def renamed(self, names: dict[str, str]) -> "Grid":
        """No new name may be in use."""
        tickers = [names.get(ticker, ticker) for ticker in self.tickers.tolist()]
        return replace(self, tickers=pd.Index(tickers, dtype="str"))

    def _places_among(self, tickers: pd.Index) -> Ints:
        """Each of the grid's tickers' position among others, or -1."""
        if tickers is self.tickers:
            return np.arange(len(tickers))
        places = np.full(len(self.tickers) + 1, -1)
        places[self.tickers.get_indexer(tickers)] = np.arange(len(tickers))
        return places[:-1]

    def _counted(self, values: Values, days: Values, stocks: Ints) -> GridYear | None:
        """From an array of stocks by days, without its empty ones. None if it holds no value."""
        present = ~np.isnan(values) if np.isnan(self.empty) else values != self.empty
        alive = present.any(axis=1) & (stocks >= 0)
        if not alive.any():
            return None
        present = present[alive]
        filled = present.any(axis=0)
        by_day = np.rec.fromarrays([days, present.sum(axis=0)], DAY)[filled]
        first = days[present.argmax(axis=1)]
        last = days[-1 - present[:, ::-1].argmax(axis=1)]
        spans = np.rec.fromarrays([stocks[alive], first, last, present.sum(axis=1)], SPAN)
        # Always a copy: a view would keep a larger array in memory.
        values = np.ascontiguousarray(values[alive] if filled.all() else values[alive][:, filled])
        return GridYear(self.spill.put(values, values.nbytes), np.array(by_day), np.array(spans))


def _copy(year: GridYear, target: Values, days: Values, places: Ints) -> None:
    """Fill an array of stocks by sorted `days`. `places` gives each ticker's row in it, or -1."""
    rows = places[year.spans["stock"]]
    own_rows = np.flatnonzero(rows >= 0)
    columns = np.flatnonzero(np.isin(days, year.days["date"]))
    own_columns = year.days["date"].searchsorted(days[columns])
    if len(own_rows) == 0 or len(columns) == 0:
        return
    if len(columns) == len(days) and (np.diff(own_columns) == 1).all():
        # A slice is several times faster than a list of columns.
        target[rows[own_rows]] = year.read()[own_rows, own_columns[0] : own_columns[-1] + 1]
    else:
        target[np.ix_(rows[own_rows], columns)] = year.read()[np.ix_(own_rows, own_columns)]
