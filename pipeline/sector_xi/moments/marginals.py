"""The marginal aggregation estimator (MAE), its jackknife, and the estimate from one column."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable
from statistics import NormalDist

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.moments.constants import from_log, log_c
from sector_xi.moments.observations import Data, Observations, check_fraction, check_whole
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import ScaleMethod, Scaling, scale_columns

# Past this share of a column's sum, subtracting a row from it loses too many digits.
_DOMINANT = 0.999


class FewRowsWarning(UserWarning):
    """A few rows carry the estimate, so no interval can be trusted."""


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

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 1.2.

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

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 1.2, and section 2 for the interval.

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


def jackknife_mae(y: Data, m: int = 2, *, confidence: float = 0.95) -> MomentEstimate:
    """Estimate `theta_m` by the MAE less its bias of order `1/n`, with an interval.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    confidence : float, default 0.95
        The level of the interval.

    Returns
    -------
    MomentEstimate
        With `standard_error` and a t `interval`. Where the estimate rests on fewer effective rows
        than ``max(min(20, n/4), n/20)``, it has `warnings`, and a `FewRowsWarning` is issued.

    Notes
    -----
    The estimate is ``n MAE - (n - 1) mean_i(MAE without row i)``, the means and variances being
    estimated again each time. It takes O(np) operations. Rows must be independent; columns need not
    be.

    References
    ----------
    Efron and Stein (1981). The jackknife estimate of variance. Annals of Statistics 9, 586-596.

    Examples
    --------
    >>> from sector_xi import simulate
    >>> y = simulate.gaussian(500, 20, seed=0).y  # true theta_2: 1.1
    >>> low, high = jackknife_mae(y).interval
    >>> low < 1.1 < high
    True
    """
    from scipy.special import stdtrit

    data, m = Observations.of(y), check_whole(m, "m")
    check_fraction(confidence, "confidence")
    scaling = scale_columns(data, m)
    full = column_estimates(scaling, m)
    left_out, weight, seen = np.zeros(data.n), np.zeros(data.n), np.zeros(data.n, dtype=bool)
    bias, degenerate = 0.0, np.zeros(data.p, dtype=bool)
    for part in data.chunks():
        x = (data.values[:, part] - scaling.location[part]) / scaling.sums.reach[part]
        observed = ~np.isnan(x)
        x = np.where(observed, x, 0.0)
        powers = (x * x) ** m
        shares = powers / powers.sum(axis=0)
        change = np.where(observed, _leave_one_out(x, observed, shares, m, data.p) - full[part], 0)
        degenerate[part] = np.isnan(change).any(axis=0)
        left_out += change.sum(axis=1) / data.p
        # Each column's bias follows its own count of rows.
        bias += float(change.sum(axis=0) @ (1 - 1 / observed.sum(axis=0))) / data.p
        weight += shares @ (full[part] / full.max())
        seen |= observed.any(axis=1)
    data.refuse(degenerate, "constant once a row is left out")

    n = int(seen.sum())
    value, error = float(full.mean()) - bias, math.sqrt((n - 1) * left_out[seen].var())
    if not math.isfinite(value + error):
        raise InputError(f"m = {m} is too large for a jackknife of this data.")
    reach = float(stdtrit(n - 1, 0.5 + confidence / 2)) * error
    cautions = _few_rows(weight[seen])
    for caution in cautions:
        warnings.warn(caution, FewRowsWarning, stacklevel=2)
    interval = (value - reach, value + reach)
    return MomentEstimate("jackknife mae", value, m, n, data.p, error, interval, cautions)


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


def _leave_one_out(x: Floats, observed: np.ndarray, shares: Floats, m: int, p: int) -> Floats:
    """Each column's marginal estimate without each row; `x` is centred, and 0 where missing."""
    rest = observed.sum(axis=0) - 1.0
    shift = x / rest
    # Horner's rule for sum((x + shift)^2m) over all rows, by the binomial theorem.
    total, power = np.broadcast_to(rest + 1, x.shape).copy(), np.ones_like(x)
    for order in range(1, 2 * m + 1):
        power *= x
        total = total * shift + float(math.comb(2 * m, order)) * power.sum(axis=0)
    own = (x + shift) ** 2
    moment = (total - own**m) / rest
    variance = ((x * x).sum(axis=0) + (rest + 1) * shift**2 - own) / rest
    for row, column in zip(*np.nonzero(shares > _DOMINANT), strict=True):
        others = x[observed[:, column] & (np.arange(len(x)) != row), column]
        squares = (others - others.mean()) ** 2
        squares /= squares.max() if np.ptp(others) > 0 else np.nan
        moment[row, column], variance[row, column] = np.mean(squares**m), squares.mean()
    estimates: Floats = np.exp(np.log(moment) - m * np.log(variance) - log_c(m, 1, p))
    return estimates


def _few_rows(weight: Floats) -> tuple[str, ...]:
    n = len(weight)
    effective = weight.sum() ** 2 / (weight**2).sum()
    if effective >= max(min(20, n / 4), n / 20):
        return ()
    top = np.sort(weight)[-3:].sum() / weight.sum()
    return (
        f"A few rows carry the estimate: 3 of {n} make up {top:.0%} of it. "
        "The interval is too narrow, and the estimate is probably too low.",
    )
