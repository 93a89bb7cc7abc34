"""`theta_m` through time: a value for each row, its smoothed curve, and where it changes."""

from __future__ import annotations

import math
from typing import Literal, get_args

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError, check_choice, check_whole
from sector_xi.moments.observations import Data, Observations
from sector_xi.moments.scaling import ScaleMethod, scale_columns
from sector_xi.moments.theory import in_range, root_of_c
from sector_xi.tables import as_frame, as_numbers, oldest_first

Kernel = Literal["uniform", "epanechnikov", "gaussian"]

# In bandwidths. The Gaussian weight there is 1e-14.
_GAUSSIAN_REACH = 8
# Longer series are searched as means of a few days: the search is quadratic at worst.
_MOST_POINTS = 1200
_NOISE_DAYS = 20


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
    location, variance : float, array or Series, optional
        The columns' known means and variances. A Series is matched by label.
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
    m = check_whole(m, "m")
    data = scale_columns(Observations.of(y), method, location, variance, seed)
    total, count = np.zeros((2, data.n))
    for part in data.chunks():
        with np.errstate(over="ignore"):
            terms = (data.standardised(part) ** 2 / root_of_c(m, 1, data.p)) ** m
        total += np.nansum(terms, axis=1)
        count += (~np.isnan(terms)).sum(axis=1)
    means = in_range(total, m) / np.where(count > 0, count, np.nan)
    return pd.Series(means, data.rows, name=f"theta{m}")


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
    location, variance : float, array or Series, optional
        The columns' known means and variances. A Series is matched by label.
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


def change_points(daily: Data, *, min_size: int = 30, penalty: float = 3.0) -> pd.DataFrame:
    """Find where a series moves to another level for a long time.

    Parameters
    ----------
    daily : Series or array
        One value for each day, such as those of `daily_theta`.
    min_size : int, default 30
        The fewest days between two changes.
    penalty : float, default 3
        A higher one finds fewer changes.

    Returns
    -------
    DataFrame
        A row for each change: `start`, the first label after it, and the medians `before` and
        `after`.

    Notes
    -----
    The search is PELT (pruned exact linear time) on the ranks, so that the tails do not matter. A
    change must save ``penalty * log(n)`` times the ranks' long-run variance, which allows for
    dependence over a few weeks. On `daily_theta` it therefore finds volatility regimes, not changes
    in the tails: under a stationary common GARCH(0.08, 0.90) it reports one in most series of 1,000
    days.

    References
    ----------
    Killick, Fearnhead and Eckley (2012). Optimal detection of changepoints with a linear
    computational cost. Journal of the American Statistical Association 107, 1590-1598.

    Examples
    --------
    >>> change_points([1.0] * 100 + [3.0] * 100)
       start  before  after
    0    100     1.0    3.0
    """
    table = as_numbers(as_frame(daily, "daily"), "daily")
    if table.shape[1] > 1:
        raise InputError("daily must be one series; daily_theta(y) makes it from a table.")
    min_size = check_whole(min_size, "min_size", 2)
    if not penalty > 0:
        raise InputError(f"penalty must be positive, not {penalty!r}.")
    series = table.iloc[:, 0] if table.shape[1] else pd.Series(dtype=float)
    series = oldest_first(series, "daily").dropna()
    n, starts = len(series), []
    step = max(1, math.ceil(n / _MOST_POINTS))
    points = max(2, math.ceil(min_size / step))
    if n // step >= 2 * points and series.nunique() > 1:
        ranks = series.rank().to_numpy()
        ranks = (ranks - ranks.mean()) / ranks.std()
        # The long-run variance, from differences of neighbouring means: shifts barely inflate it.
        days = max(1, min(_NOISE_DAYS, n // 20))
        noise = max(1.0, days * float(np.mean(np.diff(_means(ranks, days)) ** 2)) / 2)
        least_saving = penalty * math.log(n) * noise / step
        starts = [cut * step for cut in stretch_starts(_means(ranks, step), points, least_saving)]
    medians = [np.median(part) for part in np.split(series.to_numpy(), starts)] if n else []
    return pd.DataFrame(
        {"start": series.index[starts], "before": medians[:-1], "after": medians[1:]}
    )


def _means(values: Floats, step: int) -> Floats:
    return np.asarray(values[: len(values) // step * step].reshape(-1, step).mean(axis=1))


def stretch_starts(values: Floats, least: int, penalty: float) -> list[int]:
    """The cuts that minimise the squares about each stretch's mean, plus `penalty` a stretch.

    No stretch is shorter than `least`. Where values repeat, rounding decides between equally good
    cuts. The sums are taken in the order of `ruptures.KernelCPD`, which gives its cuts then too.
    """
    squares = np.r_[0.0, np.cumsum(values * values)]
    # By `end`, the best cuts of the first `end` values, and their cost.
    starts: dict[int, list[int]] = {0: []}
    best = np.r_[0.0, np.full(len(values), np.inf)]
    # By cut, for the stretch from there to `end`.
    squared_sum = np.zeros(len(values))
    lengths = np.arange(len(values), 0, -1)
    earliest = 0
    for end, newest in enumerate(values, 1):
        products = (values[earliest:end] * newest)[::-1].cumsum()[::-1]
        squared_sum[earliest:end] += 2 * products - newest * newest
        cuts = slice(earliest, end - least + 1)
        if cuts.start >= cuts.stop:
            continue
        explained = squared_sum[cuts] / lengths[len(values) - end :][cuts]
        cost = best[cuts] + (squares[end] - squares[cuts] - explained)
        chosen = int((cost + penalty).argmin())
        best[end] = cost[chosen] + penalty
        starts[end] = [*starts[earliest + chosen], earliest + chosen]
        # A cut that is a whole penalty behind is given up.
        earliest += min(chosen, int((cost < best[end]).argmax()))
    return starts[len(values)][1:]
