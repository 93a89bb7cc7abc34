"""Compiled ARCH(k) likelihood search: constrained Newton steps with analytic derivatives.

`squares` holds `k` copies of the backcast and then the squared series, so that lag `i` of day `t`
is `squares[k + t - i]`.
"""

import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.compiled import compiled, compiled_part
from sector_xi.volatility import newton
from sector_xi.volatility.newton import (
    EXACT,
    EXPECTED,
    MOST_STEPS,
    SAME_BASIN,
    TOLERANCE,
    constrained_step,
    dot,
    slope_and_curvature,
    sum_of,
    sum_of_logs,
)

# Below this, `arch`'s floor on the variance can bind and its likelihood is not the plain one.
_TRUSTED_A0 = 1e-5


@compiled
def fit_rows(
    series: Floats,
    rows: Ints,
    params: Floats,
    loglik: Floats,
    variance: Floats,
    _shared_code: int = newton.CHECKSUM,
) -> None:
    """Fit the given rows of `series` (NaN is missing) into the three output arrays."""
    days, k = series.shape[1], params.shape[1] - 1
    buffer, scratch = np.empty(days + k), np.empty((3, days + 2))
    for row in rows:
        z = series[row]
        count = newton.copy_observed(z, buffer[k:])
        squares = buffer[: k + count]
        y = squares[k:]
        for t in range(count):
            y[t] *= y[t]
        scale, backcast = newton.standardise(y)
        for t in range(k):
            squares[t] = backcast
        best, value = _best_of_starts(squares, k, scratch)
        if not (np.isfinite(value) and best[0] > _TRUSTED_A0):
            continue
        inverse = scratch[0, :count]
        _objective(best, squares, inverse, scratch[2])
        newton.store_variance(z, inverse, scale, variance[row])
        for i in range(k + 1):
            params[row, i] = best[i]
        params[row, 0] *= scale
        loglik[row] = -0.5 * (value + count * np.log(2 * np.pi * scale))


@compiled_part
def _best_of_starts(squares: Floats, k: int, scratch: Floats) -> tuple[Floats, float]:
    """Search from evenly spread coefficients and, on a risky series, from the corners too.

    Last come the best point's neighbours with one coefficient at zero: a large day makes the
    likelihood steep there, so that it can have a narrow maximum.
    """
    risky = newton.is_risky(squares[k:])
    best, lowest = np.full(k + 1, np.nan), np.inf
    for start in range(2 * k + 4 if risky else 1):
        theta, zeroed = np.zeros(k + 1), start - k - 3
        if start < 4:
            total = (0.25, 0.02, 0.6, 0.98)[start]
            for i in range(k + 1):
                theta[i] = total / k if i > 0 else 1 - total
        elif zeroed <= 0:
            theta[0], theta[start - 3] = 0.1, 0.9
        elif best[zeroed] > 0:
            for i in range(k + 1):
                theta[i] = best[i] if i != zeroed else 0.0
        else:
            continue
        value = _search(theta, squares, scratch, best, zeroed)
        if value < lowest - 100 * TOLERANCE:
            best, lowest = theta, value
    return best, lowest


@compiled_part
def _search(theta: Floats, squares: Floats, scratch: Floats, known: Floats, zeroed: int) -> float:
    """Move `theta` to a local minimum and return the objective there.

    Returns infinity if the search fails, or is plainly heading for the `known` minimum, or
    would at once raise the coefficient that was `zeroed` (none if that is not positive).
    """
    size = len(theta)
    inverse = scratch[0, : len(squares) - size + 1]
    gradient, hessian = np.empty(size), np.empty((size, size))
    step, trial, upper = np.empty(size), np.empty(size), np.full(size, np.inf)
    value = _objective(theta, squares, inverse, scratch[2])
    for iteration in range(MOST_STEPS):
        solved = False
        for attempt in range(0 if iteration > 0 else 1, 2):
            _derivatives(
                squares, inverse, EXPECTED if attempt else EXACT, gradient, hessian, scratch
            )
            solved = constrained_step(theta, upper, 1.0, gradient, hessian, step)
            if solved:
                break
        if not solved or (iteration == 0 and zeroed > 0 and step[zeroed] > 0):
            return np.inf
        slope = dot(gradient, step)
        if -slope < TOLERANCE:
            return value
        if iteration > 0 and 0 <= newton.distance_after(step, theta, known, hessian) < SAME_BASIN:
            return np.inf
        length = 1.0
        while True:
            for i in range(size):
                trial[i] = max(theta[i] + length * step[i], 0.0)
            trial_value = _objective(trial, squares, inverse, scratch[2])
            if trial_value <= value + 1e-4 * length * slope:
                break
            length *= 0.4
            if length < 1e-10:
                return value if -slope < 1e3 * TOLERANCE else np.inf
        for i in range(size):
            theta[i] = trial[i]
        value = trial_value
    return np.inf


@compiled_part
def _objective(theta: Floats, squares: Floats, inverse: Floats, lanes: Floats) -> float:
    """Fill `inverse` with `1 / h` at `theta`, and return the objective.

    Here and in the derivatives, one pass over the days serves the first two lags.
    """
    k, n = len(theta) - 1, len(inverse)
    y, lag1, lag2 = squares[k:], squares[k - 1 :], squares[max(k - 2, 0) :]
    a0, a1, a2, total = theta[0], theta[1], theta[2] if k > 1 else 0.0, 0.0
    for i in range(3, k + 1):
        coefficient, lagged = theta[i], squares[k - i :]
        for t in range(n):
            inverse[t] = (inverse[t] if i > 3 else 0.0) + coefficient * lagged[t]
    for t in range(n):
        h = a0 + a1 * lag1[t] + a2 * lag2[t] + (inverse[t] if k > 2 else 0.0)
        inverse[t] = reciprocal = 1.0 / h
        total += y[t] * reciprocal
    return total - sum_of_logs(inverse, lanes)


@compiled_part
def _derivatives(
    squares: Floats,
    inverse: Floats,
    gain: float,
    gradient: Floats,
    hessian: Floats,
    scratch: Floats,
) -> None:
    k, n = len(gradient) - 1, len(inverse)
    y, lag1, lag2 = squares[k:], squares[k - 1 :], squares[max(k - 2, 0) :]
    g0 = g1 = g2 = h00 = h01 = h02 = h11 = h12 = h22 = 0.0
    for t in range(n):
        slope, curvature = slope_and_curvature(y[t], inverse[t], gain)
        x1, x2 = lag1[t], lag2[t]
        g0, g1, g2 = g0 + slope, g1 + slope * x1, g2 + slope * x2
        c1, c2 = curvature * x1, curvature * x2
        h00, h01, h02 = h00 + curvature, h01 + c1, h02 + c2
        h11, h12, h22 = h11 + c1 * x1, h12 + c1 * x2, h22 + c2 * x2
    gradient[0], gradient[1] = g0, g1
    hessian[0, 0], hessian[1, 0], hessian[1, 1] = h00, h01, h11
    if k > 1:
        gradient[2], hessian[2, 0], hessian[2, 1], hessian[2, 2] = g2, h02, h12, h22
    for i in range(3, k + 1):
        lagged, weighted, total = squares[k - i :], scratch[1, :n], 0.0
        for t in range(n):
            slope, curvature = slope_and_curvature(y[t], inverse[t], gain)
            weighted[t] = curvature * lagged[t]
            total += slope * lagged[t]
        gradient[i], hessian[i, 0] = total, sum_of(weighted)
        for j in range(1, i + 1):
            hessian[i, j] = dot(weighted, squares[k - j :])
    for i in range(k + 1):
        for j in range(i):
            hessian[j, i] = hessian[i, j]
