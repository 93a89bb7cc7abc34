"""Compiled parts that the likelihood searches share.

Each series is scaled to a mean square of 1. The objective is `sum(log h + z²/h)`, twice the
negative log-likelihood less a constant. The first parameter is `a0`; the others, the
coefficients, are at least zero and have a limit on their sum. Loops stand where array
expressions could, because those take numba far longer to compile.
"""

import zlib
from pathlib import Path

import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.compiled import compiled_part

# numba's cache sees changes in a kernel's own file and its arguments only, so this is an argument.
CHECKSUM = zlib.crc32(Path(__file__).read_bytes())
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
# Values of `1 / h` reach 1e8, so twice this many can be multiplied without overflow.
_FOLDS = 16
_AT_LOWER, _FREE, _AT_UPPER = -1, 0, 1


@compiled_part
def observed_days(series: Floats) -> tuple[Floats, float, float]:
    """The values that are not NaN, their mean square, and `arch`'s backcast as a share of it."""
    z, days = np.empty(len(series)), 0
    for t in range(len(series)):
        z[days] = series[t]
        days += not np.isnan(series[t])
    weight, weights, backcast = 1.0, 0.0, 0.0
    for t in range(min(75, days)):
        backcast += weight * z[t] * z[t]
        weights += weight
        weight *= 0.94
    scale = dot(z[:days], z) / days
    return z[:days], scale, backcast / weights / scale


@compiled_part
def store_variance(series: Floats, inverse: Floats, scale: float, variance: Floats) -> None:
    """Put `scale / inverse` on the days that `series` has."""
    if len(inverse) == len(series):
        for t in range(len(series)):
            variance[t] = scale / inverse[t]
        return
    day = 0
    for t in range(len(series)):
        if not np.isnan(series[t]):
            variance[t] = scale / inverse[day]
            day += 1


@compiled_part
def is_risky(squares: Floats) -> bool:
    """A short series, or one in which a day carries much of the variance, has several maxima."""
    return len(squares) < _SHORT_SERIES or has_day_with_share(squares, _DOMINANT_SHARE)


@compiled_part
def has_day_with_share(squares: Floats, share: float) -> bool:
    count = 0
    for t in range(len(squares)):
        count += squares[t] > share * len(squares)
    return count > 0


@compiled_part
def sum_of_logs(values: Floats) -> float:
    """The logarithm of the product, taken only as often as the product nears a float's limits."""
    width = len(values) // _FOLDS
    # Values `width` apart are multiplied first, which vectorises.
    folded = np.empty(width)
    for j in range(width):
        product = 1.0
        for fold in range(_FOLDS):
            product *= values[fold * width + j]
        folded[j] = product
    total, product = 0.0, 1.0
    for t in range(_FOLDS * width, len(values)):
        product *= values[t]
    for j in range(width):
        product *= folded[j]
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return float(total + np.log(product))


@compiled_part
def slope_and_curvature(square: float, inverse: float, gain: float) -> tuple[float, float]:
    """Of one day's term with respect to `h`."""
    excess = square * inverse - 1.0
    return -excess * inverse, (1.0 + gain * excess) * inverse * inverse


@compiled_part
def linear_derivatives(
    squares: Floats,
    inverse: Floats,
    terms: tuple[Floats, Floats],
    constant: Floats | None,
    gain: float,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """By the first three parameters, which multiply `constant` (None for ones) and the `terms`."""
    first, second = terms
    g0 = g1 = g2 = h00 = h01 = h02 = h11 = h12 = h22 = 0.0
    for t in range(len(inverse)):
        slope, curvature = slope_and_curvature(squares[t], inverse[t], gain)
        x0, x1, x2 = 1.0 if constant is None else constant[t], first[t], second[t]
        g0, g1, g2 = g0 + slope * x0, g1 + slope * x1, g2 + slope * x2
        c0, c1, c2 = curvature * x0, curvature * x1, curvature * x2
        h00, h01, h02 = h00 + c0 * x0, h01 + c0 * x1, h02 + c0 * x2
        h11, h12, h22 = h11 + c1 * x1, h12 + c1 * x2, h22 + c2 * x2
    gradient[0], gradient[1], gradient[2] = g0, g1, g2
    hessian[0, 0], hessian[1, 1], hessian[2, 2] = h00, h11, h22
    hessian[0, 1] = hessian[1, 0] = h01
    hessian[0, 2] = hessian[2, 0] = h02
    hessian[1, 2] = hessian[2, 1] = h12


@compiled_part
def move(theta: Floats, start: Floats, length: float, step: Floats) -> None:
    """Set `theta` to `start + length * step`, which rounding must not make negative."""
    for i in range(len(step)):
        theta[i] = max(start[i] + length * step[i], 0.0)


@compiled_part
def heads_for(known: Floats, radius: float, theta: Floats, step: Floats, hessian: Floats) -> bool:
    """Whether `theta + step` is within a squared `radius` of `known`, in the Hessian's metric."""
    distance = 0.0
    for i in range(len(step)):
        for j in range(len(step)):
            product = (theta[i] + step[i] - known[i]) * (theta[j] + step[j] - known[j])
            distance += product * hessian[i, j]
    return 0 <= distance < radius


@compiled_part
def constrained_step(
    theta: Floats, most_a1: float, most: float, gradient: Floats, hessian: Floats, step: Floats
) -> bool:
    """Minimise the quadratic model in the first `len(step)` parameters, by the active-set method.

    The coefficients and a slack variable sum to `most`, so one of them is always free, and the
    last such, the pivot, makes up for the others' moves. Returns False where the model is not
    convex on the free parameters.
    """
    slack = size = len(step)
    work = np.zeros((2 * size + 6, size + 1))
    below, above, slope, change, stands = work[0], work[1], work[2], work[3], work[4]
    curvature, system = work[5 : size + 6], work[size + 6 :]
    free = np.empty(size + 1, np.intp)
    below[slack], above[slack] = most, np.inf
    for i in range(size):
        below[i] = theta[i] - (LOWEST_A0 if i == 0 else 0.0)
        above[i] = most_a1 - theta[i] if i == 1 else np.inf
        below[slack] -= theta[i] if i > 0 else 0.0
        step[i], slope[i] = 0.0, gradient[i]
        for j in range(size):
            curvature[i, j] = hessian[i, j]
    for i in range(size + 1):
        stands[i] = _AT_LOWER if below[i] < 1e-13 else _AT_UPPER if above[i] < 1e-13 else _FREE
    for _ in range(10 * size):
        count = 0
        for i in range(size + 1):
            change[i], free[count] = 0.0, i
            count += stands[i] == _FREE
        pivot = free[count - 1]
        if not _newton_move(slope, curvature, free[: count - 1], pivot, system, change):
            return False
        length, blocking = 1.0, -1
        for i in range(size + 1):
            room = max(below[i] if change[i] < 0 else above[i], 0.0)
            if length * abs(change[i]) > room:
                length, blocking = room / abs(change[i]), i
        for i in range(size + 1):
            below[i] += length * change[i]
            above[i] -= length * change[i]
        for i in range(size):
            step[i] += length * change[i]
            for j in range(size):
                slope[i] += length * curvature[i, j] * change[j]
        if blocking >= 0:
            stands[blocking] = _AT_LOWER if change[blocking] < 0 else _AT_UPPER
            continue
        lowest, release = -1e-9, -1
        for i in range(size + 1):
            multiplier = -stands[i] * (slope[i] - slope[pivot if i > 0 else slack])
            if multiplier < lowest:
                lowest, release = multiplier, i
        if release < 0:
            return True
        stands[release] = _FREE
    return False


@compiled_part
def _newton_move(
    slope: Floats, hessian: Floats, free: Ints, pivot: int, system: Floats, change: Floats
) -> bool:
    """Solve for the `change` of the `free` variables. False if their Hessian is not definite."""
    slack, count = len(slope) - 1, len(free)
    for row in range(count):
        i, k = free[row], pivot if free[row] > 0 else slack
        system[row, count] = slope[k] - slope[i]
        for column in range(count):
            j, m = free[column], pivot if free[column] > 0 else slack
            system[row, column] = hessian[i, j] - hessian[k, j] - hessian[i, m] + hessian[k, m]
    # Gauss-Jordan elimination. Its diagonal is positive just when the matrix is definite.
    for row in range(count):
        if not system[row, row] > 0:
            return False
        for other in range(count):
            if other != row:
                factor = system[other, row] / system[row, row]
                for column in range(row + 1, count + 1):
                    system[other, column] -= factor * system[row, column]
    for row in range(count):
        change[free[row]] = system[row, count] / system[row, row]
        change[pivot] -= change[free[row]] if free[row] > 0 else 0.0
    return True


@compiled_part
def dot(first: Floats, second: Floats) -> float:
    """Over the length of `first`."""
    total = 0.0
    for t in range(len(first)):
        total += first[t] * second[t]
    return total
