"""Compiled parts that the likelihood searches share.

Each series is scaled to a mean square of 1. The objective is `sum(log h + z²/h)`, twice the
negative log-likelihood less a constant. The first parameter is `a0`; the others, the
coefficients, are at least zero and have a limit on their sum.
"""

import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.compiled import checksum_of, compiled_part

CHECKSUM = checksum_of(__file__)
LOWEST_A0 = 1e-8
TOLERANCE = 1e-9
MOST_STEPS = 200
# A squared distance in the metric of the Hessian: a tenth of a standard error.
SAME_BASIN = 0.02
# The `gain` that gives the true curvature, and that which gives its expectation. Far from a
# minimum the true one misleads; the expectation is always positive.
EXACT, EXPECTED = 2.0, 0.0

_SHORT_SERIES = 500
_DOMINANT_SHARE = 0.05
# Where a parameter stands. The sum of the coefficients is either free or at its upper limit.
_AT_LOWER, _FREE, _AT_UPPER = -1, 0, 1


@compiled_part
def copy_observed(z: Floats, observed: Floats) -> int:
    """Copy the values that are not NaN to the front of `observed`, and count them."""
    missing = 0
    for t in range(len(z)):
        observed[t] = z[t]
        missing += np.isnan(z[t])
    if missing:
        position = 0
        for t in range(len(z)):
            observed[position] = z[t]
            position += not np.isnan(z[t])
    return len(z) - missing


@compiled_part
def standardise(squares: Floats) -> tuple[float, float]:
    """Scale to a mean of 1, in place. Returns the old mean, and `arch`'s backcast at the new."""
    scale = sum_of(squares) / len(squares)
    for t in range(len(squares)):
        squares[t] /= scale
    weight, weights, backcast = 1.0, 0.0, 0.0
    for t in range(min(75, len(squares))):
        backcast += weight * squares[t]
        weights += weight
        weight *= 0.94
    return scale, backcast / weights


@compiled_part
def is_risky(squares: Floats) -> bool:
    """A short series, or one in which a day carries much of the variance, has several maxima."""
    return len(squares) < _SHORT_SERIES or has_day_above(squares, _DOMINANT_SHARE * len(squares))


@compiled_part
def has_day_above(squares: Floats, limit: float) -> bool:
    count = 0
    for t in range(len(squares)):
        count += squares[t] > limit
    return count > 0


@compiled_part
def store_variance(z: Floats, inverse: Floats, scale: float, variance: Floats) -> None:
    """Put `scale / inverse` on the days that `z` has."""
    if len(inverse) == len(z):
        for t in range(len(z)):
            variance[t] = scale / inverse[t]
        return
    position = 0
    for t in range(len(z)):
        if not np.isnan(z[t]):
            variance[t] = scale / inverse[position]
            position += 1


@compiled_part
def sum_of_logs(values: Floats, lanes: Floats) -> float:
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


@compiled_part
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


@compiled_part
def slope_and_curvature(square: float, inverse: float, gain: float) -> tuple[float, float]:
    """Of one day's term with respect to `h`."""
    excess = square * inverse - 1.0
    return -excess * inverse, (1.0 + gain * excess) * inverse * inverse


@compiled_part
def distance_after(step: Floats, theta: Floats, known: Floats, hessian: Floats) -> float:
    """The squared distance from `theta + step` to `known`, in the metric of the Hessian."""
    distance = 0.0
    for i in range(len(step)):
        for j in range(len(step)):
            product = (theta[i] + step[i] - known[i]) * (theta[j] + step[j] - known[j])
            distance += product * hessian[i, j]
    return distance


@compiled_part
def constrained_step(
    theta: Floats, upper: Floats, most: float, gradient: Floats, hessian: Floats, step: Floats
) -> bool:
    """Minimise the quadratic model in the first `len(step)` parameters, by the active-set method.

    Each stays within its `upper` bound, and the coefficients' sum within `most`. Returns False
    where the model is not convex on the free parameters.
    """
    size = len(step)
    # The entry after the parameters' is that of the sum.
    numbers, integers = np.empty((size + 4, size + 1)), np.empty((2, size + 1), np.int64)
    below, above, slope, move, system = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4:]
    stands, free = integers[0], integers[1]
    below[size], above[size] = np.inf, most
    for i in range(size):
        below[i], above[i], step[i], slope[i] = theta[i], upper[i] - theta[i], 0.0, gradient[i]
        above[size] -= theta[i] if i > 0 else 0.0
    below[0] -= LOWEST_A0
    for i in range(size + 1):
        stands[i] = _AT_LOWER if below[i] < 1e-13 else _AT_UPPER if above[i] < 1e-13 else _FREE
    for _ in range(10 * size):
        pivot = _newton_move(slope, hessian, stands, free, system, move)
        if pivot < -1:
            return False
        length, blocking = 1.0, -1
        for i in range(size + 1):
            room = max(below[i] if move[i] < 0 else above[i], 0.0)
            if stands[i] == _FREE and length * abs(move[i]) > room:
                length, blocking = room / abs(move[i]), i
        for i in range(size + 1):
            below[i] += length * move[i]
            above[i] -= length * move[i]
        for i in range(size):
            step[i] += length * move[i]
            for j in range(size):
                slope[i] += length * hessian[i, j] * move[j]
        if blocking >= 0:
            stands[blocking] = _AT_LOWER if move[blocking] < 0 else _AT_UPPER
            continue
        release = _most_costly_constraint(slope, stands, pivot)
        if release < 0:
            return True
        stands[release] = _FREE
    return False


@compiled_part
def _most_costly_constraint(slope: Floats, stands: Ints, pivot: int) -> int:
    """The active constraint with the most negative multiplier, or -1."""
    size = len(slope) - 1
    sum_multiplier = -slope[pivot] if pivot > 0 else 0.0
    lowest, release = -1e-9, -1
    for i in range(size + 1):
        net = -sum_multiplier if i == size else slope[i] + (sum_multiplier if i > 0 else 0.0)
        if -stands[i] * net < lowest:
            lowest, release = -stands[i] * net, i
    return release


@compiled_part
def _newton_move(
    slope: Floats, hessian: Floats, stands: Ints, free: Ints, system: Floats, move: Floats
) -> int:
    """Newton's move along the active constraints; its last entry is the change in the sum.

    Returns the coefficient that absorbs the others' moves while the sum is held, -1 where it
    is not held, and -2 where the reduced Hessian is not positive definite.
    """
    # Not the constant 0, for which numba would compile the solver a second time.
    size, count, pivot = len(slope) - 1, int(np.int64(0)), -1
    for i in range(size):
        if stands[i] != _FREE:
            continue
        if stands[size] != _FREE and i > 0 and pivot < 0:
            pivot = i
        else:
            free[count] = i
            count += 1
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
    if not _solve_positive(system, count):
        return -2
    for i in range(size + 1):
        move[i] = 0.0
    for r in range(count):
        move[free[r]] = system[r, count]
        if free[r] > 0 and pivot > 0:
            move[pivot] -= system[r, count]
        elif free[r] > 0:
            move[size] += system[r, count]
    return pivot


@compiled_part
def _solve_positive(system: Floats, count: int) -> bool:
    """Gauss-Jordan on `[A | b]`, in place. All pivots are positive just when `A` is definite."""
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


@compiled_part
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for t in range(len(first)):
        total += first[t] * second[t]
    return total


@compiled_part
def sum_of(values: Floats) -> float:
    total = 0.0
    for t in range(len(values)):
        total += values[t]
    return total
