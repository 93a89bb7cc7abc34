"""The stocks' contributions as arrays of dates by stocks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats
from sector_xi.tables import sorted_codes

PANEL_COLUMNS = ["date", "ticker", "sector", "residual", "variance"]


@dataclass(frozen=True)
class StockPanel:
    dates: pd.DatetimeIndex
    tickers: pd.Index
    sectors: pd.Index
    residual: Floats
    """NaN where a stock has no contribution."""
    variance: Floats
    """The model's `h`."""
    sector_codes: NDArray[np.int16]

    @classmethod
    def of(cls, contributions: pd.DataFrame, dates: pd.DatetimeIndex) -> "StockPanel":
        """`dates` has every date of the contributions."""
        stock, tickers = sorted_codes(contributions["ticker"])
        sector, sectors = sorted_codes(contributions["sector"])
        cells = dates.searchsorted(contributions["date"].to_numpy()), stock
        residual, variance = np.full((2, len(dates), len(tickers)), np.nan)
        sector_codes = np.zeros(residual.shape, np.int16)
        residual[cells] = contributions["residual"]
        variance[cells] = contributions["variance"]
        sector_codes[cells] = sector
        return cls(dates, tickers, sectors, residual, variance, sector_codes)
