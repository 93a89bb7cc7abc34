"""The marginal estimator with its interval, and the marginal aggregation estimator (MAE)."""

from __future__ import annotations

import math
from collections.abc import Hashable
from statistics import NormalDist

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.moments.constants import from_log, log_c
from sector_xi.moments.observations import Data, Observations, check_fraction, check_whole
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import ScaleMethod, Scaling, scale_columns


def mae(
    y: Data,
    m: int = 2,
    *,
    method: ScaleMethod = "sample",
    location: Data | None = None,
    variance: Data | None = None,
    seed: int = 0,
) -> MomentEstimate:
    """Estimate `theta_m` by the marginal aggregation estimator (MAE).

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
    MomentEstimate
        `float(result)` is the estimate, and `parts` holds each column's.

    Notes
    -----
    The MAE is the mean over columns of ``mean((y - mu)^2m) / (sigma^2m c(m, 1))``, so it needs no
    covariance matrix. Here ``c(m, K) = prod_{j<m} p (K + 2j) / (p + 2j)``. Each column uses the
    rows that it has.

    Examples
    --------
    >>> from sector_xi import simulate
    >>> y = simulate.student_t(2000, 20, df=14, seed=0).y  # true theta_2: 1.32
    >>> print(f"{mae(y):.1f}")
    1.3
    """
    data, m = Observations.of(y), check_whole(m, "m")
    parts = column_estimates(scale_columns(data, m, method, location, variance, seed), m)
    labelled = pd.Series(parts, data.columns)
    return MomentEstimate("mae", float(parts.mean()), m, data.n, data.p, parts=labelled)


def marginal(
    y: Data,
    column: Hashable = 0,
    m: int = 2,
    *,
    confidence: float = 0.95,
    method: ScaleMethod = "sample",
    location: Data | None = None,
    variance: Data | None = None,
    seed: int = 0,
) -> MomentEstimate:
    """Estimate `theta_m` from one column, with the paper's interval.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    column : label or position, default 0
        The column to use.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    confidence : float, default 0.95
        The level of the interval.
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
    MomentEstimate
        With `standard_error` and `interval`.

    Notes
    -----
    The estimate is the column's term of the MAE,
    ``± q sqrt((c(2m, 1) / c(m, 1)² theta_2m - theta_m²) / n)``. The thetas under the root are MAEs
    over all columns. The interval treats the location and variance as known.

    Examples
    --------
    >>> from sector_xi import simulate
    >>> y = simulate.student_t(2000, 20, df=14, seed=0).y  # true theta_2: 1.32
    >>> low, high = marginal(y, 0, location=0, variance=1).interval
    >>> low < 1.32 < high
    True
    """
    data, m = Observations.of(y), check_whole(m, "m")
    check_fraction(confidence, "confidence")
    [position] = data.positions([column], "column")
    scaling = scale_columns(data, m, method, location, variance, seed)
    parts = column_estimates(scaling, m)
    doubled = scale_columns(data, 2 * m, "sample", scaling.location, scaling.deviation**2)
    logs = _log_moments(doubled, 2 * m) - 2 * log_c(m, 1, data.p)
    second_moment = from_log(float(np.logaddexp.reduce(logs)) - math.log(data.p), m)
    rows = int(scaling.sums.observed[position])
    error = math.sqrt(max(second_moment - parts.mean() ** 2, 0) / rows)
    value, reach = float(parts[position]), NormalDist().inv_cdf(0.5 + confidence / 2) * error
    return MomentEstimate("marginal", value, m, rows, data.p, error, (value - reach, value + reach))


def column_estimates(scaling: Scaling, m: int) -> Floats:
    logs = _log_moments(scaling, m) - log_c(m, 1, len(scaling.location))
    from_log(float(logs.max()), m)
    return np.exp(logs)


def _log_moments(scaling: Scaling, m: int) -> Floats:
    """`log mean(((y - mu) / sigma)^2m)` for each column."""
    sums = scaling.sums
    with np.errstate(divide="ignore"):
        logs = np.log(sums.powers / sums.observed) + 2 * m * np.log(sums.reach / scaling.deviation)
    return np.asarray(logs)
