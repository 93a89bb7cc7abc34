"""Compiled loops: sums of powers over large tables, and Huber means."""

from collections.abc import Callable
from functools import cache

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.compiled import CORES, compiled, compiled_part, read_only
from sector_xi.threads import in_order

Sums = tuple[float, float, float]
_CELLS_IN_A_TASK = 4_000_000
_FOLDS = 5
_TAU_MULTIPLES = (4.0, 2.0, 1.0, 0.5, 0.25)
_TOLERANCE = 1e-11


def sum_powers(values: Floats, centre: Floats, scale: Floats, m: int) -> Floats:
    """`power_sums` on all cores, reading the data in its order in memory and copying none."""
    by_row, by_column = _power_kernels(m)
    tasks, inverse = 1 + values.size // _CELLS_IN_A_TASK, 1 / scale
    if values.flags.f_contiguous:
        parts = [np.array_split(array, tasks) for array in (read_only(values.T), centre, inverse)]
        bands = list(zip(*parts, strict=True))
        return np.hstack(list(in_order(lambda band: by_column(*band), bands, min(tasks, CORES))))
    rows = np.array_split(read_only(np.ascontiguousarray(values)), tasks)
    sums = in_order(lambda band: by_row(band, centre, inverse), rows, min(tasks, CORES))
    return np.asarray(sum(sums))


@cache
def _power_kernels(m: int) -> tuple[Callable[..., Floats], Callable[..., Floats]]:
    """Compiled for each `m`, since only a constant power vectorises."""

    def by_row(y: Floats, centre: Floats, inverse: Floats) -> Floats:
        n, p = y.shape
        out = np.zeros((3, p))
        # Eight rows at once spare most loads and stores of the sums.
        for first in range(0, n, 8):
            for j in range(p):
                sums = out[0, j], out[1, j], out[2, j]
                for i in range(8):
                    x = y[min(first + i, n - 1), j]
                    sums = _add(sums, x if first + i < n else np.nan, centre[j], inverse[j], m)
                out[0, j], out[1, j], out[2, j] = sums
        return out

    def by_column(columns: Floats, centre: Floats, inverse: Floats) -> Floats:
        out = np.empty((3, len(columns)))
        for j in range(len(columns)):
            sums = 0.0, 0.0, 0.0
            for i in range(columns.shape[1]):
                sums = _add(sums, columns[j, i], centre[j], inverse[j], m)
            out[0, j], out[1, j], out[2, j] = sums
        return out

    # numba names its cache files and symbols after the function, and these must differ by `m`.
    by_row.__qualname__, by_column.__qualname__ = f"by_row_{m}", f"by_column_{m}"
    return compiled(by_row), compiled(by_column)


@compiled_part
def _add(sums: Sums, x: float, centre: float, inverse: float, m: int) -> Sums:
    d = (x - centre) * inverse if x == x else 0.0
    power = 1.0
    for _ in range(m):
        power *= d * d
    return sums[0] + (1.0 if x == x else 0.0), sums[1] + d, sums[2] + power


@compiled
def huber_rows(series: Floats, cross_validate: bool) -> Floats:
    """The Huber mean of each row, skipping NaN."""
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


@compiled_part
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


@compiled_part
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


@compiled_part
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
