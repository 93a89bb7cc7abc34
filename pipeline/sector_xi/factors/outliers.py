"""Keep one stock's wild return out of the factors that are estimated from all of them.

Arrays hold a row for each day. Products are taken a day at a time, so a day's result does not
depend, even in its last bit, on which other days are computed with it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Mask

_HUBER_LIMIT = 1.345
_MEDIAN_TO_DEVIATION = 1.4826
# With few stocks the fit is nearly exact, and its residuals understate the true spread.
_LEAST_SPREAD = 0.5
_CLIP_AT = 4.0
GROSS_ERROR = 16.0
"""So many robust spreads from the fit, a return says nothing about the factors."""


@dataclass(frozen=True)
class RobustFit:
    """Each day's returns, split by Huber regression on the stocks' loadings."""

    factors: Floats
    fitted: Floats
    residuals: Floats
    spreads: Floats
    """The size of each residual, in robust standard deviations of that day."""

    @property
    def gross_errors(self) -> Mask:
        return self.spreads >= GROSS_ERROR

    @property
    def cleaned(self) -> Floats:
        """The fit plus the clipped residuals, which fade out on the way to a gross error."""
        clipped = _CLIP_AT / np.maximum(self.spreads, _CLIP_AT)
        faded = np.clip(2 - 2 * self.spreads / GROSS_ERROR, 0, 1)
        cleaned: Floats = self.fitted + self.residuals * clipped * faded
        return cleaned


def fit_robustly(
    returns: Floats, loadings: Floats, deviations: Floats, rounds: int = 10
) -> RobustFit:
    """`loadings` has a row for each stock, and `deviations` are those of its residuals."""
    x = loadings / deviations[:, None]
    observed = ~np.isnan(returns)
    y = np.ascontiguousarray(np.nan_to_num(returns / deviations))
    products = (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
    # The first fit, to no factors at all, already gives a wild return little weight.
    residuals, factors = y, np.zeros((len(y), x.shape[1]))
    for _ in range(rounds):
        spreads = _in_spreads(residuals, observed)
        weights = observed * _HUBER_LIMIT / np.maximum(spreads, _HUBER_LIMIT)
        weights = np.ascontiguousarray(weights)[:, None, :]
        grams = (weights @ products).reshape(len(y), x.shape[1], x.shape[1])
        factors = (((weights * y[:, None, :]) @ x) @ np.linalg.pinv(grams, hermitian=True))[:, 0]
        residuals = y - day_by_day(factors, x.T)
    fitted = day_by_day(factors, loadings.T)
    spreads = np.where(observed, _in_spreads(residuals, observed), 0.0)
    return RobustFit(factors, fitted, returns - fitted, spreads)


def day_by_day(rows: Floats, weights: NDArray[np.floating]) -> Floats:
    """`rows @ weights`."""
    product: Floats = np.ascontiguousarray(rows)[:, None, :] @ np.ascontiguousarray(weights)
    return product[:, 0]


def _in_spreads(residuals: Floats, observed: Mask) -> Floats:
    sizes = np.abs(residuals)
    in_order = np.sort(np.where(observed, sizes, np.inf), axis=1)
    median = in_order[np.arange(len(sizes)), observed.sum(axis=1) // 2]
    spreads: Floats = sizes / np.maximum(_MEDIAN_TO_DEVIATION * median, _LEAST_SPREAD)[:, None]
    return spreads
