"""How much of the stocks' common movement a set of factor returns fails to explain."""

from dataclasses import dataclass

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.factors.outliers import fit_robustly

_LARGEST_SQUARE = 25.0


@dataclass(frozen=True)
class Misfit:
    """By day: the stocks' mean squared residual, in their usual variances, each capped."""

    given: Floats
    """Under the factors in question."""
    best: Floats
    """Under the factors that the day's returns themselves suggest."""
    without: Floats
    """Under no factors at all."""

    @classmethod
    def of(cls, excess: Floats, factors: Floats, loadings: Floats, deviations: Floats) -> "Misfit":
        """`excess` and `factors` have a row for each day, and `loadings` one for each stock."""

        def loss(residuals: Floats) -> Floats:
            squares = np.minimum((residuals / deviations) ** 2, _LARGEST_SQUARE)
            return np.asarray(
                np.nansum(squares, axis=1) / np.maximum(np.isfinite(squares).sum(axis=1), 1)
            )

        best = fit_robustly(excess, loadings, deviations).residuals
        return cls(loss(excess - factors @ loadings.T), loss(best), loss(excess))

    def __getitem__(self, days: slice) -> "Misfit":
        return Misfit(self.given[days], self.best[days], self.without[days])

    @property
    def share(self) -> float:
        """Of all that factors could explain on these days, the part that the given ones miss."""
        return float((self.given - self.best).sum() / max((self.without - self.best).sum(), 1e-9))

    @property
    def inflation(self) -> Floats:
        """By day: how much larger the squared residuals are than they need be, as a share."""
        return np.asarray(self.given / np.maximum(self.best, 1e-9) - 1)
