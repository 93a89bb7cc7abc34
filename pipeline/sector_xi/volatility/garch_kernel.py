"""Compiled likelihood search for GARCH(1,1) and GJR-GARCH(1,1,1).

The likelihood of real returns often has several maxima, mostly at different values of `b1`. With
`b1` held, the variance is linear in the other parameters, and a Newton step is a cheap pass that
vectorises. So the search first fits those on a grid of `b1`, and then frees `b1` at each grid
point that beats its neighbours.

`theta` is `a0`, a coefficient for each kind of shock, and `b1`. GARCH has one kind, `z²`. GJR has
two, `2 z²` after a rise and `2 z²` after a fall, so that in both models the constraints are
`theta >= 0` and `sum(theta[1:]) <= 1`.
"""

import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.compiled import compiled, compiled_part
from sector_xi.volatility import newton
from sector_xi.volatility.newton import LOWEST_A0, MOST_STEPS, SAME_BASIN, TOLERANCE

_GRID = 1 - np.array([1, 0.8, 0.6, 0.42, 0.28, 0.18, 0.11, 0.065, 0.035, 0.018, 0.008, 0.003, 5e-4])
_GRID_TOLERANCE = 0.1
# Starts at a grid point: the shares of `1 - b1` that go to the first and second kind of shock.
_SHARES = np.array([[0.1, 0.1], [0.0, 0.0], [0.98, 0.0], [0.0, 0.98]])
# Freeing `b1` is not tried from a grid point this far above the lowest objective so far.
_HOPELESS = 6.0

# The rows of the work array. A sum runs over the days so far, discounted by `b1`.
_SQUARE, _SHOCK1, _SHOCK2, _INVERSE, _SCRATCH, _SUM0, _SUM1, _SUM2 = range(8)
# Derivatives by `b1`: of the three sums, of `h`, and of that again.
_SUM0_B, _SUM1_B, _SUM2_B, _H_B, _H_BB = range(8, 13)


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
    work = np.zeros((_H_BB + 1, series.shape[1] + 2))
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
    days = 0
    for t in range(len(z)):
        if not np.isnan(z[t]):
            work[_SQUARE, days], work[_SCRATCH, days] = z[t] * z[t], z[t]
            days += 1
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
    work: Floats, days: int, exact: bool, gradient: Floats, hessian: Floats
) -> None:
    """By `a0` and the shocks' coefficients."""
    gain = 2.0 if exact else 0.0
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
def _b1_derivatives(
    theta: Floats, work: Floats, days: int, backcast: float, gradient: Floats, hessian: Floats
) -> None:
    """The last entry of the gradient, and the last row and column of the Hessian."""
    last = len(theta) - 1
    a0, a1, a2, b1 = theta[0], theta[1], theta[2] if last == 3 else 0.0, theta[last]
    h, sum0_b, sum1_b, sum2_b, h_b, h_bb = backcast, 0.0, 0.0, 0.0, 0.0, 0.0
    for t in range(days):
        work[_H_BB, t] = h_bb = b1 * h_bb + 2 * h_b
        work[_H_B, t] = h_b = b1 * h_b + h
        work[_SUM0_B, t], work[_SUM1_B, t], work[_SUM2_B, t] = sum0_b, sum1_b, sum2_b
        h = b1 * h + (a0 + a1 * work[_SHOCK1, t] + a2 * work[_SHOCK2, t])
        sum0_b = b1 * sum0_b + work[_SUM0, t]
        sum1_b = b1 * sum1_b + work[_SUM1, t]
        sum2_b = b1 * sum2_b + work[_SUM2, t]
    g = h0 = h1 = h2 = h3 = 0.0
    for t in range(days):
        slope, curvature = newton.slope_and_curvature(work[_SQUARE, t], work[_INVERSE, t], 2.0)
        weight = curvature * work[_H_B, t]
        g += slope * work[_H_B, t]
        h0 += weight * work[_SUM0, t] + slope * work[_SUM0_B, t]
        h1 += weight * work[_SUM1, t] + slope * work[_SUM1_B, t]
        h2 += weight * work[_SUM2, t] + slope * work[_SUM2_B, t]
        h3 += weight * work[_H_B, t] + slope * work[_H_BB, t]
    hessian[0, last] = hessian[last, 0] = h0
    hessian[1, last] = hessian[last, 1] = h1
    hessian[2, last] = hessian[last, 2] = h2
    gradient[last], hessian[last, last] = g, h3


@compiled_part
def _search(
    theta: Floats, free_b1: bool, work: Floats, days: int, backcast: float, known: Floats
) -> float:
    """Move `theta` to a local minimum and return the objective there.

    With `b1` held, the discounted sums must be ready, and the minimum is a rough one. Returns
    infinity if the search fails, or is plainly heading for the `known` minimum.
    """
    size = len(theta)
    free = size if free_b1 else size - 1
    most, tolerance = (1.0, TOLERANCE) if free_b1 else (1 - theta[-1], _GRID_TOLERANCE)
    numbers = np.empty((8, size))
    hessian, gradient, trial, upper = numbers[:4], numbers[4], numbers[5], numbers[6]
    step = numbers[7, :free]
    for i in range(size):
        # `arch` keeps GJR's `a1` within 1.
        trial[i], upper[i] = theta[i], 0.5 if i == 1 and size == 4 else np.inf
    if free_b1:
        _discounted_sums(theta[-1], work, days)
    value = _objective(theta, work, days, backcast)
    for _ in range(MOST_STEPS):
        _linear_derivatives(work, days, True, gradient, hessian)
        if free_b1:
            _b1_derivatives(theta, work, days, backcast, gradient, hessian)
        damping = 0.0
        while not newton.constrained_step(theta, upper, most, gradient, hessian, step):
            if damping > 1e6:
                return np.inf
            if damping == 0 and not free_b1:
                _linear_derivatives(work, days, False, gradient, hessian)
            damping = max(4 * damping, 1e-7)
            for i in range(free):
                hessian[i, i] += damping * abs(hessian[i, i])
        slope = newton.dot(step, gradient)
        if -slope < tolerance:
            for i in range(free):
                theta[i] = max(theta[i] + step[i], 0.0)
            return value + slope / 2
        distance = 0.0
        for i in range(free):
            for j in range(free):
                distance += (
                    (theta[i] + step[i] - known[i])
                    * hessian[i, j]
                    * (theta[j] + step[j] - known[j])
                )
        if damping == 0 and 0 <= distance < SAME_BASIN:
            return np.inf
        length = 1.0
        while True:
            for i in range(free):
                trial[i] = max(theta[i] + length * step[i], 0.0)
            if free_b1:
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
def _best_of_starts(size: int, work: Floats, days: int, backcast: float) -> tuple[Floats, float]:
    """The lowest minimum and the objective there, which is infinite if none was found."""
    starts = size if newton.is_risky(work[_SQUARE, :days]) else 1
    points, values = np.zeros((starts, len(_GRID), size)), np.empty((starts, len(_GRID)))
    best, lowest = np.full(size, np.nan), np.inf
    for g in range(len(_GRID)):
        _discounted_sums(_GRID[g], work, days)
        for start in range(starts):
            theta = points[start, g]
            theta[-1], room = _GRID[g], 1 - _GRID[g]
            if start == 0 and g > 0:
                for i in range(size - 1):
                    theta[i] = points[0, g - 1, i] * room / (1 - _GRID[g - 1])
                theta[0] = max(theta[0], LOWEST_A0)
            else:
                theta[0] = room
                for i in range(1, size - 1):
                    theta[i] = min(room * _SHARES[start, i - 1], 0.5 if i == 1 and size == 4 else 1)
                    theta[0] -= theta[i]
            known = points[0, g] if start > 0 else best
            values[start, g] = _search(theta, False, work, days, backcast, known)
    for start in range(starts):
        for g in range(len(_GRID)):
            value = values[start, g]
            left, right = values[start, max(g - 1, 0)], values[start, min(g + 1, len(_GRID) - 1)]
            if value <= min(left, right) and value < min(lowest, values.min()) + _HOPELESS:
                theta = points[start, g]
                value = _search(theta, True, work, days, backcast, best)
                if value < lowest - 100 * TOLERANCE:
                    best, lowest = theta, value
    return best, lowest
