"""The factors' returns behind the stored residuals, and their volatilities."""

from typing import NamedTuple

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.outlook.averages import delayed, weighted_mean

_HALF_LIVES = (5, 21, 126, 500)
# Each half-life's share in a variance: for the next day, and for the next 21.
_SHARES = np.array([[0.5, 0.3, 0.2, 0.0], [0.25, 0.35, 0.3, 0.1]])
_MARKET_SHARES = np.array([[0.55, 0.25, 0.15, 0.05], [0.4, 0.2, 0.1, 0.3]])
# The market's falls foretell more volatility than its rises.
_FALL_WEIGHT, _RISE_WEIGHT = 1.9, 0.1
_MAX_SURPRISE = 3.5
_RIDGE = 1e-10


class FactorPaths(NamedTuple):
    """Arrays of dates by factors. A day's volatilities come from earlier days."""

    surprises: Floats
    volatility: Floats
    volatility_21: Floats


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

    squares = returns**2
    shares = np.repeat(_SHARES[..., None], count, axis=2)
    for market in _market(loadings):
        is_fall = returns[:, market] * loadings[:, market].sum() < 0
        squares[:, market] *= np.where(is_fall, _FALL_WEIGHT, _RISE_WEIGHT)
        shares[..., market] = _MARKET_SHARES
    means = np.array([delayed(weighted_mean(squares, half_life), 1) for half_life in _HALF_LIVES])
    volatility, volatility_21 = np.sqrt(np.einsum("hlf,ldf->hdf", shares, np.nan_to_num(means)))
    surprises = np.nan_to_num(returns / np.where(volatility > 0, volatility, np.nan))
    return FactorPaths(surprises.clip(-_MAX_SURPRISE, _MAX_SURPRISE), volatility, volatility_21)


def _market(loadings: Floats) -> list[int]:
    """The factor on which the stocks load most alike, if they do so on any."""
    fitted = loadings[loadings.any(axis=1)]
    if not fitted.size:
        return []
    likeness = fitted.mean(axis=0) ** 2 / (fitted**2).mean(axis=0)
    return [int(likeness.argmax())] if likeness.max() > 0.5 else []
