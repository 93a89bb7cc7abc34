"""Estimate a day's factors from that day's returns, while the official ones are not yet published.

Arrays hold a row for each day. Products are taken a day at a time, so a day's result does not
depend, even in its last bit, on which other days are computed with it.
"""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from sector_xi.arrays import Floats, Mask
from sector_xi.record.usual import MEDIAN_TO_DEVIATION

_HUBER_LIMIT = 1.345
# With few stocks the fit is nearly exact, and its residuals understate the true spread.
_LEAST_SPREAD = 0.5
_CLIP_AT = 4.0
GROSS_ERROR = 16.0
"""So many robust standard deviations from the fit, a return says nothing about the factors."""
_PANEL_PENALTY = 0.5
_REMAINDER_PENALTY = 2.0
_LEAST_PROXY_DAYS = 60
_IMPLAUSIBLE_MOVE = 6.0  # In standard deviations of the fund's own return.
_DAYS_TO_DELISTING = 10
_COLUMNS_IN_CACHE = 64


class RobustFit(NamedTuple):
    """Each day's Huber regression of the returns on the stocks' loadings."""

    factors: Floats
    residuals: Floats
    sizes: Floats
    """Of the residuals, in robust standard deviations of that day."""
    cleaned: Floats
    """The fit plus the clipped residuals, which fade out on the way to a gross error."""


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
        weights = (
            observed * _HUBER_LIMIT / np.maximum(_robust_sizes(residuals, observed), _HUBER_LIMIT)
        )
        weights = np.ascontiguousarray(weights)[:, None, :]
        grams = (weights @ products).reshape(len(y), x.shape[1], x.shape[1])
        factors = (((weights * y[:, None, :]) @ x) @ np.linalg.pinv(grams, hermitian=True))[:, 0]
        residuals = y - _day_by_day(factors, x.T)
    sizes = np.where(observed, _robust_sizes(residuals, observed), 0.0)
    fitted = _day_by_day(factors, loadings.T)
    residuals = returns - fitted
    clipped = _CLIP_AT / np.maximum(sizes, _CLIP_AT)
    faded = np.clip(2 - 2 * sizes / GROSS_ERROR, 0, 1)
    return RobustFit(factors, residuals, sizes, fitted + residuals * clipped * faded)


def _robust_sizes(residuals: Floats, observed: Mask) -> Floats:
    sizes = np.abs(residuals)
    in_order = np.sort(np.where(observed, sizes, np.inf), axis=1)
    median = in_order[np.arange(len(sizes)), observed.sum(axis=1) // 2]
    return np.asarray(sizes / np.maximum(MEDIAN_TO_DEVIATION * median, _LEAST_SPREAD)[:, None])


def from_proxies(
    factors: Floats, window: Floats, window_funds: Floats, fit: RobustFit, funds: Floats
) -> Floats:
    """Least squares on style funds, then ridge on the part of the stocks that they do not explain.

    The weights are learnt from the `factors`, the stocks' returns and the funds' in a window.
    A day has NaN if a fund is missing, or makes a move that the stocks' own `fit` rules out.
    """
    # A fund that was retired, or is too young, must not take the others with it.
    is_old_enough = np.count_nonzero(~np.isnan(window_funds), axis=0) >= _LEAST_PROXY_DAYS
    is_used = is_old_enough & ~np.isnan(funds).all(axis=0)
    window_funds, funds = window_funds[:, is_used], funds[:, is_used]
    is_known = ~np.isnan(np.hstack([factors, window_funds])).any(axis=1)
    if not is_used.any() or is_known.sum() < max(_LEAST_PROXY_DAYS, 3 * is_used.sum()):
        return np.full_like(fit.factors, np.nan)
    factors, window, window_funds = factors[is_known], window[is_known], window_funds[is_known]

    expected = _day_by_day(fit.factors, np.linalg.lstsq(factors, window_funds)[0])
    is_wild = np.abs(funds - expected) > _IMPLAUSIBLE_MOVE * window_funds.std(axis=0)
    is_stale = (np.ptp(funds, axis=1, keepdims=True) == 0) & (funds.shape[1] > 1)
    funds = np.where(is_wild | is_stale, np.nan, funds)

    weights = np.linalg.lstsq(window_funds, factors)[0]
    exposures = np.linalg.lstsq(window_funds, np.nan_to_num(window))[0]
    for stock in np.flatnonzero(np.isnan(window).any(axis=0)):
        days = ~np.isnan(window[:, stock])
        exposures[:, stock] = np.linalg.lstsq(window_funds[days], window[days, stock])[0]
    remainder = from_stocks(
        factors - window_funds @ weights,
        window - window_funds @ exposures,
        fit.cleaned - _day_by_day(funds, exposures),
        _REMAINDER_PENALTY,
    )
    return _day_by_day(funds, weights) + remainder


def from_stocks(
    factors: Floats, window: Floats, returns: Floats, penalty: float = _PANEL_PENALTY
) -> Floats:
    """Ridge regression of a window's `factors` on its standardised stocks, applied to `returns`."""
    is_known = ~np.isnan(factors).any(axis=1)
    # A copy in one layout, so that sums have the same last bit however the window is stored.
    x = np.compress(is_known, window.T, axis=1).T
    is_missing = np.isnan(x)
    x[is_missing] = 0.0
    scale = np.sqrt(np.einsum("ij,ij->j", x, x) / np.maximum(len(x) - is_missing.sum(axis=0), 1))
    scale[scale == 0] = np.inf
    x /= scale
    is_trading = np.asarray(~is_missing[-_DAYS_TO_DELISTING:].all(axis=0))
    return ridge_estimates(x, factors[is_known], penalty * len(x), returns / scale, is_trading)


def ridge_estimates(x: Floats, y: Floats, penalty: float, new: Floats, usual: Mask) -> Floats:
    """The `y` of each `new` day, from a ridge regression on the columns of `x` that the day has.

    Where stocks come and go, nearly every day lacks others. So the equations are solved once, for
    the `usual` columns, and corrected for each day. `usual` affects the time, not the result.
    """
    if x.shape[1] <= len(x):
        # A weight for each column. A day's correction holds those of its lacking ones at zero.
        usual = np.ones_like(usual)
        side, targets, features = x.T, x.T @ y, np.nan_to_num(new)
        directions, signs = np.eye(len(usual)), np.zeros(len(usual))
    else:
        # A weight for each row. Woodbury's identity takes lacking columns out, and puts others in.
        side, targets = x if usual.all() else x[:, usual], y
        directions, signs = x.T, np.where(usual, 1.0, -1.0)
        features = np.zeros((len(new), len(x)))
        for first in range(0, len(usual), _COLUMNS_IN_CACHE):
            columns = slice(first, first + _COLUMNS_IN_CACHE)
            features += _day_by_day(np.nan_to_num(new[:, columns]), x.T[columns])
    gram = side @ side.T
    gram[np.diag_indices_from(gram)] += penalty
    weights = np.linalg.solve(gram, targets)
    inverse = cache(lambda: np.linalg.inv(gram))
    solved_column = cache(lambda column: inverse() @ directions[column])

    days_by_pattern = defaultdict(list)
    for day in np.flatnonzero(~np.isnan(new).all(axis=1)):
        days_by_pattern[np.isnan(new[day]).tobytes()].append(day)

    estimates = np.full((len(new), y.shape[1]), np.nan)
    for days in days_by_pattern.values():
        has = ~np.isnan(new[days[0]])
        others = np.flatnonzero(has != usual)
        if 2 * len(others) > len(gram):
            estimates[days] = ridge_estimates(x[:, has], y, penalty, new[days][:, has], has[has])
            continue
        changed = directions[others]
        solved = np.reshape([solved_column(column) for column in others], changed.shape)
        core = np.diag(signs[others]) - changed @ solved.T
        corrected = weights + solved.T @ np.linalg.solve(core, changed @ weights)
        estimates[days] = _day_by_day(features[days], corrected)
    return estimates


def _day_by_day(rows: Floats, weights: np.ndarray) -> Floats:
    """`rows @ weights`."""
    product: Floats = np.ascontiguousarray(rows)[:, None, :] @ np.ascontiguousarray(weights)
    return product[:, 0]
