"""Compiled ARCH(k) likelihood search: constrained Newton steps with analytic derivatives.

Each series is scaled to a mean square of 1. `squares` holds `k` copies of the backcast and then
the squared series, so that lag `i` of day `t` is `squares[k + t - i]`. The objective is
`sum(log h + z²/h)`, twice the negative log-likelihood less a constant.

The kernels share one file because numba's cache notices changes only in a function's own file.
"""

import numpy as np

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.compiled import compiled

_LOWEST_A0 = 1e-8
# Below this, `arch`'s floor on the variance can bind and its likelihood is not the plain one.
_TRUSTED_A0 = 1e-5
_TOLERANCE = 1e-9
# A squared distance in the metric of the Hessian: a tenth of a standard error.
_SAME_BASIN = 0.02
_MOST_STEPS = 200
# A short series, or one in which a day carries much of the variance, can have several maxima.
_SHORT_SERIES = 500
_DOMINANT_SHARE = 0.05


@compiled
def fit_rows(series: Floats, rows: Ints, params: Floats, loglik: Floats, variance: Floats) -> None:
    """Fit the given rows of `series` (NaN is missing) into the three output arrays."""
    days, k = series.shape[1], params.shape[1] - 1
    buffer, scratch = np.empty(days + k), np.empty((3, days + 2))
    for row in rows:
        z = series[row]
        count = 0
        for t in range(days):
            if not np.isnan(z[t]):
                buffer[k + count] = z[t] * z[t]
                count += 1
        squares = buffer[: k + count]
        scale = _standardise(squares, k)
        best, value = _best_of_starts(squares, k, scratch)
        if not (np.isfinite(value) and best[0] > _TRUSTED_A0):
            continue
        inverse, out = scratch[0, :count], variance[row]
        _objective(best, squares, inverse, scratch[2])
        position = 0
        for t in range(days):
            if not np.isnan(z[t]):
                out[t] = scale / inverse[position]
                position += 1
        for i in range(k + 1):
            params[row, i] = best[i]
        params[row, 0] *= scale
        loglik[row] = -0.5 * (value + count * np.log(2 * np.pi * scale))


@compiled
def _standardise(squares: Floats, k: int) -> float:
    y = squares[k:]
    scale = _sum(y) / len(y)
    for t in range(len(y)):
        y[t] /= scale
    weight, weights, backcast = 1.0, 0.0, 0.0
    for t in range(min(75, len(y))):
        backcast += weight * y[t]
        weights += weight
        weight *= 0.94
    for t in range(k):
        squares[t] = backcast / weights
    return scale


@compiled
def _best_of_starts(squares: Floats, k: int, scratch: Floats) -> tuple[Floats, float]:
    """Search from evenly spread coefficients and, on a risky series, from the corners too."""
    y = squares[k:]
    dominant, limit = 0, _DOMINANT_SHARE * len(y)
    for t in range(len(y)):
        dominant += y[t] > limit
    risky = dominant > 0 or len(y) < _SHORT_SERIES
    best, lowest = np.full(k + 1, np.nan), np.inf
    for start in range(k + 4 if risky else 1):
        theta = np.zeros(k + 1)
        if start < 4:
            total = (0.25, 0.02, 0.6, 0.98)[start]
            for i in range(1, k + 1):
                theta[i] = total / k
        else:
            total = theta[start - 3] = 0.9
        theta[0] = 1 - total
        value = _search(theta, squares, scratch, best)
        if value < lowest - 100 * _TOLERANCE:
            best, lowest = theta, value
    return best, lowest


@compiled
def _search(theta: Floats, squares: Floats, scratch: Floats, known: Floats) -> float:
    """Move `theta` to a local minimum and return the objective there.

    Returns infinity if the search fails, or is plainly heading for the `known` minimum.
    """
    size = len(theta)
    inverse = scratch[0, : len(squares) - size + 1]
    gradient, hessian = np.empty(size), np.empty((size, size))
    step, trial = np.empty(size), np.empty(size)
    value = _objective(theta, squares, inverse, scratch[2])
    for iteration in range(_MOST_STEPS):
        # Far from a minimum the true curvature misleads; its expectation is always positive.
        solved = False
        for attempt in range(0 if iteration > 0 else 1, 2):
            _derivatives(squares, inverse, attempt == 0, gradient, hessian, scratch)
            solved = _constrained_step(theta, gradient, hessian, step)
            if solved:
                break
        if not solved:
            return np.inf
        slope = _dot(gradient, step)
        if -slope < _TOLERANCE:
            return value
        for i in range(size):
            trial[i] = theta[i] + step[i] - known[i]
        distance = 0.0
        for i in range(size):
            distance += trial[i] * _dot(hessian[i], trial)
        if iteration > 0 and 0 <= distance < _SAME_BASIN:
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
                return value if -slope < 1e3 * _TOLERANCE else np.inf
        for i in range(size):
            theta[i] = trial[i]
        value = trial_value
    return np.inf


@compiled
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
    return total - _sum_of_logs(inverse, lanes)


@compiled
def _sum_of_logs(values: Floats, lanes: Floats) -> float:
    """The logarithm of the product, taken only as often as the product nears a float's limits."""
    fives = _fold(values, len(values), lanes)
    products = lanes[fives:]
    total, running = 0.0, 1.0
    # Each of these is a product of up to 25 values, none of which exceeds 1e8.
    for j in range(_fold(lanes, fives, products)):
        running *= products[j]
        if not 1e-100 < running < 1e100:
            total, running = total + np.log(running), 1.0
    return float(total + np.log(running))


@compiled
def _fold(values: Floats, count: int, products: Floats) -> int:
    """Multiply the first `count` values together in fives; returns how many products result."""
    width = count // 5
    first, second, third = values[width:], values[2 * width :], values[3 * width :]
    fourth, rest = values[4 * width :], 1.0
    for j in range(5 * width, count):
        rest *= values[j]
    for j in range(width):
        products[j] = values[j] * first[j] * second[j] * third[j] * fourth[j]
    products[width] = rest
    return width + 1


@compiled
def _derivatives(
    squares: Floats,
    inverse: Floats,
    exact: bool,
    gradient: Floats,
    hessian: Floats,
    scratch: Floats,
) -> None:
    k, n = len(gradient) - 1, len(inverse)
    y, lag1, lag2 = squares[k:], squares[k - 1 :], squares[max(k - 2, 0) :]
    gain = 2.0 if exact else 0.0
    g0 = g1 = g2 = h00 = h01 = h02 = h11 = h12 = h22 = 0.0
    for t in range(n):
        slope, curvature = _slope_and_curvature(y[t], inverse[t], gain)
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
            slope, curvature = _slope_and_curvature(y[t], inverse[t], gain)
            weighted[t] = curvature * lagged[t]
            total += slope * lagged[t]
        gradient[i], hessian[i, 0] = total, _sum(weighted)
        for j in range(1, i + 1):
            hessian[i, j] = _dot(weighted, squares[k - j :])
    for i in range(k + 1):
        for j in range(i):
            hessian[j, i] = hessian[i, j]


@compiled
def _slope_and_curvature(square: float, inverse: float, gain: float) -> tuple[float, float]:
    """Of one day's term with respect to `h`; with no gain, the curvature's expectation."""
    excess = square * inverse - 1.0
    return -excess * inverse, (1.0 + gain * excess) * inverse * inverse


@compiled
def _constrained_step(theta: Floats, gradient: Floats, hessian: Floats, step: Floats) -> bool:
    """Minimise the quadratic model within the constraints, by the active-set method.

    Constraint `i < size` is the lower bound of parameter `i`, and constraint `size` is
    `sum(a_i) <= 1`. Returns False where the model is not convex on the free parameters.
    """
    size = len(theta)
    slack, active = np.empty(size + 1), np.empty(size + 1, np.bool_)
    slope, move = np.empty(size), np.empty(size + 1)
    for i in range(size):
        slack[i], step[i], slope[i] = theta[i], 0.0, gradient[i]
    slack[0] -= _LOWEST_A0
    slack[size] = 1.0 - _sum(theta[1:])
    for i in range(size + 1):
        active[i] = slack[i] < 1e-13
    for _ in range(10 * size):
        pivot = _newton_move(slope, hessian, active, move)
        if pivot < -1:
            return False
        length, blocking = 1.0, -1
        for i in range(size + 1):
            if not active[i] and move[i] < 0 and slack[i] + length * move[i] < 0:
                length, blocking = max(slack[i], 0.0) / -move[i], i
        for i in range(size + 1):
            slack[i] += length * move[i]
        for i in range(size):
            step[i] += length * move[i]
            slope[i] += length * _dot(hessian[i], move)
        if blocking >= 0:
            active[blocking] = True
            continue
        release = _most_costly_constraint(slope, active, pivot)
        if release < 0:
            return True
        active[release] = False
    return False


@compiled
def _most_costly_constraint(slope: Floats, active: Mask, pivot: int) -> int:
    """The active constraint with the most negative multiplier, or -1."""
    size = len(slope)
    sum_multiplier = -slope[pivot] if pivot > 0 else 0.0
    lowest, release = -1e-9, -1
    for i in range(size + 1):
        multiplier = (slope[i] if i < size else 0.0) + (sum_multiplier if i > 0 else 0.0)
        if active[i] and multiplier < lowest:
            lowest, release = multiplier, i
    return release


@compiled
def _newton_move(slope: Floats, hessian: Floats, active: Mask, move: Floats) -> int:
    """Newton's move along the active constraints; its last entry is the change in `1 - sum`.

    Returns the coefficient that absorbs the others' moves while the sum is held, -1 where it
    is not held, and -2 where the reduced Hessian is not positive definite.
    """
    size = len(slope)
    free, count, pivot = np.empty(size, np.intp), 0, -1
    for i in range(size):
        if active[i]:
            continue
        if active[size] and i > 0 and pivot < 0:
            pivot = i
        else:
            free[count] = i
            count += 1
    system = np.empty((count, count + 1))
    for r in range(count):
        i = free[r]
        tied = pivot > 0 and i > 0
        system[r, count] = (slope[pivot] if tied else 0.0) - slope[i]
        for c in range(count):
            j = free[c]
            entry = hessian[i, j] - (hessian[pivot, j] if tied else 0.0)
            if pivot > 0 and j > 0:
                entry -= hessian[i, pivot] - (hessian[pivot, pivot] if tied else 0.0)
            system[r, c] = entry
    if not _solve_positive(system):
        return -2
    for i in range(size + 1):
        move[i] = 0.0
    for r in range(count):
        move[free[r]] = system[r, count]
        if free[r] > 0:
            move[pivot if pivot > 0 else size] -= system[r, count]
    return pivot


@compiled
def _solve_positive(system: Floats) -> bool:
    """Gauss-Jordan on `[A | b]`, in place. All pivots are positive just when `A` is definite."""
    count = len(system)
    for r in range(count):
        diagonal = system[r, r]
        if not diagonal > 0:
            return False
        for c in range(r, count + 1):
            system[r, c] /= diagonal
        for other in range(count):
            if other != r:
                factor = system[other, r]
                for c in range(r, count + 1):
                    system[other, c] -= factor * system[r, c]
    return True


@compiled
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for t in range(len(first)):
        total += first[t] * second[t]
    return total


@compiled
def _sum(values: Floats) -> float:
    total = 0.0
    for t in range(len(values)):
        total += values[t]
    return total
