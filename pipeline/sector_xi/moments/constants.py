"""Closed forms: normalising constants, and `theta_m` of the Gaussian and Student laws."""

from __future__ import annotations

import math

from sector_xi.errors import InputError
from sector_xi.moments.observations import check_whole

_LARGEST_LOG = 709.0


def log_c(m: int, size: int, p: int) -> float:
    """The logarithm of `c(m, K) = prod_{j<m} p (K + 2j) / (p + 2j)`, which itself overflows."""
    return math.fsum(math.log(p * (size + 2 * j) / (p + 2 * j)) for j in range(m))


def from_log(log_value: float, m: int) -> float:
    if log_value > _LARGEST_LOG:
        raise InputError(f"m = {m} is too large: the result, e^{log_value:.0f}, exceeds a float.")
    return math.exp(log_value)


def log_gaussian_theta(m: int, p: int) -> float:
    return math.fsum(math.log1p(2 * j / p) for j in range(m))


def gaussian_theta(m: int, p: int) -> float:
    """Give `theta_m` of the Gaussian law.

    Parameters
    ----------
    m : int
        The order: `theta_m` is a moment of order `2m`.
    p : int
        The number of columns.

    Returns
    -------
    float
        ``prod_{j<m} (1 + 2j/p)``.

    Examples
    --------
    >>> round(gaussian_theta(2, 10), 6)
    1.2
    """
    return from_log(log_gaussian_theta(check_whole(m, "m"), check_whole(p, "p")), m)


def student_theta(m: int, p: int, df: float) -> float:
    """Give `theta_m` of the multivariate Student t law.

    Parameters
    ----------
    m : int
        The order: `theta_m` is a moment of order `2m`.
    p : int
        The number of columns.
    df : float
        The degrees of freedom, above 2.

    Returns
    -------
    float
        The Gaussian value times ``prod_{j=1..m} (df - 2) / (df - 2j)``; infinite if ``df <= 2m``.

    Examples
    --------
    >>> round(student_theta(2, 10, df=6), 6), student_theta(2, 10, df=4)
    (2.4, inf)
    """
    gaussian = gaussian_theta(m, p)
    if not df > 2:
        raise InputError(f"df must exceed 2 for the covariance to exist, not {df!r}.")
    if df <= 2 * m:
        return math.inf
    return gaussian * math.prod((1 - 2 / df) / (1 - 2 * j / df) for j in range(1, m + 1))


def leptokurtosis(theta2: float, p: int) -> float:
    """Turn `theta_2` into a measure of heavy tails that does not depend on `p`.

    Parameters
    ----------
    theta2 : float or MomentEstimate
        The moment `theta_2`.
    p : int
        The number of columns.

    Returns
    -------
    float
        ``theta_2 p / (p + 2) - 1``: zero for the Gaussian, and a third of a column's excess
        kurtosis.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 1.

    Examples
    --------
    >>> leptokurtosis(2.4, p=10)
    1.0
    """
    return float(theta2) * p / (check_whole(p, "p") + 2) - 1


def t_degrees_of_freedom(leptokurtosis: float) -> float:
    """Give the degrees of freedom of the Student t law with a given leptokurtosis.

    Parameters
    ----------
    leptokurtosis : float
        As from `leptokurtosis`.

    Returns
    -------
    float
        ``4 + 2 / leptokurtosis``; infinite where the tails are no heavier than Gaussian.

    Examples
    --------
    >>> t_degrees_of_freedom(0.25)
    12.0
    """
    return math.inf if leptokurtosis <= 0 else 4 + 2 / leptokurtosis
