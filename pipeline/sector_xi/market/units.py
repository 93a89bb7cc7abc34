"""What a table's numbers look like: prices or returns, percent or decimals."""

from typing import Literal

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.frequency import (
    FEW_ROWS,
    TRADING_DAYS,
    Frequency,
    likely_frequency,
)

# The median size of a daily move: stocks and factors are at 0.002 to 0.03 in decimals.
SURELY_DECIMAL = 0.05
SURELY_PERCENT = 0.12
_SAMPLE = 2_000_000
WILDEST_DAY = 0.25
Kind = Literal["prices", "returns"]
# Over 100% a year.
HIGHEST_DAILY_RATE = 0.003


def apparent_kind(values: pd.DataFrame) -> Kind | None:
    """Returns are negative about half the time, and prices never. None if too few to tell."""
    sample = nonzero_sample(values)
    negative = float(np.mean(sample < 0)) if len(sample) else 0.0
    if negative > 0.2:
        return "returns"
    if len(values) < FEW_ROWS and len(sample) and np.median(sample) < WILDEST_DAY:
        # On one day, every stock may rise.
        return None
    return "prices" if len(sample) >= 12 and negative < 0.02 else None


def prices_among(returns: pd.DataFrame) -> pd.Index:
    """Columns that gain more, every single period, than any deposit does."""
    return returns.columns[(returns.min() > SURELY_DECIMAL) & (returns.count() >= 12)]


def typical_daily_move(values: pd.DataFrame, frequency: Frequency | None = None) -> float:
    sample = nonzero_sample(values)
    days = TRADING_DAYS[likely_frequency(values.index, frequency)]
    return float(np.median(np.abs(sample)) / np.sqrt(days)) if len(sample) else 0.0


def looks_like_percent(values: pd.DataFrame) -> bool:
    return typical_daily_move(values) > SURELY_PERCENT


def nonzero_sample(values: pd.DataFrame) -> Floats:
    """The values that are neither zero nor missing; of a large panel, from evenly spaced days."""
    sample: Floats = values.to_numpy(dtype=float)[:: max(1, values.size // _SAMPLE)]
    return sample[np.abs(sample) > 0]
