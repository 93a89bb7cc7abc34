"""High-dimensional covariance and precision estimators for the plug-in: POET and CLIME."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.moments.observations import Data, Observations, check_whole
from sector_xi.moments.scaling import scale_columns

_RAISE_BY = 1.25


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


def covariance_root(covariance: Floats) -> Floats:
    """The lower Cholesky factor."""
    try:
        return np.asarray(np.linalg.cholesky(covariance), dtype=float)
    except np.linalg.LinAlgError:
        raise InputError("covariance is singular or not positive definite.") from None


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
    scaling = scale_columns(data)
    z = scaling.standardise(data)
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
    precision = (upper + np.triu(upper, 1).T) / np.outer(scaling.deviation, scaling.deviation)
    return pd.DataFrame(precision, data.columns, data.columns)
