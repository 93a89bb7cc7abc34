"""How far stocks usually move, judged on earlier days. Every check measures against that."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.market.grid import Grid

STEP = 21
"""What is usual is judged afresh after so many rows, on the `STEPS_A_YEAR` steps before."""
STEPS_A_YEAR = 12
_FIRST_STEPS = 3
_LEAST_MOVES = 20
MEAN_TO_DEVIATION = 1.25
MEDIAN_TO_DEVIATION = 1.4826
_LARGEST_COUNTED = 0.25
_CALMEST_OF_TYPICAL = 0.3


def log_moves(returns: pd.DataFrame) -> pd.DataFrame:
    """Log returns, in which a wrong price and its undoing are equal and opposite."""
    return pd.DataFrame(np.log1p(returns.where(returns > -1)))


def medians(values: Floats) -> Floats:
    """Along the last axis, without NaN. `nanmedian` takes several times as long."""
    ordered = np.sort(values, axis=-1)
    counts = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    middle = np.concatenate([(counts - 1) // 2, counts // 2], axis=-1)
    return np.asarray(np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1))


def spread(values: Floats | pd.Series) -> Floats:
    """A standard deviation around zero that a minority of wild values cannot move."""
    return MEDIAN_TO_DEVIATION * medians(np.abs(np.asarray(values)))


def past_year(by_day: np.ndarray) -> Floats:
    """The totals of the year before each step, and a last row for the days still to come."""
    steps = np.add.reduceat(by_day, np.arange(0, len(by_day), STEP), dtype=np.float64)
    ends = range(len(steps) + 1)
    return np.array([steps[max(0, end - STEPS_A_YEAR) : end].sum(axis=0) for end in ends])


def own_moves(apart: Floats) -> Floats:
    """Steps by stocks, from their moves beside the median stock. A young stock gets a wide one."""
    counts = past_year(~np.isnan(apart))
    totals = past_year(np.nan_to_num(np.minimum(np.abs(apart), _LARGEST_COUNTED)))
    own = totals / np.where(counts >= _LEAST_MOVES, counts, np.nan)
    # The first days have no past, and no point-in-time value either.
    own[:_FIRST_STEPS] = own[min(_FIRST_STEPS, len(own) - 1)]
    typical = medians(own)[:, None]
    own = np.where(np.isnan(own), 2 * typical, np.maximum(own, _CALMEST_OF_TYPICAL * typical))
    return MEAN_TO_DEVIATION * np.where(own > 0, own, np.nan)


@dataclass(frozen=True)
class UsualMoves:
    """Standard deviations of log returns, as of a record's last day."""

    own: pd.Series
    """By ticker, beside the day's median stock."""
    market: float
    """Of the median stock."""

    @classmethod
    def of(cls, returns: Grid, tickers: pd.Index) -> "UsualMoves":
        moves = log_moves(returns.alive(returns.dates[-STEP * STEPS_A_YEAR :]))
        market = moves.median(axis=1)
        apart = moves.sub(market, axis=0).where(moves != 0)
        own = pd.Series(own_moves(apart.to_numpy())[-1], moves.columns)
        own = own.reindex(tickers, fill_value=2 * own.median())
        return cls(own, MEAN_TO_DEVIATION * float(market.abs().mean()))

    @property
    def total(self) -> pd.Series:
        return (self.own**2 + self.market**2) ** 0.5
