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
from sector_xi.volatility.newton import CHECKSUM, EXACT, EXPECTED, SAME_BASIN, TOLERANCE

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

# The rows of the work array, which has a column for each day. A shock is that of the day before,
# so the first is the backcast. A sum runs over the days so far, discounted by `b1`.
_SQUARE, _SHOCK1, _SHOCK2, _INVERSE, _SUM0, _SUM1, _SUM2, _H_BY_B1, _LATER_SLOPES = range(9)
_GJR_SIZE = 4


@compiled
def fit_rows(
    series: Floats, rows: Ints, params: Floats, loglik: Floats, variance: Floats, _: int = CHECKSUM
) -> None:
    """Fit the given rows of `series` (NaN is missing) into the three output arrays."""
    is_gjr = params.shape[1] == _GJR_SIZE
    for row in rows:
        z, scale, backcast = newton.observed_days(series[row])
        work = np.empty((_LATER_SLOPES + 1, len(z)))
        work[_SHOCK1, 0], work[_SHOCK2, 0] = backcast, backcast * is_gjr
        for t in range(len(z)):
            work[_SQUARE, t] = z[t] * z[t] / scale
        for t in range(len(z) - 1):
            shock = work[_SQUARE, t] * (1 + is_gjr)
            fall = shock if is_gjr and z[t] < 0 else 0.0
            work[_SHOCK1, t + 1], work[_SHOCK2, t + 1] = shock - fall, fall
        best = _best_of_starts(params.shape[1], work)
        _discounted_sums(best[-1], work)
        value = _objective(best, work)
        if np.isfinite(value) and not _meets_floor(work):
            newton.store_variance(series[row], work[_INVERSE], scale, variance[row])
            params[row, 0], params[row, 1], params[row, -1] = best[0] * scale, best[1], best[-1]
            if is_gjr:
                params[row, 1], params[row, 2] = 2 * best[1], 2 * (best[2] - best[1])
            loglik[row] = -0.5 * (value + len(z) * np.log(2 * np.pi * scale))


@compiled_part
def _best_of_starts(size: int, work: Floats) -> Floats:
    """The lowest minimum, or NaN if none is found."""
    is_wild = newton.has_day_with_share(work[_SQUARE], _WILD_SHARE)
    points, values, rough_lowest = _scan_grid(size, is_wild, work)
    starts, grid_points = values.shape
    best, lowest = np.full(size, np.nan), np.inf
    no_short_steps = int(np.int64(0))  # For a constant, numba would compile `_search` again.
    # Points that beat their neighbours go first, so that most other searches can stop early.
    for wants_dips in (True, False):
        for start in range(starts):
            margin = _HOPEFUL_WITHOUT_SHOCKS if start == _NO_SHOCKS else _HOPEFUL
            margin *= 5 if is_wild else 1
            for g in range(grid_points):
                left, right = max(g - 1, 0), min(g + 1, grid_points - 1)
                is_dip = values[start, g] <= min(values[start, left], values[start, right])
                bar = min(lowest, rough_lowest) + margin if is_dip else lowest + _NEAR
                if is_dip == wants_dips and values[start, g] < bar:
                    value = _search(points[start, g], size, work, best, lowest, no_short_steps)
                    if value < lowest - 100 * TOLERANCE:
                        best, lowest = points[start, g], value
    return best


@compiled_part
def _scan_grid(size: int, is_wild: bool, work: Floats) -> tuple[Floats, Floats, float]:
    """Rough minima and their objectives, by start and grid point, and the lowest of those."""
    is_risky = newton.is_risky(work[_SQUARE])
    grid = _WILD_GRID if is_wild else _GRID
    starts = _FIRST_CORNER + (len(_CORNERS) if size == _GJR_SIZE else 1)
    points, values = np.empty((starts, len(grid), size)), np.empty((starts, len(grid)))
    nowhere, lowest = np.full(size, np.nan), np.inf
    for g, b1 in enumerate(grid):
        _discounted_sums(b1, work)
        for start in range(starts):
            values[start, g] = np.inf
            if not _is_tried(start, g, b1, is_risky, is_wild):
                continue
            theta = points[start, g]
            for i in range(size - 1):
                if start >= _FIRST_CORNER:
                    share = 0.4 if i == 0 else _CORNERS[start - _FIRST_CORNER, i - 1]
                elif g > 0 and values[start, g - 1] < np.inf:
                    share = points[start, g - 1, i] / (1 - grid[g - 1])
                elif start == _USUAL:
                    share = 0.8 if i == 0 else 0.1
                else:
                    share = 1.0 if i == 0 else 0.0
                theta[i] = share * (1 - b1)
            theta[0] = max(theta[0], newton.LOWEST_A0)
            theta[1] = min(theta[1], _most_a1(size))
            theta[-1] = b1
            free = 1 if start == _NO_SHOCKS else size - 1
            known = points[_USUAL, g] if start >= _FIRST_CORNER else nowhere
            bar = np.inf if is_wild else lowest
            short_steps = 3 if start >= _FIRST_CORNER + 3 else 0
            values[start, g] = _search(theta, free, work, known, bar, short_steps)
            lowest = min(lowest, values[start, g])
    return points, values, lowest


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
def _most_a1(size: int) -> float:
    """`arch` keeps GJR's `a1` within 1."""
    return 0.5 if size == _GJR_SIZE else np.inf


@compiled_part
def _search(
    theta: Floats, free: int, work: Floats, known: Floats, bar: float, short_steps: int
) -> float:
    """Move the first `free` parameters to a local minimum, and return the objective there.

    With `b1` held, the discounted sums must be ready, and the minimum is rough, more so where
    it is far above `bar`. Returns infinity if the search fails or heads for the `known` minimum.
    The first `short_steps` at most halve a coefficient, lest they leap over a narrow minimum.
    """
    size = len(theta)
    is_rough = free < size
    most, tolerance = (1 - theta[-1], _GRID_TOLERANCE) if is_rough else (1.0, TOLERANCE)
    numbers = np.empty((size + 2, size))
    hessian, gradient, step = numbers[2:], numbers[0], numbers[1, :free]
    squares, inverse, shocks = work[_SQUARE], work[_INVERSE], (work[_SUM1], work[_SUM2])
    if not is_rough:
        _discounted_sums(theta[-1], work)
    value = _objective(theta, work)
    for iteration in range(newton.MOST_STEPS):
        newton.linear_derivatives(squares, inverse, shocks, work[_SUM0], EXACT, gradient, hessian)
        if not is_rough:
            _b1_derivatives(theta, work, gradient, hessian)
        damping = 0.0
        while not newton.constrained_step(theta, _most_a1(size), most, gradient, hessian, step):
            if damping > 1e6:
                return np.inf
            if damping == 0 and is_rough:
                newton.linear_derivatives(
                    squares, inverse, shocks, work[_SUM0], EXPECTED, gradient, hessian
                )
            damping = 4 * damping if damping else 1e-7
            for i in range(free):
                hessian[i, i] += damping * abs(hessian[i, i])
        slope = newton.dot(step, gradient)
        is_hopeless = is_rough and damping == 0 and value + 3 * slope > bar + _HOPEFUL
        if -slope < (100 * tolerance if is_hopeless else tolerance):
            newton.move(theta, theta, 1.0, step)
            return value + slope / 2
        start, before, length = theta.copy(), value, 1.0
        if iteration < short_steps:
            for i in range(1, free):
                if step[i] < -0.5 * theta[i] < 0:
                    length = min(length, -0.5 * theta[i] / step[i])
        elif damping == 0 and not np.isnan(known[0]):
            radius = _GRID_SAME_BASIN if is_rough else SAME_BASIN
            if is_hopeless or newton.heads_for(known, radius, theta, step, hessian):
                return np.inf
        while True:
            newton.move(theta, start, length, step)
            if not is_rough:
                _discounted_sums(theta[-1], work)
            value = _objective(theta, work)
            if value <= before + 1e-4 * length * slope:
                break
            length *= 0.4
            if length < 1e-10:
                return before if -slope < 1e3 * tolerance else np.inf
    return np.inf


@compiled_part
def _discounted_sums(b1: float, work: Floats) -> None:
    sum0 = sum1 = sum2 = 0.0
    for t in range(work.shape[1]):
        work[_SUM0, t] = sum0 = b1 * sum0 + 1.0
        work[_SUM1, t] = sum1 = b1 * sum1 + work[_SHOCK1, t]
        work[_SUM2, t] = sum2 = b1 * sum2 + work[_SHOCK2, t]


@compiled_part
def _objective(theta: Floats, work: Floats) -> float:
    """Fill in `1 / h` at `theta`, given the discounted sums, and return the objective."""
    # The backcast's part of `h` is `backcast * b1**(t + 1)`, which the sum of ones also gives.
    backcast = work[_SHOCK1, 0]
    a0 = theta[0] - backcast * (1 - theta[-1])
    a1, a2, total = theta[1], theta[2] if len(theta) == _GJR_SIZE else 0.0, 0.0
    for t in range(work.shape[1]):
        h = backcast + a0 * work[_SUM0, t] + a1 * work[_SUM1, t] + a2 * work[_SUM2, t]
        work[_INVERSE, t] = inverse = 1.0 / h
        total += work[_SQUARE, t] * inverse
    return total - newton.sum_of_logs(work[_INVERSE])


@compiled_part
def _b1_derivatives(theta: Floats, work: Floats, gradient: Floats, hessian: Floats) -> None:
    """The last entry of the gradient, and the last row and column of the Hessian."""
    h_by_b1, later = work[_H_BY_B1], work[_LATER_SLOPES]
    h_by_b1[0], later[-1] = work[_SHOCK1, 0], 0.0
    for t in range(work.shape[1] - 1):
        h_by_b1[t + 1] = 1.0 / work[_INVERSE, t]
        inverse = work[_INVERSE, t + 1]
        later[t] = (1.0 - work[_SQUARE, t + 1] * inverse) * inverse
    _discount(h_by_b1, theta[-1])
    # Summing the later days' slopes backwards spares a recursion for each second derivative.
    _discount(later[::-1], theta[-1])
    g = h0 = h1 = h2 = h3 = 0.0
    for t in range(work.shape[1]):
        slope, curvature = newton.slope_and_curvature(work[_SQUARE, t], work[_INVERSE, t], EXACT)
        weight = curvature * h_by_b1[t] + later[t]
        g += slope * h_by_b1[t]
        h0 += weight * work[_SUM0, t]
        h1 += weight * work[_SUM1, t]
        h2 += weight * work[_SUM2, t]
        h3 += (weight + later[t]) * h_by_b1[t]
    hessian[0, -1] = hessian[-1, 0] = h0
    hessian[1, -1] = hessian[-1, 1] = h1
    hessian[2, -1] = hessian[-1, 2] = h2
    gradient[-1], hessian[-1, -1] = g, h3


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
def _meets_floor(work: Floats) -> bool:
    """Whether `arch` would raise some variance to its floor, and so have another likelihood."""
    recent = work[_SHOCK1, 0]
    for t in range(work.shape[1]):
        if work[_INVERSE, t] * max(recent, 0.02) > 1e6:
            return True
        recent = 0.94 * recent + 0.06 * work[_SQUARE, t]
    return False
