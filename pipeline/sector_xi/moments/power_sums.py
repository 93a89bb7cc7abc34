"""Compiled column statistics that read the data from memory once and copy none of it."""

from typing import NamedTuple

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.compiled import compiled, in_threads, read_only

_TILE = 512
_CELLS_WORTH_A_THREAD = 2_000_000


class PowerSums(NamedTuple):
    """By column, over the observed values; `d` is `(y - centre) / reach`, so `|d| <= 1`."""

    observed: Floats
    lowest: Floats
    highest: Floats
    centre: Floats
    reach: Floats
    squares: Floats
    """`sum(d²)`"""
    powers: Floats
    """`sum(d^2m)`"""


def power_sums(values: Floats, m: int, centre: Floats | None = None) -> PowerSums:
    """Sums about `centre`, or about the column means."""
    p = values.shape[1]
    out = np.zeros((len(PowerSums._fields), p))
    out[1], out[2], out[3] = np.inf, -np.inf, np.nan if centre is None else centre
    by_column = values.flags.f_contiguous
    contiguous = read_only(values.T if by_column else np.ascontiguousarray(values))
    kernel = _by_column if by_column else _by_tile

    def sum_share(thread: int, threads: int) -> None:
        kernel(contiguous, m, p * thread // threads, p * (thread + 1) // threads, out)

    in_threads(sum_share, values.size // _CELLS_WORTH_A_THREAD)
    return PowerSums(*out)


@compiled
def _by_tile(y: Floats, m: int, first: int, last: int, out: Floats) -> None:
    """Row-major data, in tiles of columns that stay in cache for the second pass."""
    for start in range(first, last, _TILE):
        stop = min(start + _TILE, last)
        width = stop - start
        count, total = np.zeros(width), np.zeros(width)
        low, high = np.full(width, np.inf), np.full(width, -np.inf)
        for i in range(len(y)):
            row = y[i, start:stop]
            for j in range(width):
                x = row[j]
                count[j] += 1.0 if x == x else 0.0
                total[j] += x if x == x else 0.0
                low[j] = x if x < low[j] else low[j]
                high[j] = x if x > high[j] else high[j]
        centre, inverse = np.empty(width), np.empty(width)
        for j in range(width):
            centre[j], inverse[j] = _settle(out, start + j, count[j], total[j], low[j], high[j])
        squares, powers = np.zeros(width), np.zeros(width)
        for i in range(len(y)):
            row = y[i, start:stop]
            for j in range(width):
                square = _square(row[j], centre[j], inverse[j])
                squares[j] += square
                powers[j] += square * square if m == 2 else square**m
        for j in range(width):
            out[5, start + j], out[6, start + j] = squares[j], powers[j]


@compiled
def _by_column(columns: Floats, m: int, first: int, last: int, out: Floats) -> None:
    for j in range(first, last):
        column = columns[j]
        count, total, low, high = 0.0, 0.0, np.inf, -np.inf
        for i in range(len(column)):
            x = column[i]
            count += 1.0 if x == x else 0.0
            total += x if x == x else 0.0
            low = x if x < low else low
            high = x if x > high else high
        centre, inverse = _settle(out, j, count, total, low, high)
        squares, powers = 0.0, 0.0
        for i in range(len(column)):
            square = _square(column[i], centre, inverse)
            squares += square
            powers += square * square if m == 2 else square**m
        out[5, j], out[6, j] = squares, powers


@compiled
def _settle(
    out: Floats, j: int, count: float, total: float, low: float, high: float
) -> tuple[float, float]:
    centre = total / count if np.isnan(out[3, j]) else out[3, j]
    reach = max(high - centre, centre - low)
    out[0, j], out[1, j], out[2, j], out[3, j], out[4, j] = count, low, high, centre, reach
    return centre, 1.0 / reach


@compiled
def _square(x: float, centre: float, inverse: float) -> float:
    d = (x - centre) * inverse
    return d * d if d == d else 0.0
