"""Each column's location and scale: given, from the sample, or by Huber's method."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.moments import huber
from sector_xi.moments.observations import LEAST_ROWS, Data, Observations, check_choice
from sector_xi.moments.power_sums import PowerSums, power_sums

ScaleMethod = Literal["sample", "huber", "huber-cv"]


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
