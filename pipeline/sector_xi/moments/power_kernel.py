"""`power_sums` for large tables: compiled, reading the data from memory once, copying none."""

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.compiled import compiled, in_threads, read_only

Seen = tuple[float, float, float, float]
"""The count, sum, lowest and highest of the values so far."""

_TILE = 512
_LANES = 128
_CELLS_WORTH_A_THREAD = 2_000_000


def sum_columns(values: Floats, m: int, centre: Floats | None) -> Floats:
    """A row for each field of `PowerSums`."""
    p = values.shape[1]
    out = np.zeros((7, p))
    out[3] = np.nan if centre is None else centre
    by_column = values.flags.f_contiguous
    contiguous = read_only(values.T if by_column else np.ascontiguousarray(values))
    kernel = _by_column if by_column else _by_tile

    def sum_share(thread: int, threads: int) -> None:
        kernel(contiguous, m, p * thread // threads, p * (thread + 1) // threads, out)

    in_threads(sum_share, values.size // _CELLS_WORTH_A_THREAD)
    return out


@compiled
def _by_tile(y: Floats, m: int, first: int, last: int, out: Floats) -> None:
    """Row-major data, in tiles of columns that stay in cache for the second pass."""
    gap = np.full(_TILE, np.nan)
    for start in range(first, last, _TILE):
        stop = min(start + _TILE, last)
        width = stop - start
        count, total = np.zeros(width), np.zeros(width)
        low, high = np.full(width, np.inf), np.full(width, -np.inf)
        for i in range(0, len(y), 4):
            a, b, c, d = _four_rows(y, i, start, stop, gap)
            for j in range(width):
                seen = (count[j], total[j], low[j], high[j])
                seen = _see(_see(_see(_see(seen, a[j]), b[j]), c[j]), d[j])
                count[j], total[j], low[j], high[j] = seen
        centre, inverse = np.empty(width), np.empty(width)
        for j in range(width):
            centre[j], inverse[j] = _settle(out, start + j, (count[j], total[j], low[j], high[j]))
        squares, powers = np.zeros(width), np.zeros(width)
        for i in range(0, len(y), 4):
            a, b, c, d = _four_rows(y, i, start, stop, gap)
            for j in range(width):
                p, q = _square(a[j], centre[j], inverse[j]), _square(b[j], centre[j], inverse[j])
                r, s = _square(c[j], centre[j], inverse[j]), _square(d[j], centre[j], inverse[j])
                squares[j] += p + q + r + s
                powers[j] += p * p + q * q + r * r + s * s
        for j in range(width):
            out[5, start + j], out[6, start + j] = squares[j], powers[j]
        if m != 2:
            # Apart, since a general power would keep the loop above from vectorising.
            sums = out[6, start:stop]
            sums[:] = 0.0
            for i in range(len(y)):
                for j in range(width):
                    sums[j] += _square(y[i, start + j], centre[j], inverse[j]) ** m


@compiled
def _by_column(columns: Floats, m: int, first: int, last: int, out: Floats) -> None:
    lows, highs = np.empty(_LANES), np.empty(_LANES)
    for j in range(first, last):
        column = columns[j]
        centre, inverse = _settle(out, j, _see_column(column, lows, highs))
        squares, powers = 0.0, 0.0
        for i in range(len(column)):
            square = _square(column[i], centre, inverse)
            squares += square
            powers += square * square
        if m != 2:
            powers = 0.0
            for i in range(len(column)):
                powers += _square(column[i], centre, inverse) ** m
        out[5, j], out[6, j] = squares, powers


@compiled
def _see_column(column: Floats, lows: Floats, highs: Floats) -> Seen:
    """Extremes are kept in lanes: a single running one that skips NaN does not vectorise."""
    count, total = 0.0, 0.0
    for i in range(len(column)):
        count, total, _, _ = _see((count, total, 0.0, 0.0), column[i])
    lows[:], highs[:] = np.inf, -np.inf
    for start in range(0, len(column), _LANES):
        part = column[start : start + _LANES]
        for i in range(len(part)):
            _, _, lows[i], highs[i] = _see((0.0, 0.0, lows[i], highs[i]), part[i])
    low, high = np.inf, -np.inf
    for i in range(_LANES):
        low, high = min(low, lows[i]), max(high, highs[i])
    return count, total, low, high


@compiled
def _four_rows(
    y: Floats, i: int, start: int, stop: int, gap: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Four at once quarter the stores to the sums. Past the last row come missing values."""
    return (
        y[i, start:stop],
        y[i + 1, start:stop] if i + 1 < len(y) else gap,
        y[i + 2, start:stop] if i + 2 < len(y) else gap,
        y[i + 3, start:stop] if i + 3 < len(y) else gap,
    )


@compiled
def _see(seen: Seen, x: float) -> Seen:
    count, total, low, high = seen
    return (
        count + (1.0 if x == x else 0.0),
        total + (x if x == x else 0.0),
        x if x < low else low,
        x if x > high else high,
    )


@compiled
def _settle(out: Floats, j: int, seen: Seen) -> tuple[float, float]:
    count, total, low, high = seen
    centre = total / count if np.isnan(out[3, j]) else out[3, j]
    reach = max(high - centre, centre - low)
    out[0, j], out[1, j], out[2, j], out[3, j], out[4, j] = count, low, high, centre, reach
    return centre, 1.0 / reach


@compiled
def _square(x: float, centre: float, inverse: float) -> float:
    d = (x - centre) * inverse
    return d * d if d == d else 0.0
