"""Solve for Huber means, in compiled code."""

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.compiled import compiled

_FOLDS = 5
_TAU_MULTIPLES = (4.0, 2.0, 1.0, 0.5, 0.25)
_TOLERANCE = 1e-11


@compiled
def solve_rows(series: Floats, cross_validate: bool) -> Floats:
    means = np.empty(len(series))
    for row in range(len(series)):
        x = series[row][~np.isnan(series[row])]
        mean, deviation = x.mean(), x.std()
        means[row] = mean
        if deviation > 0:
            # At unit scale one tolerance serves data of any unit.
            x = (x - mean) / deviation
            means[row] += deviation * (_cross_validated(x) if cross_validate else _tuning_free(x))
    return means


@compiled
def _tuning_free(x: Floats) -> float:
    log_n = np.log(len(x))
    mu, tau = 0.0, np.sqrt(len(x) / log_n)
    for _ in range(2000):
        capped = 0.0
        for i in range(len(x)):
            capped += min((x[i] - mu) ** 2, tau * tau)
        previous, tau = tau, np.sqrt(capped / log_n)
        mu = _solve(x, 0, 0, tau, mu)
        if abs(tau - previous) <= _TOLERANCE * tau:
            break
    return mu


@compiled
def _cross_validated(x: Floats) -> float:
    n = len(x)
    best_tau, lowest = 0.0, np.inf
    for multiple in _TAU_MULTIPLES:
        tau, error = multiple * np.sqrt(n / np.log(n)), 0.0
        for fold in range(_FOLDS):
            first, last = n * fold // _FOLDS, n * (fold + 1) // _FOLDS
            mu = _solve(x, first, last, tau, 0.0)
            for i in range(first, last):
                error += (x[i] - mu) ** 2
        if error < lowest * (1 - 1e-9):
            best_tau, lowest = tau, error
    return _solve(x, 0, 0, best_tau, 0.0)


@compiled
def _solve(x: Floats, skip_from: int, skip_to: int, tau: float, mu: float) -> float:
    """Newton's method inside a bracket; standardised data lies within `sqrt(n)` of zero."""
    low, high = -np.sqrt(len(x)), np.sqrt(len(x))
    for _ in range(200):
        score, inside = 0.0, 0.0
        for i in range(len(x)):
            used = 0.0 if skip_from <= i < skip_to else 1.0
            residual = x[i] - mu
            score += used * min(max(residual, -tau), tau)
            inside += used if abs(residual) <= tau else 0.0
        if abs(score) <= _TOLERANCE * tau:
            break
        low, high = (mu, high) if score > 0 else (low, mu)
        newton = mu + score / inside
        mu = newton if low < newton < high else 0.5 * (low + high)
    return mu
