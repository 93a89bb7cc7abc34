"""Returns, factors and sectors, screened and lined up for the numerical stages."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.frequency import Frequency
from sector_xi.market.grid import Grid
from sector_xi.market.members import Members

FactorInput = pd.DataFrame | Literal["pca"] | None

# What a stock's price did on a day, whether or not its return is usable.
UNQUOTED, MOVED, UNCHANGED = np.arange(3, dtype=np.int8)


@dataclass(frozen=True)
class Timeline:
    """What is known of each date, apart from its stocks."""

    dates: pd.DatetimeIndex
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
    member_counts: Ints
    """Dates by sectors, the market last. They include members that no longer trade."""
    frequency: Frequency

    @property
    def final_until(self) -> pd.Timestamp:
        """Later days are provisional."""
        return min(self.official_until, self.complete_until)

    def provisional_from(self, day: pd.Timestamp | None) -> Self:
        """With no final day from `day` on."""
        if day is None:
            return self
        return replace(self, complete_until=min(self.complete_until, day - pd.Timedelta(days=1)))


@dataclass(frozen=True)
class MarketData(Timeline):
    """A few years of some stocks. Arrays hold a row for each stock and a column for each date."""

    tickers: pd.Index
    returns: Floats
    quotes: NDArray[np.int8]
    sector_codes: NDArray[np.int16]


@dataclass(frozen=True)
class ScreenedMarket(Timeline):
    """The whole history, of which the stages take one `part` at a time."""

    members: Members
    returns: Grid
    quotes: Grid
    screened_from: pd.Timestamp
    """A daily run leaves earlier days unread. They have no returns here, and no members."""

    @property
    def tickers(self) -> pd.Index:
        return self.returns.tickers

    def part(self, rows: slice, tickers: pd.Index) -> MarketData:
        """Some dates and stocks, as arrays."""
        dates = self.dates[rows]
        assert dates[0] >= self.screened_from
        return MarketData(
            dates=dates,
            sectors=self.sectors,
            factors=self.factors.iloc[rows],
            risk_free=self.risk_free[rows],
            use_components=self.use_components,
            proxies=None if self.proxies is None else self.proxies[rows],
            official_until=self.official_until,
            complete_until=self.complete_until,
            publishable=self.publishable[rows],
            withheld=self.withheld[rows],
            member_counts=self.member_counts[rows],
            frequency=self.frequency,
            tickers=tickers,
            returns=self.returns.frame(dates, tickers).to_numpy().T,
            quotes=self.quotes.frame(dates, tickers).to_numpy().T,
            sector_codes=self.members.codes(dates, tickers).T,
        )
