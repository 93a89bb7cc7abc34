"""The stocks' surprises over a stretch of days, and what is left of them for a theme to explain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats
from sector_xi.index.columns import signed_surprises
from sector_xi.tables import sorted_codes

COLUMNS = ["date", "ticker", "sector", "residual", "contribution"]
"""Those of the contributions that themes are made from."""

_LARGEST_SURPRISE = 5.0
# Below this, what is left of a day is the rounding of its sectors' means.
_LEAST_SIZE = 1e-9


@dataclass(frozen=True)
class Surprises:
    """Arrays of dates by stocks, the stocks in the order of their tickers."""

    dates: pd.DatetimeIndex
    tickers: pd.Index
    sectors: pd.Index
    values: Floats
    """`e = Z / sqrt(h)`, and NaN where a stock has none."""
    sector_codes: NDArray[np.int16]

    @classmethod
    def of(cls, contributions: pd.DataFrame) -> "Surprises":
        """From a table with the `COLUMNS`."""
        day, dates = pd.factorize(contributions["date"], sort=True)
        stock, tickers = sorted_codes(contributions["ticker"])
        sector, sectors = sorted_codes(contributions["sector"])
        values = np.full((len(dates), len(tickers)), np.nan)
        values[day, stock] = signed_surprises(contributions)
        codes = np.zeros(values.shape, np.int16)
        codes[day, stock] = sector
        return cls(pd.DatetimeIndex(dates), tickers, sectors, values, codes)

    def window(self, stop: int, days: int) -> "Surprises":
        """Up to `days` rows before row `stop`, with the stocks that have a value in them."""
        rows = slice(max(0, stop - days), max(0, stop))
        stocks = np.flatnonzero(~np.isnan(self.values[rows]).all(axis=0))
        return Surprises(
            self.dates[rows],
            self.tickers[stocks],
            self.sectors,
            np.ascontiguousarray(self.values[rows, stocks]),
            np.ascontiguousarray(self.sector_codes[rows, stocks]),
        )

    @cached_property
    def observed(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.values))

    @cached_property
    def filled(self) -> Floats:
        """`values`, with 0 for a missing one."""
        return np.where(self.observed, self.values, 0.0)

    @property
    def latest_sectors(self) -> pd.Index:
        """Each stock's, on its last day."""
        last = len(self.dates) - 1 - self.observed[::-1].argmax(axis=0)
        return self.sectors.take(self.sector_codes[last, np.arange(len(self.tickers))])

    @cached_property
    def directions(self) -> Floats:
        """Clipped, net of the sectors' moves, and with every day at the same size."""
        clipped = np.clip(self.filled, -_LARGEST_SURPRISE, _LARGEST_SURPRISE)
        return at_unit_size(self.within_sectors(clipped))

    def within_sectors(self, values: Floats) -> Floats:
        """Subtract each day's sector means from an array that has 0 where a stock has no value."""
        sums = np.bincount(self._groups.ravel(), values.ravel())
        return np.asarray((values - (sums / self._group_sizes)[self._groups]) * self.observed)

    def sum_by_sector(self, values: Floats) -> Floats:
        """Over all days, for each of `sectors`. A stock counts where it was on each day."""
        weights = (values * self.observed).ravel()
        return np.asarray(np.bincount(self.sector_codes.ravel(), weights, len(self.sectors)))

    @cached_property
    def _groups(self) -> NDArray[np.intp]:
        """A number for each day and sector."""
        return np.arange(len(self.dates))[:, None] * len(self.sectors) + self.sector_codes

    @cached_property
    def _group_sizes(self) -> Floats:
        return np.maximum(np.bincount(self._groups.ravel(), self.observed.ravel()), 1.0)


def at_unit_size(values: Floats) -> Floats:
    """Each day with a sum of squares of 1, so that one wild day is no theme."""
    sizes = np.sqrt(np.einsum("ij,ij->i", values, values))[:, None]
    return np.asarray(values / np.where(sizes > _LEAST_SIZE, sizes, np.inf))
