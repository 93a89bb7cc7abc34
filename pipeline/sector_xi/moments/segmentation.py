"""Cutting a series into stretches of constant mean, by PELT (pruned exact linear time).

In a series with repeated values, several cuts can be equally good, and rounding then decides.
The sums are therefore taken in the order in which `ruptures.KernelCPD` takes them, which gives
its cuts in those cases too.
"""

import numpy as np

from sector_xi.arrays import Floats, Ints


def stretch_starts(values: Floats, least: int, penalty: float) -> list[int]:
    """Where each stretch but the first begins.

    The cuts minimise the squared deviations from each stretch's mean, plus `penalty` for each
    stretch. No stretch is shorter than `least`.
    """
    last_cut = _last_cuts(values, least, penalty)
    starts: list[int] = []
    end = len(values)
    while end := int(last_cut[end]):
        starts.append(end)
    return starts[::-1]


def _last_cuts(values: Floats, least: int, penalty: float) -> Ints:
    """For each `end`, the last cut of the best way to cut the first `end` values."""
    squares = np.r_[0.0, np.cumsum(values * values)]
    last_cut = np.zeros(len(squares), np.int64)
    best = np.r_[0.0, np.full(len(values), np.inf)]
    # By cut, for the stretch from there to `end`.
    squared_sum = np.zeros(len(values))
    lengths = np.arange(len(values), 0, -1)
    earliest = 0
    for end, newest in enumerate(values, 1):
        products = (values[earliest:end] * newest)[::-1].cumsum()[::-1]
        squared_sum[earliest:end] += 2 * products - newest * newest
        cuts = slice(earliest, end - least + 1)
        if cuts.start >= cuts.stop:
            continue
        explained = squared_sum[cuts] / lengths[len(values) - end :][cuts]
        cost = best[cuts] + (squares[end] - squares[cuts] - explained)
        chosen = int((cost + penalty).argmin())
        best[end] = cost[chosen] + penalty
        last_cut[end] = earliest + chosen
        # A cut that is a whole penalty behind is given up.
        earliest += min(chosen, int((cost < best[end]).argmax()))
    return last_cut
