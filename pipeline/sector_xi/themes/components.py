"""The principal components of the stocks' surprises, and the share that noise would give one."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.index.contributions import signed_surprises
from sector_xi.market.universe import MARKET
from sector_xi.tables import sorted_codes

MOST_THEMES = 3
LEAST_DAYS = 20

_LARGEST_SURPRISE = 5.0
_COPIES = 19
_MARGIN = 1.1  # The largest of 19 copies alone would be passed in one window of twenty.
_ROUNDING = 1e-9


class Window:
    """The surprises `Z / sqrt(h)` of some days, as dates by stocks, with each cell's sector."""

    def __init__(
        self, dates: pd.Index, tickers: pd.Index, sectors: pd.Index, values: Floats, codes: Ints
    ) -> None:
        self.dates, self.tickers, self.sectors = dates, tickers, sectors
        self._values, self._codes = np.ascontiguousarray(values), np.ascontiguousarray(codes)
        self._observed = ~np.isnan(self._values)
        self._groups = np.arange(len(dates))[:, None] * len(sectors) + self._codes
        self._group_sizes = np.maximum(np.bincount(self._groups.ravel(), self._observed.ravel()), 1)
        self.surprises = np.where(self._observed, self._values, 0.0)
        self.clipped = self.surprises.clip(-_LARGEST_SURPRISE, _LARGEST_SURPRISE)
        self.directions = self._directions(self.clipped)

    @classmethod
    def of(cls, contributions: pd.DataFrame) -> "Window":
        """From a table with `date`, `ticker`, `sector`, `residual` and `contribution`."""
        day, dates = pd.factorize(contributions["date"], sort=True)
        stock, tickers = sorted_codes(contributions["ticker"])
        sector, sectors = sorted_codes(contributions["sector"])
        values = np.full((len(dates), len(tickers)), np.nan)
        values[day, stock] = signed_surprises(contributions)
        codes = np.zeros(values.shape, np.intp)
        codes[day, stock] = sector
        return cls(dates, tickers, sectors, values, codes)

    def last(self, days: int, skip: int = 0) -> "Window":
        """Up to `days` rows before the last `skip`, with the stocks that have a value in them."""
        rows = slice(-days - skip, -skip or None)
        stocks = np.flatnonzero(self._observed[rows].any(axis=0))
        values, codes = self._values[rows, stocks], self._codes[rows, stocks]
        return Window(self.dates[rows], self.tickers[stocks], self.sectors, values, codes)

    def latest_sectors(self) -> pd.Index:
        """Each stock's, on its last day."""
        last = -1 - self._observed[::-1].argmax(axis=0)
        return self.sectors.take(self._codes[last, np.arange(len(self.tickers))])

    def within_sectors(self, values: Floats) -> Floats:
        """Subtract each day's sector means from an array that has 0 where a stock has no value."""
        means = np.bincount(self._groups.ravel(), values.ravel()) / self._group_sizes
        return np.asarray((values - means[self._groups]) * self._observed)

    def sum_of_squares(self, values: Floats) -> pd.Series:
        """For each sector and the market. A stock counts where it was on each day."""
        squares = values**2 * self._observed
        sums = np.bincount(self._codes.ravel(), squares.ravel(), len(self.sectors))
        return pd.Series([*sums, sums.sum()], pd.Index([*self.sectors, MARKET], name="sector"))

    def components(self, most: int = MOST_THEMES, above: float = 0) -> tuple[Floats, pd.DataFrame]:
        """The shares of the variance, and the loadings, of the first ones with a share `above`."""
        # Days are fewer than stocks, so their matrix is the smaller one.
        variances, scores = np.linalg.eigh(self.directions @ self.directions.T)
        leading = np.flatnonzero(variances > _ROUNDING)[::-1][:most]
        loadings = self.directions.T @ scores[:, leading] / np.sqrt(variances[leading])
        loadings *= np.where((loadings**3).sum(axis=0) < 0, -1, 1)  # The heavier side is positive.
        shares = variances[leading] / variances.sum()
        kept = shares > above
        numbers = pd.RangeIndex(1, kept.sum() + 1, name="theme")
        return shares[kept], pd.DataFrame(loadings[:, kept], self.tickers.rename("ticker"), numbers)

    def noise(self) -> float:
        """The share that a component must exceed to be a theme.

        Random signs destroy every common direction and keep every size: a wild day, a stormy sector
        and a stock's jump. The sectors' moves are taken out first, or they would turn into noise.
        """
        random, shape = np.random.default_rng(0), self.directions.shape
        signs = (2 * random.integers(2, size=shape, dtype=np.int8) - 1 for _ in range(_COPIES))
        copies = (self._directions(self.directions * sign) for sign in signs)
        return _MARGIN * max(float(leading_shares(copy)[0]) for copy in copies)

    def _directions(self, values: Floats) -> Floats:
        """Net of the sectors' moves, and each day of length 1, so that one wild day is no theme."""
        net = self.within_sectors(values)
        sizes = np.sqrt(np.einsum("ij,ij->i", net, net))[:, None]
        return np.asarray(net / np.where(sizes > _ROUNDING, sizes, np.inf))


def leading_shares(directions: Floats) -> Floats:
    """The first components' shares alone, of rows of `Window.directions`."""
    variances = np.linalg.eigvalsh(directions @ directions.T)
    # Every day that has a direction adds 1.
    return np.asarray(variances[::-1][:MOST_THEMES] / max(variances.sum(), 1.0))
