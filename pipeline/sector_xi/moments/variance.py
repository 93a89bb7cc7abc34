"""Exact variances of the four estimators when location and covariance are known."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.moments.blocks import block_positions
from sector_xi.moments.constants import from_log, log_gaussian_theta
from sector_xi.moments.observations import Observations, check_choice, check_whole

Estimator = Literal["ideal", "marginal", "mae", "bae"]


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
    spread = sum(_chi_relative_variance(size, m) for size in listed)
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
    columns = Observations.of_any_numbers(np.zeros((1, p)))
    sigma = None if covariance is None else columns.matrix(covariance, "covariance")

    if estimator in ("ideal", "marginal"):
        gaussian = _chi_relative_variance(p if estimator == "ideal" else 1, m)
    else:
        listed = block_positions(columns, np.arange(p)[:, None] if blocks is None else blocks)
        members = [block.tolist() for block in listed.values()]
        used = [column for block in members for column in block]
        if sigma is None and len(set(used)) == len(used):
            gaussian = block_division_factor([len(block) for block in members], m, p) / p
        else:
            gaussian = _mean_block_covariance(np.eye(p) if sigma is None else sigma, members, m)

    tails = 1.0
    if thetas is not None:
        if math.isinf(thetas[1]):
            return math.inf
        gaussian_ratio = math.exp(2 * log_gaussian_theta(m, p) - log_gaussian_theta(2 * m, p))
        tails = thetas[1] / thetas[0] ** 2 * gaussian_ratio
    return (tails * gaussian + tails - 1) / n


def _chi_relative_variance(size: int, m: int) -> float:
    log_ratio = log_gaussian_theta(2 * m, size) - 2 * log_gaussian_theta(m, size)
    return math.expm1(log_ratio) if log_ratio < 1 else from_log(log_ratio, m) - 1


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
    for rows, left in stacks:
        for columns, right in stacks:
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
