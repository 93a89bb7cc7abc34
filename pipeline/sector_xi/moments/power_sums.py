"""The column statistics behind the MAE, scaled so that no power overflows."""

from typing import NamedTuple

import numpy as np

from sector_xi.arrays import Floats

# Below this numpy is done in hundredths of a second, and numba takes half a second to start.
_CELLS_WORTH_COMPILING = 1_000_000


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
    if values.size >= _CELLS_WORTH_COMPILING:
        from sector_xi.moments.power_kernel import sum_columns

        return PowerSums(*sum_columns(values, m, centre))
    observed = np.count_nonzero(~np.isnan(values), axis=0).astype(float)
    lowest = np.fmin.reduce(values, axis=0, initial=np.inf)
    highest = np.fmax.reduce(values, axis=0, initial=-np.inf)
    # Empty, constant and infinite columns are the caller's to refuse, by name.
    with np.errstate(all="ignore"):
        centre = np.nansum(values, axis=0) / observed if centre is None else centre
        reach = np.maximum(highest - centre, centre - lowest)
        squares = np.fmax(((values - centre) / reach) ** 2, 0.0)
    sums = squares.sum(axis=0), (squares**m).sum(axis=0)
    return PowerSums(observed, lowest, highest, centre, reach, *sums)
