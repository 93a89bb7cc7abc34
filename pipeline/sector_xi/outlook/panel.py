"""The stocks' contributions as arrays of dates by stocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats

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
    def of(cls, parts: Sequence[pd.DataFrame], dates: pd.DatetimeIndex) -> "StockPanel":
        """`dates` has every date of the parts."""
        parts = [part.astype({"ticker": "category", "sector": "category"}) for part in parts]
        tickers, sectors = _labels(parts, "ticker"), _labels(parts, "sector")
        shape = len(dates), len(tickers)
        residual, variance = np.full(shape, np.nan), np.full(shape, np.nan)
        sector_codes = np.zeros(shape, np.int16)
        for part in parts:
            cells = dates.searchsorted(part["date"].to_numpy()), _codes(part["ticker"], tickers)
            residual[cells], variance[cells] = part["residual"], part["variance"]
            sector_codes[cells] = _codes(part["sector"], sectors)
        return cls(dates, tickers, sectors, residual, variance, sector_codes)


def _labels(parts: Sequence[pd.DataFrame], column: str) -> pd.Index:
    used = {label for part in parts for label in part[column].unique().tolist()}
    labels: pd.Index = pd.Index(sorted(used, key=str))
    return labels


def _codes(column: pd.Series, labels: pd.Index) -> NDArray[np.intp]:
    return labels.get_indexer(column.cat.categories)[column.cat.codes.to_numpy()]
