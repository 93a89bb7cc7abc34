"""How far the recorded stocks usually move. Every check of a delivery measures against that."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.market.grid import Grid

_DAYS = 250
_LEAST_MOVES = 20
_MEAN_TO_DEVIATION = 1.25
_MEDIAN_TO_DEVIATION = 1.4826
_LARGEST_OF_TYPICAL = 10
_CALMEST_OF_TYPICAL = 0.3


def log_moves(returns: pd.DataFrame) -> pd.DataFrame:
    """Log returns, in which a wrong price and its undoing are equal and opposite."""
    return pd.DataFrame(np.log1p(returns.where(returns > -1)))


def spread(values: pd.Series) -> float:
    """A standard deviation around zero that a minority of wild values cannot move."""
    return _MEDIAN_TO_DEVIATION * float(values.abs().median())


@dataclass(frozen=True)
class UsualMoves:
    """Standard deviations of log returns."""

    own: pd.Series
    """By ticker, beside the day's median stock."""
    market: float
    """Of the median stock."""

    @classmethod
    def of(cls, returns: Grid, tickers: pd.Index) -> "UsualMoves":
        """Over the last year of `returns`. A stock with little history gets a wide one."""
        moves = log_moves(returns.alive(returns.dates[-_DAYS:])).dropna(how="all")
        market = moves.median(axis=1)
        sizes = moves.sub(market, axis=0).abs().where(moves != 0)
        typical = float(sizes.mean().median())
        own = sizes.clip(upper=_LARGEST_OF_TYPICAL * typical).mean()
        own = own[sizes.count() >= _LEAST_MOVES].reindex(tickers, fill_value=2 * typical)
        own = own.clip(lower=_CALMEST_OF_TYPICAL * typical)
        return cls(_MEAN_TO_DEVIATION * own, _MEAN_TO_DEVIATION * float(market.abs().mean()))

    @property
    def total(self) -> pd.Series:
        return (self.own**2 + self.market**2) ** 0.5
