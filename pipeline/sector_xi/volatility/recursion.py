"""Run a fitted variance model on over new days, for all stocks at once.

A stock's *state* is its last observed `z²` values, newest first, followed for GARCH by its
last variance. It lines up with the parameters after `a0`, so `h = a0 + params[1:] · state`.
"""

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.volatility.result import Model

_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)


def initial_state(z: Floats, size: int) -> Floats:
    """The state before the first day: `arch`'s backcast in every place. Rows are stocks."""
    state = np.empty((len(z), size))
    for row, series in enumerate(z):
        first = series[~np.isnan(series)][: len(_BACKCAST_WEIGHTS)]
        weights = _BACKCAST_WEIGHTS[: len(first)]
        state[row] = np.average(first**2, weights=weights) if len(first) else np.nan
    return state


def final_state(z: Floats, variance: Floats, model: Model, size: int) -> Floats:
    """The state after the last day. Rows are stocks."""
    if model == "garch":
        return np.hstack([_last_observed(z, 1) ** 2, _last_observed(variance, 1)])
    return _last_observed(z, size) ** 2


def continue_recursion(z: Floats, params: Floats, state: Floats, model: Model) -> Floats:
    """The variance of each day of `z`, skipping missing days. Rows are stocks."""
    variance = np.empty(z.shape[::-1])
    intercept, coefficients = params[:, 0].copy(), params[:, 1:].T.copy()
    lags = list(state.T)
    for day, squared in enumerate(np.ascontiguousarray(z.T) ** 2):
        h = variance[day] = sum(map(np.multiply, coefficients, lags), start=intercept)
        moved = [squared, h] if model == "garch" else [squared, *lags][:-1]
        missing = np.isnan(squared)
        lags = [np.where(missing, old, new) for old, new in zip(lags, moved, strict=True)]
    return np.where(np.isnan(z), np.nan, variance.T)


def _last_observed(values: Floats, count: int) -> Floats:
    last = values[:, ::-1][:, :count].copy()
    for row in np.flatnonzero(np.isnan(last).any(axis=1)):
        observed = values[row][~np.isnan(values[row])][::-1][:count]
        last[row, : len(observed)] = observed
    return last
