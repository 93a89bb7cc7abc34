"""The factors' returns behind the stored residuals, and their volatilities."""

from typing import NamedTuple

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.outlook.averages import delayed, weighted_mean

_HALF_LIVES = (5, 21, 126, 500)
# Each half-life's share in a variance: for the next day, and for the next 21.
_SHARES = np.array([[0.5, 0.3, 0.2, 0.0], [0.25, 0.35, 0.3, 0.1]])
# Chosen on the US market from 1953 to 2012.
_MARKET_SHARES = np.array([[0.53, 0.17, 0.08, 0.22], [0.4, 0.05, 0.0, 0.55]])
# The market's falls foretell more volatility than its rises, and weigh so much more than 1.
_ASYMMETRY = 0.9
_MAX_SURPRISE = 3.5
_RIDGE = 1e-10


class FactorPaths(NamedTuple):
    """Arrays of dates by factors. A day's volatilities come from earlier days."""

    surprises: Floats
    volatility: Floats
    """For the next day, and for the next 21."""
    market: Floats
    """By factor: the sign of the stocks' loadings on the market's, and 0 for the others."""


def factor_paths(explained: Floats, observed: Floats, loadings: Floats) -> FactorPaths:
    """Regress each day's `explained` returns, dates by stocks, on one month's loadings.

    That gives every past day in that month's terms, be its factors official, provisional, or
    principal components of another basis. `observed` is 1 for a stock with a return. Stocks
    without a return, or without loadings, have zeros.
    """
    days, count = len(explained), loadings.shape[1]
    products = (loadings[:, :, None] * loadings[:, None, :]).reshape(len(loadings), count**2)
    grams = (observed @ products).reshape(days, count, count)
    grams += _RIDGE * np.diag((loadings**2).sum(axis=0))
    returns = np.linalg.solve(grams, (explained @ loadings)[..., None])[..., 0]
    returns[~observed.any(axis=1)] = np.nan

    market = _market(loadings)
    squares = returns**2 * (1 - _ASYMMETRY * np.sign(returns * market))
    shares = np.where(market, _MARKET_SHARES[..., None], _SHARES[..., None])
    means = np.array([delayed(weighted_mean(squares, half_life), 1) for half_life in _HALF_LIVES])
    volatility = np.sqrt(np.einsum("hlf,ldf->hdf", shares, np.nan_to_num(means)))
    surprises = np.nan_to_num(returns / np.where(volatility[0] > 0, volatility[0], np.nan))
    return FactorPaths(surprises.clip(-_MAX_SURPRISE, _MAX_SURPRISE), volatility, market)


def _market(loadings: Floats) -> Floats:
    """The factor on which the stocks load most alike, if they do so on any."""
    fitted = loadings[loadings.any(axis=1)]
    if not fitted.size:
        return np.zeros(loadings.shape[1])
    likeness = fitted.mean(axis=0) ** 2 / (fitted**2).mean(axis=0)
    is_market = (np.arange(len(likeness)) == likeness.argmax()) & (likeness > 0.5)
    return np.asarray(is_market * np.sign(fitted.mean(axis=0)))
