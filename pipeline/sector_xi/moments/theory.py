"""Closed forms: true values of `theta_m`, and the estimators' exact variances."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from statistics import geometric_mean
from typing import Literal, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from sector_xi.arrays import Floats
from sector_xi.errors import InputError, check_choice, check_whole
from sector_xi.moments.observations import Observations

Estimator = Literal["ideal", "marginal", "mae", "bae"]
Numbers = TypeVar("Numbers", float, Floats)


def root_of_c(m: int, size: int, p: int) -> float:
    """The m-th root of `c(m, K)`. Distances are divided by it first, lest their powers overflow."""
    return geometric_mean([p * (size + 2 * j) / (p + 2 * j) for j in range(m)])


def in_range(result: Numbers, m: int) -> Numbers:
    """The result, unless its powers have overflowed."""
    if np.isinf(result).any():
        raise InputError(f"m = {m} is too large: the result exceeds a float.")
    return result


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
    m, p = check_whole(m, "m"), check_whole(p, "p")
    return in_range(math.prod(1 + 2 * j / p for j in range(m)), m)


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


def block_division_factor(sizes: int | Sequence[int], m: int = 2, p: int | None = None) -> float:
    """Say how a division into blocks scales the variance of the BAE.

    Parameters
    ----------
    sizes : int or list of int
        The blocks' numbers of columns. One size `K` gives ``h_m(K)`` itself.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    p : int, optional
        The number of columns. By default the sum of the sizes.

    Returns
    -------
    float
        ``p / N² sum(h_m(K) / K)`` over `N` blocks, with ``h_m(K) = K var(chi_K^2m) /
        E(chi_K^2m)²``.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, section 3.2.

    Examples
    --------
    >>> round(block_division_factor(2), 6)
    10.0
    """
    m = check_whole(m, "m")
    listed = [check_whole(size, "A block size") for size in np.atleast_1d(sizes).tolist()]
    if not listed:
        raise InputError("sizes is empty.")
    spread = sum(_gaussian_ratio(m, size) - 1 for size in listed)
    return (p or sum(listed)) * spread / len(listed) ** 2


def relative_variance(
    estimator: Estimator,
    n: int,
    p: int,
    m: int = 2,
    *,
    thetas: tuple[float, float] | None = None,
    covariance: ArrayLike | None = None,
    blocks: Sequence[Sequence[int]] | None = None,
) -> float:
    """Give an estimator's exact variance over `theta_m²`, with known mean and covariance.

    Parameters
    ----------
    estimator : {"ideal", "marginal", "mae", "bae"}
        Whose variance.
    n : int
        The number of rows.
    p : int
        The number of columns.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    thetas : pair of floats, optional
        The true `theta_m` and `theta_2m`. By default the Gaussian's.
    covariance : array or DataFrame, optional
        By default the identity.
    blocks : lists of positions, optional
        Needed for `"bae"`.

    Returns
    -------
    float
        ``(R (1 + G) - 1) / n``.

    Notes
    -----
    `R` measures the tails, follows from `thetas`, and is 1 for the Gaussian. `G` is the relative
    variance of one Gaussian row's statistic, which depends on `blocks` and `covariance`.

    References
    ----------
    Ke, Bose and Fan (2018), arXiv:1812.05697, sections 2 and 3.2, which bound this variance.

    Examples
    --------
    >>> round(100 * 40 * relative_variance("mae", n=100, p=40), 2)  # 32/3
    10.67
    """
    check_choice(estimator, "estimator", get_args(Estimator))
    n, p, m = check_whole(n, "n"), check_whole(p, "p"), check_whole(m, "m")
    if (estimator == "bae") != (blocks is not None):
        raise InputError("blocks is needed for 'bae', and applies to no other estimator.")
    columns = Observations.of(np.zeros((1, p)), allow_prices=True)
    sigma = None if covariance is None else columns.matrix(covariance, "covariance")

    if estimator in ("ideal", "marginal"):
        gaussian = _gaussian_ratio(m, p if estimator == "ideal" else 1) - 1
    else:
        listed = columns.blocks(np.arange(p)[:, None] if blocks is None else blocks)
        members = [block.tolist() for block in listed.values()]
        used = [column for block in members for column in block]
        if sigma is None and len(set(used)) == len(used):
            gaussian = block_division_factor([len(block) for block in members], m, p) / p
        else:
            gaussian = _mean_block_covariance(np.eye(p) if sigma is None else sigma, members, m)
    if thetas is not None and math.isinf(thetas[1]):
        return math.inf
    tails = 1.0 if thetas is None else thetas[1] / thetas[0] ** 2 / _gaussian_ratio(m, p)
    return (tails * gaussian + tails - 1) / n


def _gaussian_ratio(m: int, p: int) -> float:
    """`theta_2m / theta_m²` of the Gaussian law."""
    return in_range(math.prod(1 + 2 * m / (p + 2 * j) for j in range(m)), m)


def _mean_block_covariance(sigma: Floats, blocks: list[list[int]], m: int) -> float:
    """The mean over all pairs of blocks of their statistics' relative covariance."""
    stacks = []
    for size in sorted(set(map(len, blocks))):
        index = np.array([block for block in blocks if len(block) == size])
        try:
            root = np.linalg.cholesky(sigma[index[:, :, None], index[:, None, :]])
        except np.linalg.LinAlgError:
            raise InputError(f"covariance is singular within a block of {size}.") from None
        stacks.append((index, np.linalg.inv(root)))
    total = 0.0
    for (rows, left), (columns, right) in product(stacks, stacks):
        between = sigma[rows[:, None, :, None], columns[None, :, None, :]]
        total += _relative_covariance(left[:, None] @ between @ right.mT[None], m).sum()
    return total / len(blocks) ** 2


def _relative_covariance(cross: Floats, m: int) -> Floats:
    """`cov(|A|^2m, |B|^2m) / (E|A|^2m E|B|^2m)` for standard normal vectors with `cov(A, B) = C`.

    The joint moment generating function gives `sum_l c_l (m!/(m-l)!)² / ((a/2)_l (b/2)_l)`,
    `a` and `b` being the dimensions and `c_l` the coefficients of `det(I - w C C')^(-1/2)`.
    """
    a, b = cross.shape[-2:]
    square = cross @ cross.mT
    power, traces = square, []
    coefficients = [np.ones(cross.shape[:-2])]
    total, weight = np.zeros(cross.shape[:-2]), 1.0
    for order in range(1, m + 1):
        traces.append(np.trace(power, axis1=-2, axis2=-1))
        power = power @ square
        terms = [trace * earlier for trace, earlier in zip(traces, coefficients[::-1], strict=True)]
        coefficients.append(np.sum(terms, axis=0) / (2 * order))
        weight *= (m - order + 1) ** 2 / ((a / 2 + order - 1) * (b / 2 + order - 1))
        total += weight * coefficients[-1]
    return total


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
