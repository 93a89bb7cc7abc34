"""Exponentially weighted means down the rows of an array, which skip missing values."""

import numpy as np

from sector_xi.arrays import Floats

# Rows that one matrix product takes at a time.
_BLOCK = 32


def weighted_mean(
    values: Floats, half_life: float, *, window: int | None = None, prior_weight: float = 0.0
) -> Floats:
    """The mean up to and including each row; NaN where there is nothing to average.

    Rows more than `window` back have no weight. `prior_weight` pulls the mean towards 1, as
    would that share of an endless history of ones.
    """
    observed = ~np.isnan(values)
    decay = 0.5 ** (1 / half_life)
    total = _weighted_sum(np.where(observed, values, 0.0), decay, window) + prior_weight
    weight = _weighted_sum(observed.astype(float), decay, window) + prior_weight
    # Cutting off the window leaves rounding errors where the weight should be zero.
    return total / np.where(weight > 1e-9, weight, np.nan)


def delayed(values: Floats, rows: int, fill: float = np.nan) -> Floats:
    """Each row replaced by the one so many before it."""
    result = np.full_like(values, fill)
    result[rows:] = values[: max(0, len(values) - rows)]
    return result


def _weighted_sum(values: Floats, decay: float, window: int | None) -> Floats:
    """`s[t] = decay s[t-1] + (1 - decay) x[t]`. Importing scipy.signal would outlast the work."""
    steps = np.arange(_BLOCK)
    within_block = (1 - decay) * np.tril(decay ** np.abs(steps[:, None] - steps))
    from_before = decay ** (steps[:, None] + 1)
    sums = np.empty_like(values)
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        size = len(block)
        sums[start : start + size] = within_block[:size, :size] @ block
        if start:
            sums[start : start + size] += from_before[:size] * sums[start - 1]
    if window is not None:
        sums[window:] -= decay**window * sums[:-window]
    return sums
