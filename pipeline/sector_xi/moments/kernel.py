"""`theta_m` through time: a value for each row, and its kernel-smoothed curve."""

import math
from typing import Literal, get_args

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.frequency import oldest_first
from sector_xi.moments.constants import from_log, log_c
from sector_xi.moments.observations import (
    Data,
    Observations,
    check_choice,
    check_whole,
)
from sector_xi.moments.scaling import Method, scale_columns

Kernel = Literal["uniform", "epanechnikov", "gaussian"]

# In bandwidths. The Gaussian weight there is 1e-14.
_GAUSSIAN_REACH = 8


def daily_theta(
    y: Data,
    m: int = 2,
    *,
    method: Method = "sample",
    location: Data | None = None,
    variance: Data | None = None,
    seed: int = 0,
) -> pd.Series:
    """Each row's mean of `(y - mu)^2m / (sigma^2m c(m, 1))` over the columns that it has."""
    data, m = Observations.of(y), check_whole(m, "m")
    scaling = scale_columns(data, 1, method, location, variance, seed)
    # Dividing by the m-th root of c first keeps the powers within range.
    root = math.exp(log_c(m, 1, data.p) / m)
    from_log(m * math.log(max((scaling.sums.reach / scaling.deviation).max() ** 2 / root, 1)), m)
    total, count = np.zeros(data.n), np.zeros(data.n)
    for part in data.chunks():
        squares = scaling.standardise(data, part) ** 2 / root
        total += np.nansum(squares**m, axis=1)
        count += (~np.isnan(squares)).sum(axis=1)
    return pd.Series(total / np.where(count > 0, count, np.nan), data.rows, name=f"theta{m}")


def kernel_theta(
    y: Data,
    m: int = 2,
    bandwidth: float = 65,
    *,
    kernel: Kernel = "epanechnikov",
    one_sided: bool = False,
    method: Method = "sample",
    location: Data | None = None,
    variance: Data | None = None,
    seed: int = 0,
) -> pd.Series:
    """`sum_s K((s - t) / bandwidth) q_s / sum_s K(...)`, where `q` is `daily_theta`.

    `one_sided` weights only rows up to `t`. The location and variance still come from all rows
    unless they are given.
    """
    daily = daily_theta(y, m, method=method, location=location, variance=variance, seed=seed)
    daily = oldest_first(daily)
    smoothed = kernel_smooth(daily.to_numpy(), bandwidth, kernel, one_sided)
    return pd.Series(smoothed, daily.index, name=daily.name)


def kernel_smooth(values: Floats, bandwidth: float, kernel: Kernel, one_sided: bool) -> Floats:
    """The weighted mean of the values that are not NaN."""
    check_choice(kernel, "kernel", get_args(Kernel))
    if not 0 < bandwidth < math.inf:
        raise InputError(f"bandwidth must be a positive number of rows, not {bandwidth!r}.")
    reach = math.ceil(bandwidth * (_GAUSSIAN_REACH if kernel == "gaussian" else 1))
    reach = min(reach, len(values)) - 1
    distance = np.arange(0 if one_sided else -reach, reach + 1) / bandwidth
    if kernel == "gaussian":
        weights = np.exp(-0.5 * distance**2)
    else:
        weights = 1 - distance**2 if kernel == "epanechnikov" else np.ones(len(distance))
    first = 0 if one_sided else reach
    rows, observed = slice(first, first + len(values)), ~np.isnan(values)
    total = np.convolve(np.where(observed, values, 0), weights)[rows]
    weight = np.convolve(observed.astype(float), weights)[rows]
    return np.asarray(total / np.where(weight > 0, weight, np.nan), dtype=float)
