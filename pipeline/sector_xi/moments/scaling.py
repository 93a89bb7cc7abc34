"""Each column's location and scale: given, from the sample, or by Huber's method."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.moments import huber
from sector_xi.moments.observations import LEAST_ROWS, Data, Observations, check_choice

ScaleMethod = Literal["sample", "huber", "huber-cv"]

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


@dataclass(frozen=True)
class Scaling:
    location: Floats
    deviation: Floats
    sums: PowerSums

    def standardise(self, data: Observations, columns: slice = slice(None)) -> Floats:
        return (data.values[:, columns] - self.location[columns]) / self.deviation[columns]


def scale_columns(
    data: Observations,
    m: int = 2,
    method: ScaleMethod = "sample",
    location: Data | None = None,
    variance: Data | None = None,
    seed: int = 0,
) -> Scaling:
    """Estimate whichever of location and variance is not given, and refuse unusable columns."""
    check_choice(method, "method", get_args(ScaleMethod))
    centre = None if location is None else data.vector(location, "location")
    sums = power_sums(data.values, m, centre)
    data.refuse(np.isneginf(sums.lowest) | np.isposinf(sums.highest), "an infinite value")
    least = LEAST_ROWS if location is None or variance is None else 1
    data.refuse(sums.observed < least, f"too few rows; at least {least} values are needed")
    if least > 1:
        rounding = 8 * np.spacing(np.abs(sums.highest))
        data.refuse(sums.highest - sums.lowest <= rounding, "constant, so it has no kurtosis")

    if method != "sample" and centre is None:
        means = [huber.row_means(data.values[:, part].T, method, seed) for part in data.chunks()]
        sums = power_sums(data.values, m, np.concatenate(means))
    if variance is not None:
        deviation = np.sqrt(data.vector(variance, "variance", positive=True))
    elif method == "sample":
        deviation = sums.reach * np.sqrt(sums.squares / sums.observed)
    else:
        deviation = np.empty(data.p)
        for part in data.chunks():
            squares = ((data.values[:, part] - sums.centre[part]) / sums.reach[part]) ** 2
            deviation[part] = np.sqrt(np.abs(huber.row_means(squares.T, method, seed)))
        data.refuse(deviation < 1e-7, "constant but for a few values, so its Huber variance is 0")
        deviation *= sums.reach
    return Scaling(sums.centre, deviation, sums)


def power_sums(values: Floats, m: int, centre: Floats | None = None) -> PowerSums:
    """Sums about `centre`, or about the column means, scaled so that no power overflows."""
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
