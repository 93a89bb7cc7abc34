"""Closed forms: normalising constants, and `theta_m` of the Gaussian and Student laws."""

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
    """`prod_{j<m} (1 + 2j/p)`."""
    return from_log(log_gaussian_theta(check_whole(m, "m"), check_whole(p, "p")), m)


def student_theta(m: int, p: int, df: float) -> float:
    """The Gaussian value times `prod_{j=1..m} (df - 2) / (df - 2j)`; infinite if `df <= 2m`."""
    gaussian = gaussian_theta(m, p)
    if not df > 2:
        raise InputError(f"df must exceed 2 for the covariance to exist, not {df!r}.")
    if df <= 2 * m:
        return math.inf
    return gaussian * math.prod((1 - 2 / df) / (1 - 2 * j / df) for j in range(1, m + 1))


def leptokurtosis(theta2: float, p: int) -> float:
    """`theta_2 p / (p + 2) - 1`: zero for the Gaussian, a third of a margin's excess kurtosis."""
    return float(theta2) * p / (check_whole(p, "p") + 2) - 1


def t_degrees_of_freedom(leptokurtosis: float) -> float:
    """`4 + 2 / leptokurtosis`; infinite where the tails are no heavier than Gaussian."""
    return math.inf if leptokurtosis <= 0 else 4 + 2 / leptokurtosis
