"""A realistic covariance: observed factors plus a thresholded residual covariance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.factors import remove_factors
from sector_xi.frequency import span
from sector_xi.market.data import FactorInput
from sector_xi.moments.covariance import thresholded_covariance

_LEAST_DAYS, _LEAST_STOCKS = 100, 10


@dataclass(frozen=True)
class Calibration:
    loadings: Floats
    factor_covariance: Floats
    residual_covariance: Floats
    description: str

    @property
    def stocks(self) -> int:
        return len(self.loadings)

    def covariance(self, p: int, seed: int) -> Floats:
        """Of `p` stocks drawn at random. Any beyond those at hand borrow a calibrated stock's
        loadings and another's residual variance, and their residuals are uncorrelated."""
        rng = np.random.default_rng(seed)
        real = rng.permutation(self.stocks)[:p]
        loaded_like, noisy_like = rng.integers(self.stocks, size=(2, p - len(real)))
        loadings = self.loadings[np.r_[real, loaded_like]]
        residual = np.diag(np.diag(self.residual_covariance)[np.r_[real, noisy_like]])
        residual[: len(real), : len(real)] = self.residual_covariance[np.ix_(real, real)]
        return np.asarray(loadings @ self.factor_covariance @ loadings.T + residual)


def calibrate(returns: pd.DataFrame, factors: FactorInput, origin: str) -> Calibration:
    """From the stocks that have every return and move on most days."""
    returns = returns.dropna(how="all").dropna(axis=1)
    returns = returns.loc[:, (returns == 0).mean() <= 0.5]
    days, stocks = returns.shape
    if days < _LEAST_DAYS or stocks < _LEAST_STOCKS:
        raise InputError(
            f"Calibration needs {_LEAST_STOCKS} stocks with every return on {_LEAST_DAYS} days; "
            f"{origin} has {stocks} on {days}. Choose the period with --start and --end."
        )
    fit = remove_factors(returns, factors, components=3)
    residuals = (fit.residuals - fit.residuals.mean()).to_numpy()
    return Calibration(
        fit.loadings.to_numpy(),
        fit.factors.cov().to_numpy(),
        thresholded_covariance(residuals),
        f"{stocks} stocks of {origin}, {span(returns.index)}, "
        f"with the factors {', '.join(fit.factors.columns)}",
    )
