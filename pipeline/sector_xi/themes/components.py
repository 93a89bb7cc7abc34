"""A window's principal components, and the share that noise alone would give one."""

from typing import NamedTuple

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.themes.surprises import Surprises, at_unit_size

MOST_THEMES = 3
LEAST_DAYS = 20

_COPIES = 19
# The largest of 19 copies alone would be passed in one window of twenty.
_MARGIN = 1.1


class Components(NamedTuple):
    shares: Floats
    """Of the window's variance, largest first."""
    loadings: Floats
    """Stocks by components. Each has length 1, and its heavier side is positive."""


def principal_components(window: Surprises, count: int = MOST_THEMES) -> Components:
    """The first `count`, or as many as there are."""
    directions = window.directions
    # Days are fewer than stocks, so their matrix is the smaller one.
    variances, scores = np.linalg.eigh(directions @ directions.T)
    leading = np.flatnonzero(variances > 1e-9)[::-1][:count]
    loadings = directions.T @ scores[:, leading] / np.sqrt(variances[leading])
    signs = np.where((loadings**3).sum(axis=0) < 0, -1.0, 1.0)
    return Components(variances[leading] / variances.sum(), loadings * signs)


def leading_shares(directions: Floats) -> Floats:
    """The first components' shares alone, of rows of `Surprises.directions`."""
    variances = np.linalg.eigvalsh(directions @ directions.T)
    # Every day that has a direction adds 1.
    return np.asarray(variances[::-1][:MOST_THEMES] / max(variances.sum(), 1.0))


def noise_share(window: Surprises) -> float:
    """The share that a component must exceed to be a theme.

    Random signs destroy every common direction and keep every size: a wild day, a stormy sector
    and a stock's jump. The sectors' moves are taken out first, or they would turn into noise.
    """
    rng = np.random.default_rng(0)
    largest = 0.0
    for _ in range(_COPIES):
        signs = 2 * rng.integers(2, size=window.values.shape, dtype=np.int8) - 1
        copy = at_unit_size(window.within_sectors(window.directions * signs))
        largest = max(largest, float(leading_shares(copy)[0]))
    return _MARGIN * largest


def beyond_noise(window: Surprises, noise: float) -> Components:
    """The components that are themes."""
    found = principal_components(window)
    is_theme = found.shares > noise
    return Components(found.shares[is_theme], found.loadings[:, is_theme])
