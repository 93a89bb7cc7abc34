"""Each stock's volatility for the coming day and month, and its surprises against the first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.frequency import to_rows
from sector_xi.outlook.averages import delayed, weighted_mean
from sector_xi.outlook.panel import StockPanel
from sector_xi.outlook.variances import multipliers
from sector_xi.portfolios.past import Past
from sector_xi.tables import sorted_codes

MAX_SURPRISE = 5.0
"""In standard deviations. One wrong price must not decide a forecast."""

# The share of a day's squared residual in the next day's variance, beside the model's own.
_LAST_DAY_SHARE = 0.15
# A stock that has had no return for longer is taken to have stopped trading.
_LONGEST_HALT_DAYS = 5
# Over the coming month a variance goes this far back towards its slow mean.
_REVERSION = 0.2
_SLOW_HALF_LIFE = 126
_SLOW_WINDOW = 252


@dataclass(frozen=True)
class Stocks:
    """Arrays of dates by stocks. A last column of NaN stands for any other ticker."""

    dates: pd.DatetimeIndex
    tickers: pd.Index
    sectors: pd.Index
    sector_codes: Ints
    """As of the day before."""
    returns: Floats
    residuals: Floats
    volatility: Floats
    """Of the residual, from earlier days alone. NaN where the stock had no model the day before."""
    volatility_21: Floats

    @classmethod
    def of(cls, past: Past, dates: pd.DatetimeIndex) -> "Stocks":
        """Read those days, and forecast each from the ones before it."""
        columns = ["sector", "return", "residual", "variance"]
        rows = past.contributions(dates[0], dates[-1], columns)
        stock, tickers = sorted_codes(rows["ticker"])
        sector, sectors = sorted_codes(rows["sector"])
        arrays = np.full((4, len(dates), len(tickers) + 1), np.nan)
        day = dates.searchsorted(rows["date"].to_numpy())
        for array, values in zip(arrays, [sector, *map(rows.get, columns[1:])], strict=True):
            array[day, stock] = values
        codes, returns, residuals, model = arrays

        # A day's own `h` may come from a new month's model, which the evening before did not have.
        squares = np.minimum(residuals**2, MAX_SURPRISE**2 * model)
        expected = (1 - _LAST_DAY_SHARE) * model + _LAST_DAY_SHARE * squares
        halt = to_rows(_LONGEST_HALT_DAYS, past.frequency)
        expected = pd.DataFrame(delayed(expected, 1)).ffill(limit=halt).to_numpy()
        codes = pd.DataFrame(delayed(codes, 1)).ffill().bfill().fillna(0).to_numpy(np.int16)
        parts = multipliers(StockPanel(dates, tickers, sectors, residuals, expected, codes))

        variance = expected * parts.total
        usual_season = weighted_mean(parts.season, _SLOW_HALF_LIFE, window=_SLOW_WINDOW)
        any_day = variance * usual_season / parts.season
        slow = delayed(weighted_mean(squares, _SLOW_HALF_LIFE, window=_SLOW_WINDOW), 1)
        volatility = np.sqrt(variance)
        volatility_21 = np.sqrt((1 - _REVERSION) * any_day + _REVERSION * slow)
        codes = codes.astype(np.intp)
        return cls(dates, tickers, sectors, codes, returns, residuals, volatility, volatility_21)

    def surprises(self) -> tuple[Floats, Floats]:
        """The residuals over their volatilities, and 1 where a stock has none.

        There its sector's mean surprise stands in, so that a young stock moves with its sector.
        """
        surprises = np.clip(self.residuals / self.volatility, -MAX_SURPRISE, MAX_SURPRISE)
        is_missing = np.isnan(surprises)
        surprises[is_missing] = 0.0
        groups = np.arange(len(self.dates))[:, None] * len(self.sectors) + self.sector_codes
        sums = np.bincount(groups.ravel(), surprises.ravel())
        counts = np.bincount(groups.ravel(), ~is_missing.ravel())
        means = sums / np.maximum(counts, 1)
        surprises[is_missing] = means[groups[is_missing]]
        return surprises, is_missing.astype(float)
