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
_MOST_STEPS = 200
_LANES = 32
# A short series, or one in which a day carries much of the variance, can have several maxima.
_SHORT_SERIES = 500
_DOMINANT_SHARE = 0.05


@compiled
def fit_rows(series: Floats, rows: Ints, params: Floats, loglik: Floats, variance: Floats) -> None:
    """Fit the given rows of `series` (NaN is missing) into the three output arrays."""
    days, k = series.shape[1], params.shape[1] - 1
    buffer, scratch = np.empty(days + k), np.empty((4, days + _LANES))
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
        h, out = scratch[0, :count], variance[row]
        _objective(best, squares, h, scratch[3])
        position = 0
        for t in range(days):
            if not np.isnan(z[t]):
                out[t] = h[position] * scale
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
    best, lowest = np.zeros(k + 1), np.inf
    for start in range(k + 4 if risky else 1):
        theta = np.zeros(k + 1)
        if start < 4:
            total = (0.25, 0.02, 0.6, 0.98)[start]
            for i in range(1, k + 1):
                theta[i] = total / k
        else:
            total = theta[start - 3] = 0.9
        theta[0] = 1 - total
        value = _search(theta, squares, scratch)
        if value < lowest - 100 * _TOLERANCE:
            best, lowest = theta, value
    return best, lowest


@compiled
def _search(theta: Floats, squares: Floats, scratch: Floats) -> float:
    """Move `theta` to a local minimum and return the objective there, or infinity."""
    size = len(theta)
    h = scratch[0, : len(squares) - size + 1]
    gradient, hessian = np.empty(size), np.empty((size, size))
    step, trial = np.empty(size), np.empty(size)
    value = _objective(theta, squares, h, scratch[3])
    for iteration in range(_MOST_STEPS):
        # Far from a minimum the true curvature misleads; its expectation is always positive.
        solved = False
        for attempt in range(0 if iteration > 0 else 1, 2):
            _derivatives(squares, h, attempt == 0, gradient, hessian, scratch)
            solved = _constrained_step(theta, gradient, hessian, step)
            if solved:
                break
        if not solved:
            return np.inf
        slope = _dot(gradient, step)
        if -slope < _TOLERANCE:
            return value
        length = 1.0
        while True:
            for i in range(size):
                trial[i] = max(theta[i] + length * step[i], 0.0)
            trial_value = _objective(trial, squares, h, scratch[3])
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
def _objective(theta: Floats, squares: Floats, h: Floats, lanes: Floats) -> float:
    """Fill `h` with the variances at `theta`, and return the objective."""
    k, n = len(theta) - 1, len(h)
    a0, a1, previous = theta[0], theta[1], squares[k - 1 :]
    for t in range(n):
        h[t] = a0 + a1 * previous[t]
    for i in range(2, k + 1):
        coefficient, lagged = theta[i], squares[k - i :]
        for t in range(n):
            h[t] += coefficient * lagged[t]
    y, total = squares[k:], 0.0
    for t in range(n):
        total += y[t] / h[t]
    # One logarithm for a product of up to 32 variances, each between 1e-8 and n.
    width = (n + _LANES - 1) // _LANES
    for j in range(width):
        lanes[j] = h[j]
    for first in range(width, n, width):
        part = h[first:]
        for j in range(min(width, n - first)):
            lanes[j] *= part[j]
    for j in range(width):
        total += np.log(lanes[j])
    return total


@compiled
def _derivatives(
    squares: Floats, h: Floats, exact: bool, gradient: Floats, hessian: Floats, scratch: Floats
) -> None:
    k, n = len(gradient) - 1, len(h)
    y, first, second, weighted = squares[k:], scratch[1, :n], scratch[2, :n], scratch[3, :n]
    gain = 2.0 if exact else 0.0
    first_sum, second_sum = 0.0, 0.0
    for t in range(n):
        inverse = 1.0 / h[t]
        excess = y[t] * inverse - 1.0
        first[t] = slope = -excess * inverse
        second[t] = curvature = (1.0 + gain * excess) * inverse * inverse
        first_sum += slope
        second_sum += curvature
    gradient[0], hessian[0, 0] = first_sum, second_sum
    for i in range(1, k + 1):
        lagged = squares[k - i :]
        first_sum, second_sum, diagonal = 0.0, 0.0, 0.0
        for t in range(n):
            x = lagged[t]
            weighted[t] = product = second[t] * x
            first_sum += first[t] * x
            second_sum += product
            diagonal += product * x
        gradient[i], hessian[i, i] = first_sum, diagonal
        hessian[0, i] = hessian[i, 0] = second_sum
        for j in range(1, i):
            hessian[i, j] = hessian[j, i] = _dot(weighted, squares[k - j :])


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
