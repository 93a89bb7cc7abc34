"""What a table's numbers look like: prices or returns, percent or decimals, and how rounded.

Precision is counted in binary places: a return of precision `k` is off by at most `2**-k`.
"""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Ints, Mask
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

Precision = NDArray[np.int8]
FINEST = 16
"""Re-adjusting a price history moves returns in the sixth decimal, however many are written."""
NO_PRECISION = np.int8(0)
"""That of a missing return."""
_SAMPLE_ROWS = 200
_MOST_DECIMALS = 6
# A price such as 10.5 was most likely rounded to cents.
_CENTS = 2
_ENOUGH_TO_JUDGE = 20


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
    gain_less = returns.tickers_where(lambda year: year <= SURELY_DECIMAL)
    return returns.lives.index[returns.lives["count"] >= 12].difference(gain_less)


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


def rounding_error(values: Floats) -> Floats:
    """For each column, half a step of its last decimal; zero where it is not rounded."""
    return rounding_of_sample(values[rows_to_judge(len(values))])


def rows_to_judge(length: int) -> Ints:
    """Rows from all over a table, and then its last ones."""
    rows = np.arange(length)
    return np.concatenate([rows[:: max(1, length // _SAMPLE_ROWS)], rows[-20:]])


def rounding_of_sample(sample: Floats) -> Floats:
    """As `rounding_error`, from a table's `rows_to_judge`."""

    def has_more_than(decimals: int) -> Mask:
        scaled = sample * 10.0**decimals
        # The relative term allows for numbers that were kept in single precision.
        return np.asarray(np.abs(scaled - np.rint(scaled)) > 1e-6 + 1.2e-7 * np.abs(scaled))

    error = np.zeros(sample.shape[1])
    for decimals in range(_MOST_DECIMALS, _CENTS - 1, -1):
        error[~has_more_than(decimals).any(axis=0)] = 0.5 * 10.0**-decimals
    for decimals in (1, 0):
        is_coarse = ~has_more_than(decimals).any(axis=0)
        is_varied = (np.abs(np.diff(sample, axis=0)) > 0).sum(axis=0) >= _ENOUGH_TO_JUDGE
        error[is_coarse & is_varied] = 0.5 * 10.0**-decimals
    error[~(np.abs(sample) > 0).any(axis=0)] = 0.0
    return error


def largest_error(precision: Precision) -> Floats:
    """The most by which returns of this precision can be off."""
    return np.asarray(np.exp2(-precision.astype(float)))
