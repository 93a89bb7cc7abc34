"""`theta_m` through time: a value for each row, and its kernel-smoothed curve."""

from __future__ import annotations

import math
from typing import Literal, get_args

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.moments.constants import from_log, log_c
from sector_xi.moments.observations import Data, Observations, check_choice, check_whole
from sector_xi.moments.scaling import ScaleMethod, scale_columns
from sector_xi.tables import oldest_first

Kernel = Literal["uniform", "epanechnikov", "gaussian"]

# In bandwidths. The Gaussian weight there is 1e-14.
_GAUSSIAN_REACH = 8


def daily_theta(
    y: Data,
    m: int = 2,
    *,
    method: ScaleMethod = "sample",
    location: Data | None = None,
    variance: Data | None = None,
    seed: int = 0,
) -> pd.Series:
    """Give each row's term of the MAE.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    method : {"sample", "huber", "huber-cv"}
        How means and variances are estimated; see `huber_mean`.
    location : float, array or Series, optional
        The columns' known means. A Series is matched by label.
    variance : float, array or Series, optional
        Their known variances.
    seed : int, default 0
        Draws the folds of `"huber-cv"`.

    Returns
    -------
    Series
        Each row's mean of ``(y - mu)^2m / (sigma^2m c(m, 1))``, over the columns that it has.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 6.

    Examples
    --------
    >>> daily_theta([[1.0], [-2.0]], location=0, variance=1).round(6).tolist()
    [1.0, 16.0]
    """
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
    method: ScaleMethod = "sample",
    location: Data | None = None,
    variance: Data | None = None,
    seed: int = 0,
) -> pd.Series:
    """Estimate `theta_m` through time, by smoothing `daily_theta` with a kernel.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    bandwidth : float, default 65
        The kernel's width, in rows.
    kernel : {"epanechnikov", "uniform", "gaussian"}
        The shape `K` of the weights.
    one_sided : bool, default False
        Weight only the rows up to each one. The location and variance still come from all rows
        unless they are given.
    method : {"sample", "huber", "huber-cv"}
        How means and variances are estimated; see `huber_mean`.
    location : float, array or Series, optional
        The columns' known means. A Series is matched by label.
    variance : float, array or Series, optional
        Their known variances.
    seed : int, default 0
        Draws the folds of `"huber-cv"`.

    Returns
    -------
    Series
        By row, oldest first.

    Notes
    -----
    The value at `t` is ``sum_s K((s - t) / bandwidth) q_s / sum_s K((s - t) / bandwidth)``, where
    `q` is `daily_theta`. Higher volatility raises it just as heavier tails do.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 6.

    Examples
    --------
    >>> known = {"location": 0, "variance": 1, "kernel": "uniform", "one_sided": True}
    >>> kernel_theta([1.0, -2.0, 2.0], bandwidth=2, **known).round(6).tolist()
    [1.0, 8.5, 16.0]
    """
    daily = daily_theta(y, m, method=method, location=location, variance=variance, seed=seed)
    daily = oldest_first(daily, "y")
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
