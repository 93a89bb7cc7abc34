"""Samples of `Y = mu + xi Sigma^(1/2) U`, with `U` uniform on the sphere and `E(xi²) = p`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.moments.constants import gaussian_theta, student_theta
from sector_xi.moments.covariance import covariance_root
from sector_xi.moments.observations import Observations, check_whole

Seed = int | np.random.Generator


class RadialLaw(Protocol):
    """A non-negative law, such as a frozen `scipy.stats` distribution."""

    def rvs(self, *, size: int, random_state: np.random.Generator) -> Any: ...

    def moment(self, order: int, /) -> Any: ...


@dataclass(frozen=True)
class EllipticalSample:
    y: Floats
    xi: Floats
    theta: Callable[[int], float]
    """The true `theta_m` for any `m`; infinite where the moment does not exist."""


def gaussian(
    n: int, covariance: int | ArrayLike, *, location: ArrayLike = 0.0, seed: Seed = 0
) -> EllipticalSample:
    """`n` Gaussian rows. `covariance` is a matrix, or a dimension for the identity."""
    rng, p = np.random.default_rng(seed), _dimension(covariance)
    xi = np.sqrt(rng.chisquare(p, check_whole(n, "n")))
    return EllipticalSample(
        _rows(xi, covariance, location, rng), xi, lambda m: gaussian_theta(m, p)
    )


def student_t(
    n: int, covariance: int | ArrayLike, df: float, *, location: ArrayLike = 0.0, seed: Seed = 0
) -> EllipticalSample:
    """`n` multivariate t rows, scaled so that `covariance` is their covariance."""
    rng, p = np.random.default_rng(seed), _dimension(covariance)
    if not 2 < df < math.inf:
        raise InputError(f"df must be finite and exceed 2, not {df!r}.")
    xi = np.sqrt(rng.chisquare(p, check_whole(n, "n")) * (df - 2) / rng.chisquare(df, n))
    y = _rows(xi, covariance, location, rng)
    return EllipticalSample(y, xi, lambda m: student_theta(m, p, df))


def elliptical(
    n: int,
    covariance: int | ArrayLike,
    radial: RadialLaw,
    *,
    location: ArrayLike = 0.0,
    seed: Seed = 0,
) -> EllipticalSample:
    """`n` rows whose `xi` follows `radial`, rescaled to `E(xi²) = p`."""
    rng, p = np.random.default_rng(seed), _dimension(covariance)
    second = float(radial.moment(2))
    draws = np.asarray(radial.rvs(size=check_whole(n, "n"), random_state=rng), dtype=float)
    if not 0 < second < math.inf or (draws < 0).any():
        raise InputError("radial must be a non-negative law with a finite second moment.")

    def theta(m: int) -> float:
        moment = float(radial.moment(2 * check_whole(m, "m")))
        return moment / second**m if moment > 0 else math.inf

    xi = draws * math.sqrt(p / second)
    return EllipticalSample(_rows(xi, covariance, location, rng), xi, theta)


def _dimension(covariance: int | ArrayLike) -> int:
    shape = np.shape(covariance)
    return shape[0] if shape else check_whole(covariance, "covariance, as a dimension,")


def _rows(
    xi: Floats, covariance: int | ArrayLike, location: ArrayLike, rng: np.random.Generator
) -> Floats:
    y = rng.standard_normal((len(xi), _dimension(covariance)))
    y *= (xi / np.linalg.norm(y, axis=1))[:, None]
    data = Observations.of(y)
    if np.ndim(covariance):
        y = y @ covariance_root(data.matrix(covariance, "covariance")).T
    return y + data.vector(location, "location")
