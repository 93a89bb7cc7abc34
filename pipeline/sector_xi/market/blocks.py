"""One calendar year of a grid, on the stocks that have a value in it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Ints
from sector_xi.shelf import Shelf

Days = NDArray[np.datetime64]
Values = NDArray[Any]


@dataclass(frozen=True)
class Block:
    """All but the values is at hand, so that most questions need no reading."""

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
        cls, values: Values, days: Days, stocks: Ints, empty: np.generic, shelf: Shelf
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
            shelf.put(values, values.nbytes),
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


def by_year(dates: pd.Index | Days) -> Iterator[tuple[int, slice]]:
    """Each calendar year among sorted dates, with its positions."""
    years = np.asarray(dates).astype("datetime64[Y]").astype(int) + 1970
    names, starts = np.unique(years, return_index=True)
    stops = [*starts[1:].tolist(), len(years)]
    return zip(names.tolist(), map(slice, starts.tolist(), stops), strict=False)
