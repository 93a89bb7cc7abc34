"""Estimators from the full Mahalanobis distance, and the large covariances that they plug in."""

from __future__ import annotations

import math
from typing import Literal, get_args

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError, check_choice, check_whole
from sector_xi.moments.blockwise import bae
from sector_xi.moments.observations import Data, Observations
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import scale_columns
from sector_xi.moments.theory import in_range

Covariance = Literal["sample", "poet", "clime"]
_RAISE_BY = 1.25


def ideal(y: Data, m: int = 2, *, location: Data, covariance: Data) -> MomentEstimate:
    """Estimate `theta_m` where the mean and the covariance are known.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable, with no missing value.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    location : float, array or Series
        The true mean `mu`.
    covariance : array or DataFrame
        The true covariance `Sigma`.

    Returns
    -------
    MomentEstimate
        `float(result)` is the estimate.

    Notes
    -----
    The estimate is ``mean(d^m) / p^m``, with ``d = (y - mu)' Sigma^-1 (y - mu)``.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 1.1.

    Examples
    --------
    >>> import numpy as np
    >>> from sector_xi import simulate
    >>> y = simulate.student_t(2000, 20, df=14, seed=0).y  # true theta_2: 1.32
    >>> print(f"{ideal(y, location=0, covariance=np.eye(20)):.1f}")
    1.3
    """
    data, m = Observations.of(y), check_whole(m, "m")
    data.require_complete("the ideal estimator")
    x = data.values - data.vector(location, "location")
    return _from_distances("ideal", _distances(x, data.matrix(covariance, "covariance")), m, data)


def plug_in(
    y: Data,
    m: int = 2,
    covariance: Covariance = "sample",
    *,
    components: int = 3,
    penalty: float | None = None,
) -> MomentEstimate:
    """Estimate `theta_m` by putting the sample mean and an estimated covariance into `ideal`.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable, with no missing value.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    covariance : {"sample", "poet", "clime"}
        The estimator of the covariance. `poet` and `clime` see standardised columns, so that units
        do not matter.
    components : int, default 3
        As for `poet`.
    penalty : float, optional
        As for `clime`.

    Returns
    -------
    MomentEstimate
        `float(result)` is the estimate.

    Notes
    -----
    The estimate is ``mean(d^m) / p^m``, with `d` the estimated squared Mahalanobis distance.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 1.1.

    Maruyama and Seo (2003). Estimation of moment parameter in elliptical distributions. Journal of
    the Japan Statistical Society 33, 215-229.

    Examples
    --------
    >>> from sector_xi import simulate
    >>> y = simulate.student_t(2000, 20, df=14, seed=0).y  # true theta_2: 1.32
    >>> print(f"{plug_in(y):.1f}")
    1.3
    """
    data, m = Observations.of(y), check_whole(m, "m")
    check_choice(covariance, "covariance", get_args(Covariance))
    data.require_complete("the plug-in estimator")
    name = f"plug-in ({covariance})"
    if covariance == "sample":
        if data.n < data.p + 2:
            raise InputError(
                f"Too few rows: the sample covariance of {data.p} columns needs {data.p + 2}, "
                f"and y has {data.n}. Use mae or bae."
            )
        return MomentEstimate(name, bae(y, m, [range(data.p)]).value, m, data.n, data.p)
    z = scale_columns(data).standardised()
    if covariance == "poet":
        return _from_distances(name, _distances(z, poet(z, components).to_numpy()), m, data)
    return _from_distances(name, ((z @ clime(z, penalty).to_numpy()) * z).sum(axis=1), m, data)


def _distances(x: Floats, covariance: Floats) -> Floats:
    from scipy.linalg import solve_triangular

    root = covariance_root(covariance)
    return np.asarray((solve_triangular(root, x.T, lower=True) ** 2).sum(axis=0))


@np.errstate(over="ignore")
def _from_distances(name: str, distances: Floats, m: int, data: Observations) -> MomentEstimate:
    value = in_range(float(np.mean((distances / data.p) ** m)), m)
    caution = "The estimated precision is not positive definite: some distances are negative."
    cautions = (caution,) if (distances < 0).any() else ()
    return MomentEstimate(name, value, m, data.n, data.p, warnings=cautions)


def covariance_root(covariance: Floats) -> Floats:
    """The lower Cholesky factor."""
    try:
        return np.asarray(np.linalg.cholesky(covariance), dtype=float)
    except np.linalg.LinAlgError:
        raise InputError("covariance is singular or not positive definite.") from None


def poet(y: Data, components: int = 3, *, constant: float = 0.5) -> pd.DataFrame:
    """Estimate a large covariance matrix by POET (principal orthogonal complement thresholding).

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable, with no missing value.
    components : int, default 3
        The principal components that are kept whole.
    constant : float, default 0.5
        Scales the threshold. It is raised until the result is positive definite.

    Returns
    -------
    DataFrame
        The covariance of the leading components, plus the thresholded remainder.

    Notes
    -----
    Entry `(i, j)` of the remainder `u` is soft-thresholded at
    ``constant sd(u_i u_j) (1/sqrt(p) + sqrt(log(p)/n))``.

    References
    ----------
    Fan, Liao and Mincheva (2013). Large covariance estimation by thresholding principal orthogonal
    complements. Journal of the Royal Statistical Society B 75, 603-680.

    Examples
    --------
    >>> import numpy as np
    >>> from sector_xi import simulate
    >>> two_pairs = np.kron(np.eye(2), [[1, 0.8], [0.8, 1]])
    >>> y = simulate.gaussian(500, two_pairs, seed=0).y
    >>> print(f"{poet(y, components=2).loc[0, 1]:.1f}")
    0.8
    """
    data, components = Observations.of(y), check_whole(components, "components", 0)
    data.require_complete("POET")
    if components >= min(data.n - 1, data.p):
        raise InputError(
            f"components is {components}, which leaves nothing of {data.n} rows and "
            f"{data.p} columns."
        )
    x = data.values - scale_columns(data).location
    left, singular, right = np.linalg.svd(x, full_matrices=False)
    loadings = singular[:components, None] * right[:components]
    remainder = x - left[:, :components] @ loadings
    data.refuse(remainder.std(axis=0) < 1e-7 * x.std(axis=0), "fully explained by the components")
    covariance = loadings.T @ loadings / data.n + thresholded_covariance(remainder, constant)
    return pd.DataFrame(covariance, data.columns, data.columns)


def thresholded_covariance(residuals: Floats, constant: float = 0.5) -> Floats:
    """Soft-threshold entry `(i, j)` at `C sd(u_i u_j) (1/sqrt(p) + sqrt(log(p)/n))`.

    `C` starts at `constant` and is raised until the result is positive definite.
    """
    if not constant > 0:
        raise InputError(f"constant must be positive, not {constant!r}.")
    n, p = residuals.shape
    sample, squares = residuals.T @ residuals / n, residuals**2
    spread = np.sqrt(np.maximum(squares.T @ squares / n - sample**2, 0))
    limit = constant * spread * (1 / math.sqrt(p) + math.sqrt(math.log(p) / n))
    np.fill_diagonal(limit, 0)
    for _ in range(100):
        estimate: Floats = sample - np.clip(sample, -limit, limit)
        try:
            np.linalg.cholesky(estimate)
        except np.linalg.LinAlgError:
            limit *= _RAISE_BY
        else:
            return estimate
    raise InputError("No threshold makes the residual covariance positive definite.")


def clime(y: Data, penalty: float | None = None) -> pd.DataFrame:
    """Estimate a sparse inverse covariance matrix by CLIME (constrained L1 minimisation).

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable, with no missing value.
    penalty : float, optional
        By default ``sqrt(log(p)/n)``, raised for any column that has no solution.

    Returns
    -------
    DataFrame
        The precision matrix.

    Notes
    -----
    Column `j` is the least ``|b|_1`` with ``|S b - e_j|_inf <= penalty``, where `S` is the
    correlation matrix; the result is scaled back. Of each symmetric pair the smaller entry is kept.

    References
    ----------
    Cai, Liu and Luo (2011). A constrained L1 minimization approach to sparse precision matrix
    estimation. Journal of the American Statistical Association 106, 594-607.

    Examples
    --------
    >>> import numpy as np
    >>> from sector_xi import simulate
    >>> two_pairs = np.kron(np.eye(2), [[1, 0.8], [0.8, 1]])
    >>> y = simulate.gaussian(500, two_pairs, seed=0).y
    >>> (clime(y, 0.2).loc[0] != 0).tolist()
    [True, True, False, False]
    """
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csc_array

    data = Observations.of(y)
    data.require_complete("CLIME")
    if penalty is not None and not 0 <= penalty < 1:
        raise InputError(f"penalty must be at least 0 and under 1, not {penalty!r}.")
    data = scale_columns(data)
    z = data.standardised()
    correlation = z.T @ z / data.n
    # b is the difference of two non-negative vectors, which makes the problem linear.
    both_signs = csc_array(np.hstack([correlation, -correlation]))
    columns = np.empty((data.p, data.p))
    for j, target in enumerate(np.eye(data.p)):
        slack = min(math.sqrt(math.log(data.p) / data.n), 0.9) if penalty is None else penalty
        while True:
            within = LinearConstraint(both_signs, target - slack, target + slack)
            solution = milp(np.ones(2 * data.p), constraints=within, options={"presolve": False})
            if solution.x is not None:
                break
            if penalty is not None:
                raise InputError(f"Column {data.columns[j]}: no solution at penalty {penalty}.")
            slack = max(slack * _RAISE_BY, 1e-3)
        columns[:, j] = solution.x[: data.p] - solution.x[data.p :]
    upper = np.triu(np.where(np.abs(columns) <= np.abs(columns.T), columns, columns.T))
    precision = (upper + np.triu(upper, 1).T) / np.outer(data.deviation, data.deviation)
    return pd.DataFrame(precision, data.columns, data.columns)
