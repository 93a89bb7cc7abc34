"""Tell a column of prices from one of returns, whatever their unit."""

import numpy as np

from sector_xi.arrays import Floats, Mask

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
