"""Compiled likelihood search for GARCH(1,1) and GJR-GARCH(1,1,1).

The likelihood of real returns often has several maxima, mostly at different values of `b1`. With
`b1` held, the variance is linear in the other parameters, and a Newton step is a cheap pass that
vectorises. So the search first fits those on a grid of `b1`, and then frees `b1` at each grid
point that may lie near the best maximum.

`theta` is `a0`, a coefficient for each kind of shock, and `b1`. GARCH has one kind, `z²`. GJR has
two, `2 z²` after a rise and `2 z²` after a fall, so that in both models the constraints are
`theta >= 0` and `sum(theta[1:]) <= 1`.
"""

import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.compiled import compiled, compiled_part
from sector_xi.volatility import newton
from sector_xi.volatility.newton import (
    EXACT,
    EXPECTED,
    LOWEST_A0,
    MOST_STEPS,
    SAME_BASIN,
    TOLERANCE,
)

# Values of `b1`: close together near 1, and near 0, where one large day can make twin maxima.
_GRID = np.array(
    [0, 0.06, 0.2, 0.38, 0.56, 0.71, 0.82, 0.89, 0.935, 0.965, 0.982, 0.991, 0.996, 0.9984, 0.9995]
)
# The starts at a grid point. `_USUAL` carries on from the grid point before. `_NO_SHOCKS` holds
# their coefficients at zero, so that the variance only drifts. Each further start, for a risky
# series, gives the shocks nearly all that `b1` leaves, in these shares. GARCH needs one.
_USUAL, _NO_SHOCKS, _FIRST_CORNER = range(3)
_CORNERS = np.array([[0.98, 0.0], [0.0, 0.98], [0.49, 0.49], [0.1, 0.88], [0.88, 0.1]])
# A series is wild if one day has this share of the variance. It gets more starts, of which none
# is given up early, and more grid points: even a tiny `b1` carries much of that day forward.
_WILD_SHARE = 0.15
_WILD_GRID = np.sort(np.append(_GRID, [0.004, 0.02]))

# These are differences in the objective, set by comparison with many random starts.
_GRID_TOLERANCE = 0.5
_GRID_SAME_BASIN = 2.0
# `b1` is freed at a grid point this near the lowest objective, whatever its neighbours...
_NEAR = 2.0
# ...and at one this near if it beats them. Maxima without shocks are narrow, and get more room.
_HOPEFUL, _HOPEFUL_WITHOUT_SHOCKS = 6.0, 20.0

# The rows of the work array. A sum runs over the days so far, discounted by `b1`.
_SQUARE, _SHOCK1, _SHOCK2, _INVERSE, _SCRATCH, _SUM0, _SUM1, _SUM2, _H_BY_B1 = range(9)


@compiled
def fit_rows(
    series: Floats,
    rows: Ints,
    params: Floats,
    loglik: Floats,
    variance: Floats,
    _shared_code: int = newton.CHECKSUM,
) -> None:
    """Fit the given rows of `series` (NaN is missing) into the three output arrays.

    `params` has three columns for GARCH, and four for GJR.
    """
    size = params.shape[1]
    work = np.empty((_H_BY_B1 + 1, series.shape[1] + 2))
    for row in rows:
        z = series[row]
        days, scale, backcast = _load(z, size == 4, work)
        best, value = _best_of_starts(size, work, days, backcast)
        if not np.isfinite(value):
            continue
        _discounted_sums(best[-1], work, days)
        value = _objective(best, work, days, backcast)
        if _meets_floor(work, days, backcast):
            continue
        newton.store_variance(z, work[_INVERSE, :days], scale, variance[row])
        params[row, 0], params[row, 1], params[row, -1] = best[0] * scale, best[1], best[-1]
        if size == 4:
            params[row, 1], params[row, 2] = 2 * best[1], 2 * (best[2] - best[1])
        loglik[row] = -0.5 * (value + days * np.log(2 * np.pi * scale))


@compiled_part
def _load(z: Floats, asymmetric: bool, work: Floats) -> tuple[int, float, float]:
    """Fill in the squares, and the shocks of the day before. Returns days, scale and backcast."""
    days = newton.copy_observed(z, work[_SCRATCH])
    for t in range(days):
        work[_SQUARE, t] = work[_SCRATCH, t] * work[_SCRATCH, t]
    scale, backcast = newton.standardise(work[_SQUARE, :days])
    work[_SHOCK1, 0], work[_SHOCK2, 0] = backcast, backcast * asymmetric
    for t in range(days):
        shock = work[_SQUARE, t] * (1 + asymmetric)
        fall = shock if asymmetric and work[_SCRATCH, t] < 0 else 0.0
        work[_SHOCK1, t + 1], work[_SHOCK2, t + 1] = shock - fall, fall
    return days, scale, backcast


@compiled_part
def _meets_floor(work: Floats, days: int, backcast: float) -> bool:
    """Whether `arch` would raise some variance to its floor, and so have another likelihood."""
    small = 0
    for t in range(days):
        small += work[_INVERSE, t] * days > 1e6
    if small == 0:
        return False
    recent, below = backcast, 0
    for t in range(days):
        below += work[_INVERSE, t] * max(recent, 0.02) > 1e6
        recent = 0.94 * recent + 0.06 * work[_SQUARE, t]
    return below > 0


@compiled_part
def _discounted_sums(b1: float, work: Floats, days: int) -> None:
    sum0 = sum1 = sum2 = 0.0
    for t in range(days):
        work[_SUM0, t] = sum0 = b1 * sum0 + 1.0
        work[_SUM1, t] = sum1 = b1 * sum1 + work[_SHOCK1, t]
        work[_SUM2, t] = sum2 = b1 * sum2 + work[_SHOCK2, t]


@compiled_part
def _objective(theta: Floats, work: Floats, days: int, backcast: float) -> float:
    """Fill in `1 / h` at `theta`, given the discounted sums, and return the objective."""
    # The backcast's part of `h` is `backcast * b1**(t + 1)`, which the sum of ones also gives.
    a0 = theta[0] - backcast * (1 - theta[-1])
    a1, a2, total = theta[1], theta[2] if len(theta) == 4 else 0.0, 0.0
    for t in range(days):
        h = backcast + a0 * work[_SUM0, t] + a1 * work[_SUM1, t] + a2 * work[_SUM2, t]
        work[_INVERSE, t] = inverse = 1.0 / h
        total += work[_SQUARE, t] * inverse
    return total - newton.sum_of_logs(work[_INVERSE, :days], work[_SCRATCH])


@compiled_part
def _linear_derivatives(
    work: Floats, days: int, gain: float, gradient: Floats, hessian: Floats
) -> None:
    """By `a0` and the shocks' coefficients."""
    g0 = g1 = g2 = h00 = h01 = h02 = h11 = h12 = h22 = 0.0
    for t in range(days):
        slope, curvature = newton.slope_and_curvature(work[_SQUARE, t], work[_INVERSE, t], gain)
        x0, x1, x2 = work[_SUM0, t], work[_SUM1, t], work[_SUM2, t]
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
def _discount(values: Floats, b1: float) -> None:
    """`values[t] += b1 * values[t - 1]`, four days a step: each step must wait for the last."""
    b1_squared = b1 * b1
    before = 0.0
    blocks = len(values) // 4
    for block in range(blocks):
        t = 4 * block
        first = values[t]
        second = b1 * first + values[t + 1]
        third = b1 * second + values[t + 2]
        fourth = b1 * third + values[t + 3]
        values[t] = b1 * before + first
        values[t + 1] = b1_squared * before + second
        values[t + 2] = b1_squared * b1 * before + third
        values[t + 3] = before = b1_squared * b1_squared * before + fourth
    for t in range(4 * blocks, len(values)):
        values[t] = before = b1 * before + values[t]


@compiled_part
def _b1_derivatives(
    theta: Floats, work: Floats, days: int, backcast: float, gradient: Floats, hessian: Floats
) -> None:
    """The last entry of the gradient, and the last row and column of the Hessian."""
    last = len(theta) - 1
    earlier_h = work[_H_BY_B1, :days]
    later_slopes = work[_SCRATCH, :days]
    earlier_h[0] = backcast
    later_slopes[-1] = 0.0
    for t in range(days - 1):
        earlier_h[t + 1] = 1.0 / work[_INVERSE, t]
        inverse = work[_INVERSE, t + 1]
        later_slopes[t] = (1.0 - work[_SQUARE, t + 1] * inverse) * inverse
    _discount(earlier_h, theta[last])
    # Summing the later days' slopes backwards spares a recursion for each second derivative.
    _discount(later_slopes[::-1], theta[last])
    g = h0 = h1 = h2 = h3 = 0.0
    for t in range(days):
        slope, curvature = newton.slope_and_curvature(work[_SQUARE, t], work[_INVERSE, t], EXACT)
        h_by_b1, later = work[_H_BY_B1, t], work[_SCRATCH, t]
        weight = curvature * h_by_b1 + later
        g += slope * h_by_b1
        h0 += weight * work[_SUM0, t]
        h1 += weight * work[_SUM1, t]
        h2 += weight * work[_SUM2, t]
        h3 += (weight + later) * h_by_b1
    hessian[0, last] = hessian[last, 0] = h0
    hessian[1, last] = hessian[last, 1] = h1
    hessian[2, last] = hessian[last, 2] = h2
    gradient[last], hessian[last, last] = g, h3


@compiled_part
def _search(
    theta: Floats,
    free: int,
    work: Floats,
    days: int,
    backcast: float,
    known: Floats,
    bar: float,
    short_steps: int,
) -> float:
    """Move the first `free` parameters to a local minimum, and return the objective there.

    With `b1` held, the discounted sums must be ready, and the minimum is rough, more so where
    it is far above `bar`. Returns infinity if the search fails or heads for the `known` minimum.
    The first `short_steps` at most halve a coefficient, lest they leap over a narrow minimum.
    """
    size = len(theta)
    is_rough = free < size
    most, tolerance = (1 - theta[-1], _GRID_TOLERANCE) if is_rough else (1.0, TOLERANCE)
    numbers = np.empty((8, size))
    hessian, gradient, trial, upper = numbers[:4], numbers[4], numbers[5], numbers[6]
    step = numbers[7, :free]
    for i in range(size):
        trial[i], upper[i] = theta[i], _upper_bound(i, size)
    if not is_rough:
        _discounted_sums(theta[-1], work, days)
    value = _objective(theta, work, days, backcast)
    for iteration in range(MOST_STEPS):
        _linear_derivatives(work, days, EXACT, gradient, hessian)
        if not is_rough:
            _b1_derivatives(theta, work, days, backcast, gradient, hessian)
        damping = 0.0
        while not newton.constrained_step(theta, upper, most, gradient, hessian, step):
            if damping > 1e6:
                return np.inf
            if damping == 0 and is_rough:
                _linear_derivatives(work, days, EXPECTED, gradient, hessian)
            damping = 4 * damping if damping else 1e-7
            for i in range(free):
                hessian[i, i] += damping * abs(hessian[i, i])
        slope = newton.dot(step, gradient)
        is_hopeless = is_rough and damping == 0 and value + 3 * slope > bar + _HOPEFUL
        if -slope < (100 * tolerance if is_hopeless else tolerance):
            for i in range(free):
                theta[i] = max(theta[i] + step[i], 0.0)
            return value + slope / 2
        length = 1.0
        if iteration < short_steps:
            for i in range(1, free):
                if step[i] < -0.5 * theta[i] < 0:
                    length = min(length, -0.5 * theta[i] / step[i])
        elif damping == 0 and not np.isnan(known[0]):
            distance = newton.distance_after(step, theta, known, hessian)
            if is_hopeless or 0 <= distance < (_GRID_SAME_BASIN if is_rough else SAME_BASIN):
                return np.inf
        while True:
            for i in range(free):
                trial[i] = max(theta[i] + length * step[i], 0.0)
            if not is_rough:
                _discounted_sums(trial[-1], work, days)
            trial_value = _objective(trial, work, days, backcast)
            if trial_value <= value + 1e-4 * length * slope:
                break
            length *= 0.4
            if length < 1e-10:
                return value if -slope < 1e3 * tolerance else np.inf
        for i in range(free):
            theta[i] = trial[i]
        value = trial_value
    return np.inf


@compiled_part
def _upper_bound(parameter: int, size: int) -> float:
    """`arch` keeps GJR's `a1` within 1."""
    return 0.5 if parameter == 1 and size == 4 else np.inf


@compiled_part
def _is_tried(start: int, g: int, b1: float, is_risky: bool, is_wild: bool) -> bool:
    """Whether a start is worth its time at grid point `g`."""
    if start == _NO_SHOCKS:
        return b1 > (0.95 if is_risky else 0.98)
    if start >= _FIRST_CORNER + 3:
        return b1 < 0.3 and (is_wild or (is_risky and g % 2 == 0))
    if start == _FIRST_CORNER + 2:
        return is_wild and b1 < 0.9
    return start == _USUAL or is_wild or (is_risky and b1 < 0.99 and g % 2 == 0)


@compiled_part
def _scan_grid(
    points: Floats, values: Floats, is_wild: bool, work: Floats, days: int, backcast: float
) -> float:
    """Fill in rough minima and their objectives, by start and grid point. Returns the lowest."""
    size, is_risky = points.shape[2], newton.is_risky(work[_SQUARE, :days])
    grid = _WILD_GRID if is_wild else _GRID
    nowhere, lowest = np.full(size, np.nan), np.inf
    for g in range(len(grid)):
        b1, room = grid[g], 1 - grid[g]
        _discounted_sums(b1, work, days)
        for start in range(len(points)):
            values[start, g] = np.inf
            if not _is_tried(start, g, b1, is_risky, is_wild):
                continue
            theta = points[start, g]
            carries_on = start < _FIRST_CORNER and g > 0 and values[start, g - 1] < np.inf
            for i in range(size - 1):
                if carries_on:
                    share = points[start, g - 1, i] / (1 - grid[g - 1])
                elif start == _USUAL:
                    share = 0.8 if i == 0 else 0.1
                elif start == _NO_SHOCKS:
                    share = 1.0 if i == 0 else 0.0
                else:
                    share = 0.4 if i == 0 else _CORNERS[start - _FIRST_CORNER, i - 1]
                theta[i] = min(share * room, _upper_bound(i, size))
            theta[0], theta[-1] = max(theta[0], LOWEST_A0), b1
            free = 1 if start == _NO_SHOCKS else size - 1
            known = points[_USUAL, g] if start >= _FIRST_CORNER else nowhere
            bar = np.inf if is_wild else lowest
            short_steps = 3 if start >= _FIRST_CORNER + 3 else 0
            values[start, g] = _search(theta, free, work, days, backcast, known, bar, short_steps)
            lowest = min(lowest, values[start, g])
    return lowest


@compiled_part
def _best_of_starts(size: int, work: Floats, days: int, backcast: float) -> tuple[Floats, float]:
    """The lowest minimum and the objective there, which is infinite if none was found."""
    is_wild = newton.has_day_above(work[_SQUARE, :days], _WILD_SHARE * days)
    starts = _FIRST_CORNER + (len(_CORNERS) if size == 4 else 1)
    last = len(_WILD_GRID if is_wild else _GRID) - 1
    points, values = np.empty((starts, last + 1, size)), np.empty((starts, last + 1))
    rough_lowest = _scan_grid(points, values, is_wild, work, days, backcast)
    best, lowest = np.full(size, np.nan), np.inf
    no_short_steps = int(np.int64(0))  # For a constant, numba would compile `_search` again.
    # Points that beat their neighbours go first, so that most other searches can stop early.
    for turn in range(2):
        for start in range(starts):
            for g in range(last + 1):
                value = values[start, g]
                is_dip = value <= min(values[start, max(g - 1, 0)], values[start, min(g + 1, last)])
                if is_dip:
                    margin = _HOPEFUL_WITHOUT_SHOCKS if start == _NO_SHOCKS else _HOPEFUL
                    is_due = turn == 0 and value < min(lowest, rough_lowest) + margin * (
                        5 if is_wild else 1
                    )
                else:
                    is_due = turn == 1 and value < lowest + _NEAR
                if is_due:
                    value = _search(
                        points[start, g], size, work, days, backcast, best, lowest, no_short_steps
                    )
                    if value < lowest - 100 * TOLERANCE:
                        best, lowest = points[start, g], value
    return best, lowest
