"""What a table's numbers look like: prices or returns, percent or decimals."""

from typing import Literal

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.frequency import FEW_ROWS, TRADING_DAYS, Frequency, likely_frequency
from sector_xi.market.grid import Grid

# The median size of a daily move: stocks and factors are at 0.002 to 0.03 in decimals.
SURELY_DECIMAL = 0.05
SURELY_PERCENT = 0.12
_SAMPLE = 2_000_000
WILDEST_DAY = 0.25
Kind = Literal["prices", "returns"]
# Over 100% a year.
HIGHEST_DAILY_RATE = 0.003
_GLANCED_ROWS = 32
_CHUNK_CELLS = 100_000
_LEAST_STEPS = 11
# The mean step as a share of the mean value. Returns that happen to be positive are near 1.
_LARGEST_STEP = 0.2
# The mean squared step over the variance: 2 for independent rows, and near 0 for a random walk.
# With this many steps, independent rows fall below the limit a few times in a million.
_WANDERING = 0.5
_LEAST_STEPS_TO_WANDER = 29
# A deposit's returns are steady and positive too, but smaller than this, even in percent.
_ABOVE_A_DEPOSIT = 1.0


def apparent_kind(values: pd.DataFrame | Grid) -> Kind | None:
    """Returns are negative about half the time, and prices never. None if too few to tell."""
    sample = nonzero_sample(values)
    negative = float(np.mean(sample < 0)) if len(sample) else 0.0
    if negative > 0.2:
        return "returns"
    if len(values) < FEW_ROWS and len(sample) and np.median(sample) < WILDEST_DAY:
        # On one day, every stock may rise.
        return None
    return "prices" if len(sample) >= 12 and negative < 0.02 else None


def prices_among(returns: pd.DataFrame | Grid) -> pd.Index:
    """Columns that gain more, every single period, than any deposit does."""
    if isinstance(returns, pd.DataFrame):
        return returns.columns[(returns.min() > SURELY_DECIMAL) & (returns.count() >= 12)]
    suspects = returns.tickers.difference(
        returns.tickers_where(lambda year: year <= SURELY_DECIMAL)
    )
    return suspects[:0].append([prices_among(band) for band in returns.bands(suspects)])


def typical_daily_move(values: pd.DataFrame | Grid, frequency: Frequency | None = None) -> float:
    """The median size of the values that are not zero, scaled to one trading day."""
    sample = nonzero_sample(values)
    dates = values.dates if isinstance(values, Grid) else values.index
    days = TRADING_DAYS[likely_frequency(dates, frequency)]
    return float(np.median(np.abs(sample)) / np.sqrt(days)) if len(sample) else 0.0


def looks_like_percent(values: pd.DataFrame) -> bool:
    """Whether the typical move is too large for decimals."""
    return typical_daily_move(values) > SURELY_PERCENT


def nonzero_sample(values: pd.DataFrame | Grid) -> Floats:
    """The values that are neither zero nor missing; of a large panel, from evenly spaced days."""
    if isinstance(values, Grid):
        values = values.frame(values.dates[:: max(1, len(values) * len(values.tickers) // _SAMPLE)])
    sample: Floats = values.to_numpy(dtype=float)[:: max(1, values.size // _SAMPLE)]
    return sample[np.abs(sample) > 0]


def price_columns(values: Floats, any_mean: bool = False) -> Mask:
    """Which columns are never negative, and move in steps that are small beside their values.

    With `any_mean`, independent rows around a large mean are allowed, so a column must also
    wander. A column that is short or small counts only if all that vary look like prices.
    """
    glance = values[:: max(1, len(values) // _GLANCED_ROWS)]
    suspects = np.flatnonzero(~(glance < 0).any(axis=0))
    is_steady = np.zeros(values.shape[1], dtype=bool)
    is_flat = is_steady.copy()
    steps = np.zeros(values.shape[1])
    highest = steps.copy()
    width = max(1, _CHUNK_CELLS // max(1, len(values)))
    for first in range(0, len(suspects), width):
        columns = suspects[first : first + width]
        part = values[:, columns]
        # Vendors write 0 for a missing price.
        part = np.where(np.isfinite(part) & (part != 0), part, np.nan)
        lowest = np.fmin.reduce(part, axis=0, initial=np.inf)
        highest[columns] = np.fmax.reduce(part, axis=0, initial=-np.inf)
        is_flat[columns] = highest[columns] <= lowest
        steps[columns] = np.count_nonzero(~np.isnan(np.diff(part, axis=0)), axis=0)
        is_steady[columns] = (lowest > 0) & _has_small_steps(part, any_mean)
    is_steady &= ~is_flat
    if any_mean:
        is_steady &= steps >= _LEAST_STEPS_TO_WANDER
    if (is_steady | is_flat).all() and steps[is_steady].sum() >= _LEAST_STEPS:
        return is_steady
    return is_steady & (steps >= _LEAST_STEPS) & (highest >= _ABOVE_A_DEPOSIT)


def _has_small_steps(values: Floats, must_wander: bool) -> Mask:
    with np.errstate(all="ignore"):
        relative = values / _mean(values)
        steps = np.diff(relative, axis=0)
        is_small = _mean(np.abs(steps)) < _LARGEST_STEP
        if must_wander:
            is_small &= _mean(steps**2) < _WANDERING * _mean((relative - 1) ** 2)
    return is_small


def _mean(values: Floats) -> Floats:
    """Of each column; NaN, and no warning, for an empty one."""
    return np.asarray(np.nansum(values, axis=0) / np.count_nonzero(~np.isnan(values), axis=0))
