"""Samples of `Y = mu + xi Sigma^(1/2) U`, with `U` uniform on the sphere and `E(xi²) = p`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sector_xi.arrays import Floats
from sector_xi.errors import InputError, check_whole
from sector_xi.moments.mahalanobis import covariance_root
from sector_xi.moments.observations import Observations
from sector_xi.moments.theory import gaussian_theta, student_theta
from sector_xi.results import Result, Summary, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Seed = int | np.random.Generator


@dataclass(frozen=True, repr=False)
class EllipticalSample(Result):
    """Simulated rows with their truth.

    Attributes
    ----------
    y : array
        `n` rows of `p` columns.
    xi : array
        Each row's radius.
    theta : callable
        The true `theta_m` for any `m`; infinite where the moment does not exist.
    """

    y: Floats
    xi: Floats
    theta: Callable[[int], float]

    def __repr__(self) -> str:
        return f"<EllipticalSample: n = {len(self.y)}, p = {self.y.shape[1]}>"

    def summary(self) -> Summary:
        """The size, and the true `theta_2` beside that of the drawn radii."""
        rows, columns = self.y.shape
        facts = {
            "Data": f"{rows:,} rows, {columns:,} columns",
            "True theta_2": f"{self.theta(2):.5g}",
            "From the radii": f"{np.mean((self.xi**2 / columns) ** 2):.5g}",
        }
        return Summary("Elliptical sample", facts)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a histogram of the radii, on `ax` or a new figure."""
        ax = axes(ax)
        ax.hist(self.xi, bins=40)
        ax.set_xlabel("xi")
        return ax


def gaussian(
    n: int, covariance: int | ArrayLike, *, location: ArrayLike = 0.0, seed: Seed = 0
) -> EllipticalSample:
    """Draw rows from a multivariate Gaussian law.

    Parameters
    ----------
    n : int
        The number of rows.
    covariance : int, array or DataFrame
        The covariance matrix, or a dimension for the identity.
    location : float or array, default 0
        The mean.
    seed : int or Generator, default 0
        The source of randomness.

    Returns
    -------
    EllipticalSample
        The rows `y`, their radii `xi`, and the true `theta(m)`.

    Notes
    -----
    Rows are ``mu + xi Sigma^(1/2) U``, with `U` uniform on the sphere and ``xi²`` chi-squared.

    Examples
    --------
    >>> sample = gaussian(100, 10)
    >>> sample.y.shape, round(sample.theta(2), 6)
    ((100, 10), 1.2)
    """
    rng, p = np.random.default_rng(seed), _dimension(covariance)
    xi = np.sqrt(rng.chisquare(p, check_whole(n, "n")))
    return EllipticalSample(_rows(xi, covariance, location, rng), xi, partial(gaussian_theta, p=p))


def student_t(
    n: int, covariance: int | ArrayLike, df: float, *, location: ArrayLike = 0.0, seed: Seed = 0
) -> EllipticalSample:
    """Draw rows from a multivariate Student t law with a given covariance.

    Parameters
    ----------
    n : int
        The number of rows.
    covariance : int, array or DataFrame
        The covariance matrix, or a dimension for the identity.
    df : float
        The degrees of freedom, above 2.
    location : float or array, default 0
        The mean.
    seed : int or Generator, default 0
        The source of randomness.

    Returns
    -------
    EllipticalSample
        The rows `y`, their radii `xi`, and the true `theta(m)`.

    Notes
    -----
    Rows are ``mu + xi Sigma^(1/2) U``, with ``xi² = (df - 2) chi²_p / chi²_df``.

    Examples
    --------
    >>> student_t(100, 10, df=5).theta(3)
    inf
    """
    rng, p = np.random.default_rng(seed), _dimension(covariance)
    if not 2 < df < math.inf:
        raise InputError(f"df must be finite and exceed 2, not {df!r}.")
    xi = np.sqrt(rng.chisquare(p, check_whole(n, "n")) * (df - 2) / rng.chisquare(df, n))
    y = _rows(xi, covariance, location, rng)
    return EllipticalSample(y, xi, partial(student_theta, p=p, df=df))


def elliptical(
    n: int, covariance: int | ArrayLike, radial: Any, *, location: ArrayLike = 0.0, seed: Seed = 0
) -> EllipticalSample:
    """Draw elliptical rows whose radius follows any law.

    Parameters
    ----------
    n : int
        The number of rows.
    covariance : int, array or DataFrame
        The covariance matrix, or a dimension for the identity.
    radial : frozen scipy.stats distribution
        The law of `xi`, which must not be negative. It is rescaled to ``E(xi²) = p``.
    location : float or array, default 0
        The mean.
    seed : int or Generator, default 0
        The source of randomness.

    Returns
    -------
    EllipticalSample
        The rows `y`, their radii `xi`, and the true `theta(m)`.

    Notes
    -----
    Rows are ``mu + xi Sigma^(1/2) U``, with `U` uniform on the sphere.

    Examples
    --------
    >>> from scipy import stats
    >>> sample = elliptical(100, 10, stats.lomax(5))
    >>> round(sample.theta(2), 4), sample.theta(4)
    (36.0, inf)
    """
    rng, p = np.random.default_rng(seed), _dimension(covariance)
    second = _moment(radial, 2)
    draws = np.asarray(radial.rvs(size=check_whole(n, "n"), random_state=rng), dtype=float)
    if not 0 < second < math.inf or (draws < 0).any():
        raise InputError("radial must be a non-negative law with a finite second moment.")
    xi = draws * math.sqrt(p / second)
    return EllipticalSample(_rows(xi, covariance, location, rng), xi, partial(_theta, radial))


def _theta(radial: Any, m: int) -> float:
    return _moment(radial, 2 * check_whole(m, "m")) / _moment(radial, 2) ** m


def _moment(radial: Any, order: int) -> float:
    """scipy integrates a moment that does not exist to some finite number, so the tail decides."""
    if _tail_index(radial) <= order + 1e-3:
        return math.inf
    from scipy.integrate import IntegrationWarning

    try:
        with warnings.catch_warnings(action="error", category=IntegrationWarning):
            moment = float(radial.moment(order))
    except IntegrationWarning:
        # It lies too far out in the tail for scipy's quadrature, so integrate over log(x).
        offsets, step = np.linspace(-150, 150, 150_001, retstep=True)
        logs = math.log(radial.median()) + offsets
        with np.errstate(all="ignore"):
            terms = np.exp((order + 1) * logs + radial.logpdf(np.exp(logs)))
        moment = float(np.nansum(terms) * step)
    return moment if moment > 0 else math.inf


def _tail_index(radial: Any) -> float:
    """The `a` of a density that falls like `x^-(a + 1)`, as far out as it can be computed."""
    if not hasattr(radial, "logpdf"):
        return math.inf
    far = radial.median() * 10.0 ** np.arange(1, 151)
    with np.errstate(all="ignore"):
        logs = np.asarray(radial.logpdf(far), dtype=float)
    known = np.flatnonzero(np.isfinite(logs))
    if len(known) < 3 or not far[0] > 0:
        return math.inf
    near, last = known[len(known) // 2], known[-1]
    return float((logs[near] - logs[last]) / math.log(far[last] / far[near])) - 1


def _dimension(covariance: int | ArrayLike) -> int:
    shape = np.shape(covariance)
    return shape[0] if shape else check_whole(covariance, "covariance, as a dimension,")


def _rows(
    xi: Floats, covariance: int | ArrayLike, location: ArrayLike, rng: np.random.Generator
) -> Floats:
    y = rng.standard_normal((len(xi), _dimension(covariance)))
    y *= (xi / np.linalg.norm(y, axis=1))[:, None]
    data = Observations.of(y, allow_prices=True)
    if np.ndim(covariance):
        y = y @ covariance_root(data.matrix(covariance, "covariance")).T
    return y + data.vector(location, "location")
