"""Compiled ARCH(k) likelihood search: constrained Newton steps with analytic derivatives.

`squares` holds `k` copies of the backcast and then the squared series, so that lag `i` of day `t`
is `squares[k + t - i]`. One pass over the days serves the first two lags.
"""

import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.compiled import compiled, compiled_part
from sector_xi.volatility import newton
from sector_xi.volatility.newton import CHECKSUM, EXACT, EXPECTED, SAME_BASIN, TOLERANCE

# Below this, `arch`'s floor on the variance can bind and its likelihood is not the plain one.
_TRUSTED_A0 = 1e-5


@compiled
def fit_rows(
    series: Floats, rows: Ints, params: Floats, loglik: Floats, variance: Floats, _: int = CHECKSUM
) -> None:
    """Fit the given rows of `series` (NaN is missing) into the three output arrays."""
    k = params.shape[1] - 1
    for row in rows:
        z, scale, backcast = newton.observed_days(series[row])
        squares, inverse = np.full(k + len(z), backcast), np.empty(len(z))
        y = squares[k:]
        for t in range(len(z)):
            y[t] = z[t] * z[t] / scale
        best, value = _best_of_starts(k, squares, inverse)
        if best[0] > _TRUSTED_A0:
            _objective(best, squares, inverse)
            newton.store_variance(series[row], inverse, scale, variance[row])
            for i in range(k + 1):
                params[row, i] = best[i] * (scale if i == 0 else 1.0)
            loglik[row] = -0.5 * (value + len(z) * np.log(2 * np.pi * scale))


@compiled_part
def _best_of_starts(k: int, squares: Floats, inverse: Floats) -> tuple[Floats, float]:
    """Search from evenly spread coefficients and, on a risky series, from the corners too.

    Last come the best point's neighbours with one coefficient at zero: a large day makes the
    likelihood steep there, so that it can have a narrow maximum. The point is NaN if none is found.
    """
    best, lowest = np.full(k + 1, np.nan), np.inf
    for start in range(2 * k + 4 if newton.is_risky(squares[k:]) else 1):
        zeroed = start - k - 3
        if start < 4:
            persistence = (0.25, 0.02, 0.6, 0.98)[start]
            theta = np.full(k + 1, persistence / k)
            theta[0] = 1 - persistence
        elif zeroed <= 0:
            theta = np.zeros(k + 1)
            theta[0], theta[start - 3] = 0.1, 0.9
        elif best[zeroed] > 0:
            theta = best.copy()
            theta[zeroed] = 0.0
        else:
            continue
        value = _search(theta, squares, inverse, best, zeroed)
        if value < lowest - 100 * TOLERANCE:
            best, lowest = theta, value
    return best, lowest


@compiled_part
def _search(theta: Floats, squares: Floats, inverse: Floats, known: Floats, zeroed: int) -> float:
    """Move `theta` to a local minimum and return the objective there.

    Returns infinity if the search fails, or is plainly heading for the `known` minimum, or
    would at once raise the coefficient that was `zeroed` (none if that is not positive).
    """
    size = max(len(theta), 3)
    gradient, hessian, step = np.empty(size), np.empty((size, size)), np.empty(len(theta))
    value = _objective(theta, squares, inverse)
    for iteration in range(newton.MOST_STEPS):
        for gain in (EXACT if iteration > 0 else EXPECTED, EXPECTED):
            _derivatives(squares, inverse, gain, gradient, hessian)
            if newton.constrained_step(theta, np.inf, 1.0, gradient, hessian, step):
                break
        else:
            return np.inf
        if iteration == 0 and zeroed > 0 and step[zeroed] > 0:
            return np.inf
        slope = newton.dot(step, gradient)
        if -slope < TOLERANCE:
            return value
        if iteration > 0 and newton.heads_for(known, SAME_BASIN, theta, step, hessian):
            return np.inf
        start, before, length = theta.copy(), value, 1.0
        while True:
            newton.move(theta, start, length, step)
            value = _objective(theta, squares, inverse)
            if value <= before + 1e-4 * length * slope:
                break
            length *= 0.4
            if length < 1e-10:
                return before if -slope < 1e3 * TOLERANCE else np.inf
    return np.inf


@compiled_part
def _objective(theta: Floats, squares: Floats, inverse: Floats) -> float:
    """Fill `inverse` with `1 / h` at `theta`, and return the objective."""
    k, days = len(theta) - 1, len(inverse)
    for i in range(3, k + 1):
        coefficient, lagged = theta[i], squares[k - i :]
        for t in range(days):
            inverse[t] = (inverse[t] if i > 3 else 0.0) + coefficient * lagged[t]
    y, lag1, lag2 = squares[k:], squares[k - 1 :], squares[max(k - 2, 0) :]
    a0, a1, a2, total = theta[0], theta[1], theta[2] if k > 1 else 0.0, 0.0
    for t in range(days):
        h = a0 + a1 * lag1[t] + a2 * lag2[t] + (inverse[t] if k > 2 else 0.0)
        inverse[t] = reciprocal = 1.0 / h
        total += y[t] * reciprocal
    return total - newton.sum_of_logs(inverse)


@compiled_part
def _derivatives(
    squares: Floats, inverse: Floats, gain: float, gradient: Floats, hessian: Floats
) -> None:
    k = len(squares) - len(inverse)
    y, lags = squares[k:], (squares[k - 1 :], squares[max(k - 2, 0) :])
    newton.linear_derivatives(y, inverse, lags, None, gain, gradient, hessian)
    for i in range(3, k + 1):
        lagged, weighted = squares[k - i :], np.empty(len(y))
        by_lag = by_lag_and_a0 = 0.0
        for t in range(len(y)):
            slope, curvature = newton.slope_and_curvature(y[t], inverse[t], gain)
            weighted[t] = curvature * lagged[t]
            by_lag += slope * lagged[t]
            by_lag_and_a0 += weighted[t]
        gradient[i] = by_lag
        hessian[i, 0] = hessian[0, i] = by_lag_and_a0
        for j in range(1, i + 1):
            hessian[i, j] = hessian[j, i] = newton.dot(weighted, squares[k - j :])
