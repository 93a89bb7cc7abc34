"""Cutting a series into stretches of constant mean, by PELT (pruned exact linear time).

In a series with repeated values, several cuts can be equally good, and rounding then decides.
The sums are therefore taken in the order in which `ruptures.KernelCPD` takes them, which gives
its cuts in those cases too.
"""

import numba
import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.compiled import compiled


def stretch_starts(values: Floats, least: int, penalty: float) -> list[int]:
    """Where each stretch but the first begins.

    The cuts minimise the squared deviations from each stretch's mean, plus `penalty` for each
    stretch. No stretch is shorter than `least`.
    """
    squares = np.r_[0.0, np.cumsum(values * values)]
    last_cut = np.zeros(len(squares), np.int64)
    _cached_search(values, squares, least, float(penalty), np.zeros((3, len(squares))), last_cut)
    starts: list[int] = []
    end = len(values)
    while end := int(last_cut[end]):
        starts.append(end)
    return starts[::-1]


@compiled
def _cached_search(
    values: Floats, squares: Floats, least: int, penalty: float, work: Floats, last_cut: Ints
) -> None:
    _search(values, squares, least, penalty, work, last_cut)


@numba.njit(fastmath=False, error_model="numpy")
def _search(
    values: Floats, squares: Floats, least: int, penalty: float, work: Floats, last_cut: Ints
) -> None:
    """For each `end`, fill in the last cut of the best way to cut the first `end` values."""
    best = work[0]
    # Both by `cut`, for the stretch from there to `end`.
    squared_sum = work[1]
    cost = work[2]
    earliest = 0
    for end in range(1, len(values) + 1):
        newest = values[end - 1]
        products = 0.0
        for cut in range(end - 1, earliest - 1, -1):
            products += values[cut] * newest
            squared_sum[cut] += 2 * products - newest * newest
        best[end] = np.inf
        cut = earliest
        while cut <= end - least:
            cost[cut] = best[cut] + (squares[end] - squares[cut] - squared_sum[cut] / (end - cut))
            if cost[cut] + penalty < best[end]:
                best[end] = cost[cut] + penalty
                last_cut[end] = cut
            cut = max(cut + 1, least)
        # A cut that is a whole penalty behind is given up.
        while earliest < last_cut[end] and cost[earliest] >= best[end]:
            earliest = max(earliest + 1, least)
