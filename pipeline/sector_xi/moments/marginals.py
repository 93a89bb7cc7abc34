"""The marginal aggregation estimator (MAE), its jackknife, and the estimate from one column."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable
from statistics import NormalDist

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.errors import check_whole
from sector_xi.moments.observations import Data, Observations, check_fraction
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import Scaled, ScaleMethod, power_sums, scale_columns
from sector_xi.moments.theory import in_range, root_of_c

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
    location, variance : float, array or Series, optional
        The columns' known means and variances. A Series is matched by label.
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
    m = check_whole(m, "m")
    data = scale_columns(Observations.of(y), method, location, variance, seed)
    parts = column_estimates(data, m)
    labelled = pd.Series(parts, data.columns, copy=False)
    return MomentEstimate("mae", float(parts.mean()), m, data.n, data.p, parts=labelled)


@np.errstate(over="ignore")
def column_estimates(data: Scaled, m: int, power: int = 1) -> Floats:
    """Each column's mean of ``(y - mu)^2m / (sigma^2m c(m, 1))``, or of a power of that."""
    scale = data.deviation * math.sqrt(root_of_c(m, 1, data.p))
    observed, _, sums = power_sums(data.values, data.location, scale, m * power)
    return in_range(np.asarray(sums / observed), m)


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
    location, variance : float, array or Series, optional
        The columns' known means and variances. A Series is matched by label.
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
    m = check_whole(m, "m")
    check_fraction(confidence, "confidence")
    data = scale_columns(Observations.of(y), method, location, variance, seed)
    [position] = data.positions([column], "column")
    parts, rows = column_estimates(data, m), int(data.observed[position])
    spread = column_estimates(data, m, power=2).mean() - parts.mean() ** 2
    value, error = float(parts[position]), math.sqrt(max(spread, 0) / rows)
    reach = NormalDist().inv_cdf(0.5 + confidence / 2) * error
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

    data, m = scale_columns(Observations.of(y)), check_whole(m, "m")
    check_fraction(confidence, "confidence")
    full, root = column_estimates(data, m), root_of_c(m, 1, data.p)
    left_out, weight, counts = np.zeros((3, data.n))
    bias = np.empty(data.p)
    for part in data.chunks():
        x = data.standardised(part) / math.sqrt(root)
        observed = ~np.isnan(x)
        x[~observed] = 0.0
        powers = (x * x) ** m
        shares = powers / powers.sum(axis=0)
        estimates = _leave_one_out(x, observed, shares > _DOMINANT, m, root)
        change = np.where(observed, estimates - full[part], 0)
        left_out += change.sum(axis=1) / data.p
        # Each column's bias follows its own count of rows.
        bias[part] = change.sum(axis=0) * (1 - 1 / data.observed[part])
        weight += shares @ (full[part] / full.max())
        counts += observed.any(axis=1)
    data.refuse(np.isnan(bias), "constant once a row is left out")

    left_out, weight = left_out[counts > 0], weight[counts > 0]
    n, value = len(weight), in_range(float(np.mean(full - bias)), m)
    error = in_range(math.sqrt((n - 1) * left_out.var()), m)
    reach = float(stdtrit(n - 1, 0.5 + confidence / 2)) * error
    cautions = []
    if weight.sum() ** 2 / (weight**2).sum() < max(min(20, n / 4), n / 20):
        top = np.sort(weight)[-3:].sum() / weight.sum()
        cautions.append(
            f"A few rows carry the estimate: 3 of {n} make up {top:.0%} of it. "
            "The interval is too narrow, and the estimate is probably too low."
        )
        warnings.warn(cautions[0], FewRowsWarning, stacklevel=2)
    interval = (value - reach, value + reach)
    return MomentEstimate("jackknife mae", value, m, n, data.p, error, interval, tuple(cautions))


@np.errstate(all="ignore")
def _leave_one_out(x: Floats, observed: Mask, dominant: Mask, m: int, root: float) -> Floats:
    """Each column's marginal estimate without each row; `x` is centred, and 0 where missing."""
    rest = observed.sum(axis=0) - 1.0
    shift = x / rest
    # Horner's rule for sum((x + shift)^2m) over all rows, by the binomial theorem.
    total, power = rest + 1, np.ones_like(x)
    for order in range(1, 2 * m + 1):
        power *= x
        total = total * shift + float(math.comb(2 * m, order)) * power.sum(axis=0)
    own = (x + shift) ** 2
    variance = ((x * x).sum(axis=0) + (rest + 1) * shift**2 - own) / rest
    estimates: Floats = (total - own**m) / rest / (root * variance) ** m
    for row, column in zip(*np.nonzero(dominant), strict=True):
        others = x[observed[:, column] & (np.arange(len(x)) != row), column]
        terms = ((others - others.mean()) ** 2 / (root * others.var())) ** m
        estimates[row, column] = terms.mean() if np.ptp(others) > 0 else np.nan
    return estimates
