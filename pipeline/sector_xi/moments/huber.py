"""Adaptive Huber means, for location, variance and covariance under heavy tails."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.moments.observations import LEAST_ROWS, Data, Observations, check_choice

Tuning = Literal["huber", "huber-cv"]


def huber_mean(y: Data, method: Tuning = "huber", *, seed: int = 0) -> pd.Series:
    """Each column's solution of `sum(clip(y - mu, -tau, tau)) = 0`.

    `"huber"` is tuning-free: `tau` solves `mean(min(r²/tau², 1)) = log(n)/n` at the same time.
    `"huber-cv"` picks `tau` by five-fold cross-validation of the squared error.
    """
    check_choice(method, "method", get_args(Tuning))
    data = Observations.of(y)
    data.refuse(np.isinf(data.values).any(axis=0), "an infinite value")
    data.refuse((~np.isnan(data.values)).sum(axis=0) < LEAST_ROWS, "too few rows")
    return pd.Series(row_means(data.values.T, method, seed), data.columns)


def row_means(series: Floats, method: str, seed: int) -> Floats:
    """The Huber mean of each row, skipping NaN."""
    from sector_xi.moments.huber_kernel import solve_rows

    # Shuffled once, so that consecutive stretches are random folds.
    shuffled = series[:, np.random.default_rng(seed).permutation(series.shape[1])]
    return solve_rows(np.ascontiguousarray(shuffled), method == "huber-cv")
