"""Estimators from the full Mahalanobis distance: the ideal one, and the plug-ins."""

from __future__ import annotations

import math
from typing import Literal, get_args

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.moments.blockwise import blockwise
from sector_xi.moments.constants import from_log
from sector_xi.moments.covariance import clime, covariance_root, poet
from sector_xi.moments.observations import Data, Observations, check_choice, check_whole
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import scale_columns

Covariance = Literal["sample", "poet", "clime"]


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
    >>> from sector_xi import simulate
    >>> y = simulate.student_t(2000, 20, df=14, seed=0).y  # true theta_2: 1.32
    >>> import numpy as np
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
        labels = data.columns if data.columns.is_unique else range(data.p)
        return MomentEstimate(name, blockwise(y, labels, m).value, m, data.n, data.p)
    z = scale_columns(data).standardise(data)
    if covariance == "poet":
        return _from_distances(name, _distances(z, poet(z, components).to_numpy()), m, data)
    return _from_distances(name, ((z @ clime(z, penalty).to_numpy()) * z).sum(axis=1), m, data)


def _distances(x: Floats, covariance: Floats) -> Floats:
    from scipy.linalg import solve_triangular

    root = covariance_root(covariance)
    return np.asarray((solve_triangular(root, x.T, lower=True) ** 2).sum(axis=0))


def _from_distances(name: str, distances: Floats, m: int, data: Observations) -> MomentEstimate:
    largest = float(np.abs(distances).max()) or 1.0
    value = float(np.mean((distances / largest) ** m)) * from_log(m * math.log(largest / data.p), m)
    cautions = (
        ("The estimated precision matrix is not positive definite: some distances are negative.",)
        if (distances < 0).any()
        else ()
    )
    return MomentEstimate(name, value, m, data.n, data.p, warnings=cautions)
