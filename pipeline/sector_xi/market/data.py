"""Returns, factors and sectors, screened and lined up for the numerical stages."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.frequency import Frequency

FactorInput = pd.DataFrame | Literal["pca"] | None


@dataclass(frozen=True)
class MarketData:
    """Arrays hold a row for each stock and a column for each date, unless noted."""

    dates: pd.DatetimeIndex
    tickers: pd.Index
    returns: Floats
    unchanged: Mask
    """Zero returns, including those left out as stale."""
    sector_codes: NDArray[np.int16]
    sectors: list[str]
    factors: pd.DataFrame
    """Observed factors by date, NaN where not published. No columns for `pca` or none."""
    risk_free: Floats
    use_components: bool
    proxies: Floats | None
    """Dates by ETFs."""
    official_until: pd.Timestamp
    """Later days have estimated factors."""
    complete_until: pd.Timestamp
    """Later days lack a sector, which the next delivery may still bring."""
    publishable: Mask
    """By date."""
    withheld: Mask
    """Dates by sectors, the market last: too thinly covered to have a value."""
    frequency: Frequency

    @property
    def final_until(self) -> pd.Timestamp:
        """Later days are provisional."""
        return min(self.official_until, self.complete_until)

    def provisional_from(self, day: pd.Timestamp | None) -> "MarketData":
        """With no final day from `day` on."""
        if day is None:
            return self
        return replace(self, complete_until=min(self.complete_until, day - pd.Timedelta(days=1)))

    def of_stocks(self, stocks: Ints) -> "MarketData":
        """A copy of some stocks."""
        return replace(
            self,
            tickers=self.tickers[stocks],
            returns=self.returns[stocks],
            unchanged=self.unchanged[stocks],
            sector_codes=self.sector_codes[stocks],
        )

    def between(self, start: int, stop: int) -> "MarketData":
        """A view of some dates."""
        days = slice(start, stop)
        return replace(
            self,
            dates=self.dates[days],
            returns=self.returns[:, days],
            unchanged=self.unchanged[:, days],
            sector_codes=self.sector_codes[:, days],
            factors=self.factors.iloc[days],
            risk_free=self.risk_free[days],
            proxies=None if self.proxies is None else self.proxies[days],
            publishable=self.publishable[days],
            withheld=self.withheld[days],
        )
