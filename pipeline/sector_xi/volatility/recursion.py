"""Run a fitted variance model on over new days, for all stocks at once. Rows are stocks.

A stock's *state* is the value of each of the model's terms for its next observed day. It lines
up with the parameters after `a0`, so `h = a0 + params[1:] · state`.
"""

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.config.variance_models import Term, variance_model

_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)


def initial_state(z: Floats, model: str, size: int) -> Floats:
    """The state before the first day: each term's share of `arch`'s backcast."""
    backcast = np.empty(len(z))
    for row, series in enumerate(z):
        first = series[~np.isnan(series)][: len(_BACKCAST_WEIGHTS)]
        weights = _BACKCAST_WEIGHTS[: len(first)]
        backcast[row] = np.average(first**2, weights=weights) if len(first) else np.nan
    return np.outer(backcast, [term.share for term in _terms(model, size)])


def final_state(z: Floats, variance: Floats, model: str, size: int) -> Floats:
    """The state after the last day."""
    terms = _terms(model, size)
    depth = max((term.lag for term in terms), default=0)
    last_z, last_variance = _last_observed(z, depth), _last_observed(variance, depth)
    state = np.empty((len(z), len(terms)))
    for column, term in enumerate(terms):
        state[:, column] = term.value(last_z[:, term.lag - 1], last_variance[:, term.lag - 1])
    return state


def continue_recursion(z: Floats, params: Floats, state: Floats, model: str) -> Floats:
    """The variance of each day of `z`, skipping missing days."""
    variance = np.empty(z.shape[::-1])
    intercept, coefficients = params[:, 0].copy(), params[:, 1:].T.copy()
    terms, values = _terms(model, state.shape[1]), list(state.T)
    for day, residual in enumerate(np.ascontiguousarray(z.T)):
        h = variance[day] = sum(map(np.multiply, coefficients, values), start=intercept)
        moved = [
            term.value(residual, h) if term.lag == 1 else values[position - 1]
            for position, term in enumerate(terms)
        ]
        missing = np.isnan(residual)
        values = [np.where(missing, old, new) for old, new in zip(values, moved, strict=True)]
    return np.where(np.isnan(z), np.nan, variance.T)


def expected_variances(params: Floats, state: Floats, model: str, horizon: int) -> Floats:
    """The expected variance of each of the next days. A future term is its share of that day's."""
    terms = _terms(model, state.shape[1])
    expected = np.empty((len(params), horizon))
    for day in range(horizon):
        expected[:, day] = params[:, 0] + (params[:, 1:] * state).sum(axis=1)
        moved = [
            term.share * expected[:, day] if term.lag == 1 else state[:, position - 1]
            for position, term in enumerate(terms)
        ]
        state = np.reshape(moved, state.T.shape).T
    return expected


def _terms(model: str, size: int) -> list[Term]:
    """The model's terms at the order that gives a state of this size."""
    for order in range(1, size + 2):
        if len(terms := variance_model(model).terms(order)) == size:
            return terms
    raise ValueError(f"The model {model!r} has no state of size {size}.")


def _last_observed(values: Floats, count: int) -> Floats:
    last = values[:, ::-1][:, :count].copy()
    for row in np.flatnonzero(np.isnan(last).any(axis=1)):
        observed = values[row][~np.isnan(values[row])][::-1][:count]
        last[row, : len(observed)] = observed
    return last
