"""Adaptive Huber means, for location, variance and covariance under heavy tails."""

from __future__ import annotations

from typing import Literal, get_args

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.moments.observations import LEAST_ROWS, Data, Observations, check_choice

Tuning = Literal["huber", "huber-cv"]


def huber_mean(y: Data, method: Tuning = "huber", *, seed: int = 0) -> pd.Series:
    """Estimate each column's mean in a way that resists heavy tails.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    method : {"huber", "huber-cv"}
        How `tau` is set. `"huber"` solves ``mean(min(r²/tau², 1)) = log(n)/n`` for the residuals
        `r`, and `"huber-cv"` takes five-fold cross-validation of the squared error.
    seed : int, default 0
        Draws the folds of `"huber-cv"`.

    Returns
    -------
    Series
        For each column, the `mu` that solves ``sum(clip(y - mu, -tau, tau)) = 0``.

    References
    ----------
    Sun, Zhou and Fan (2020). Adaptive Huber regression. Journal of the American Statistical
    Association 115, 254-265.

    Wang, Zheng, Zhou and Zhou (2021). A new principle for tuning-free Huber regression. Statistica
    Sinica 31, 2153-2177.

    Examples
    --------
    >>> print(f"{huber_mean([-1, 1] * 50 + [1000]).item():.1f}")  # the plain mean is 9.9
    0.1
    """
    check_choice(method, "method", get_args(Tuning))
    data = Observations.of_any_numbers(y)
    data.refuse(np.isinf(data.values).any(axis=0), "an infinite value")
    data.refuse((~np.isnan(data.values)).sum(axis=0) < LEAST_ROWS, "too few rows")
    return pd.Series(row_means(data.values.T, method, seed), data.columns)


def row_means(series: Floats, method: str, seed: int) -> Floats:
    """The Huber mean of each row, skipping NaN."""
    from sector_xi.moments.huber_kernel import solve_rows

    # Shuffled once, so that consecutive stretches are random folds.
    shuffled = series[:, np.random.default_rng(seed).permutation(series.shape[1])]
    return solve_rows(np.ascontiguousarray(shuffled), method == "huber-cv")
