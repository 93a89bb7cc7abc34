"""The marginal estimator with its interval, and the marginal aggregation estimator (MAE)."""

import math
from collections.abc import Hashable
from statistics import NormalDist

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.moments.constants import from_log, log_c
from sector_xi.moments.observations import Data, Observations, check_fraction, check_whole
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import Method, Scaling, scale_columns


def mae(
    y: Data,
    m: int = 2,
    *,
    method: Method = "sample",
    location: Data | None = None,
    variance: Data | None = None,
    seed: int = 0,
) -> MomentEstimate:
    """The mean over columns of `mean((y - mu)^2m) / (sigma^2m c(m, 1))`.

    `location` and `variance` are estimated by `method` unless given. Each column uses the rows
    that it has. `seed` draws the folds of `"huber-cv"`.
    """
    data, m = Observations.of(y), check_whole(m, "m")
    parts = column_estimates(scale_columns(data, m, method, location, variance, seed), m)
    labelled = pd.Series(parts, data.columns)
    return MomentEstimate("mae", float(parts.mean()), m, data.n, data.p, parts=labelled)


def marginal(
    y: Data,
    column: Hashable = 0,
    m: int = 2,
    *,
    confidence: float = 0.95,
    method: Method = "sample",
    location: Data | None = None,
    variance: Data | None = None,
    seed: int = 0,
) -> MomentEstimate:
    """The estimate from one column, `± q sqrt((c_2m / c_m² theta_2m - theta_m²) / n)`.

    The thetas under the root are MAEs over all columns. The interval treats the location and
    variance as known.
    """
    data, m = Observations.of(y), check_whole(m, "m")
    check_fraction(confidence, "confidence")
    [position] = data.positions([column], "column")
    scaling = scale_columns(data, m, method, location, variance, seed)
    parts = column_estimates(scaling, m)
    doubled = scale_columns(data, 2 * m, "sample", scaling.location, scaling.deviation**2)
    logs = _log_moments(doubled, 2 * m) - 2 * log_c(m, 1, data.p)
    second_moment = from_log(float(np.logaddexp.reduce(logs)) - math.log(data.p), m)
    rows = int(scaling.sums.observed[position])
    error = math.sqrt(max(second_moment - parts.mean() ** 2, 0) / rows)
    value, reach = float(parts[position]), NormalDist().inv_cdf(0.5 + confidence / 2) * error
    return MomentEstimate("marginal", value, m, rows, data.p, error, (value - reach, value + reach))


def column_estimates(scaling: Scaling, m: int) -> Floats:
    logs = _log_moments(scaling, m) - log_c(m, 1, len(scaling.location))
    from_log(float(logs.max()), m)
    return np.exp(logs)


def _log_moments(scaling: Scaling, m: int) -> Floats:
    """`log mean(((y - mu) / sigma)^2m)` for each column."""
    sums = scaling.sums
    with np.errstate(divide="ignore"):
        logs = np.log(sums.powers / sums.observed) + 2 * m * np.log(sums.reach / scaling.deviation)
    return np.asarray(logs)
