"""Each column's location and scale: given, from the sample, or by Huber's method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.errors import check_choice
from sector_xi.moments.observations import Data, Observations

Tuning = Literal["huber", "huber-cv"]
ScaleMethod = Literal["sample", Tuning]

_LEAST_ROWS = 4
# Below this numpy is done in hundredths of a second, and numba takes half a second to start.
_CELLS_WORTH_COMPILING = 1_000_000
_ALL = slice(None)


@dataclass(frozen=True)
class Scaled(Observations):
    """Observations with each column's location, standard deviation and number of values."""

    location: Floats
    deviation: Floats
    observed: Floats

    def standardised(self, columns: slice | Ints = _ALL, rows: slice = _ALL) -> Floats:
        return (self.values[rows, columns] - self.location[columns]) / self.deviation[columns]


def scale_columns(
    data: Observations,
    method: ScaleMethod = "sample",
    location: Data | None = None,
    variance: Data | None = None,
    seed: int = 0,
) -> Scaled:
    """Estimate whichever of location and variance is not given, and refuse unusable columns."""
    check_choice(method, "method", get_args(ScaleMethod))
    observed, mean, spread = _sample_moments(data.values)
    data.refuse((observed > 0) & ~np.isfinite(spread), "an infinite value")
    least = _LEAST_ROWS if location is None or variance is None else 1
    data.refuse(observed < least, f"too few rows; at least {least} values are needed")
    if least > 1:
        data.refuse(spread <= (4 * np.spacing(mean)) ** 2, "constant, so it has no kurtosis")

    if location is not None:
        centre = data.vector(location, "location")
    elif method == "sample":
        centre = mean
    else:
        centre = np.hstack([huber_means(data.values.T[c], method, seed) for c in data.chunks()])
    if variance is not None:
        spread = data.vector(variance, "variance")
        data.refuse(spread <= 0, "variance is not positive")
    elif method == "sample":
        spread += (mean - centre) ** 2
    else:
        for part in data.chunks():
            squares = (data.values[:, part] - centre[part]) ** 2
            largest = np.nanmax(squares, axis=0)
            share = np.abs(huber_means((squares / largest).T, method, seed))
            spread[part] = np.where(share < 1e-14, 0.0, share * largest)
        data.refuse(spread == 0, "constant but for a few values, so its Huber variance is 0")
    return Scaled(data.values, data.rows, data.columns, centre, np.sqrt(spread), observed)


@np.errstate(all="ignore")
def _sample_moments(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's count, mean and variance, in one pass."""
    # Sums about one of the column's own values keep their digits, however large its mean.
    origin = np.fmax.reduce(values[:: 1 + len(values) // 8], axis=0)
    unseen = np.isnan(origin)
    origin[unseen] = np.fmax.reduce(values[:, unseen], axis=0)
    observed, total, squares = power_sums(values, origin, np.ones(len(origin)), 1)
    shift = total / observed
    return observed, origin + shift, squares / observed - shift**2


def power_sums(values: Floats, centre: Floats, scale: Floats, m: int) -> Floats:
    """By column, the count, `sum(d)` and `sum(d^2m)` of the observed `d = (y - centre) / scale`."""
    if values.size >= _CELLS_WORTH_COMPILING:
        from sector_xi.moments.kernels import sum_powers

        return sum_powers(values, centre, scale, m)
    missing = np.isnan(values)
    # In place, since fresh arrays would take longer than the arithmetic.
    d = values - centre
    d *= 1 / scale
    d[missing] = 0.0
    total = d.sum(axis=0)
    d *= d
    d **= m
    return np.array([len(values) - missing.sum(axis=0, dtype=np.int32), total, d.sum(axis=0)])


def huber_mean(y: Data, method: Tuning = "huber", *, seed: int = 0) -> pd.Series:
    """Estimate each column's mean in a way that resists heavy tails.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    method : {"huber", "huber-cv"}
        How `tau` is set. `"huber"` solves ``mean(min(r²/tau², 1)) = log(n)/n`` for the residuals
        `r`, and `"huber-cv"` takes five-fold cross-validation of the squared error.
    seed : int, default 0
        Draws the folds of `"huber-cv"`.

    Returns
    -------
    Series
        For each column, the `mu` that solves ``sum(clip(y - mu, -tau, tau)) = 0``.

    References
    ----------
    Sun, Zhou and Fan (2020). Adaptive Huber regression. Journal of the American Statistical
    Association 115, 254-265.

    Wang, Zheng, Zhou and Zhou (2021). A new principle for tuning-free Huber regression. Statistica
    Sinica 31, 2153-2177.

    Examples
    --------
    >>> print(f"{huber_mean([-1, 1] * 50 + [1000]).item():.1f}")  # the plain mean is 9.9
    0.1
    """
    check_choice(method, "method", get_args(Tuning))
    data = Observations.of(y, allow_prices=True)
    data.refuse(np.isinf(data.values).any(axis=0), "an infinite value")
    data.refuse((~np.isnan(data.values)).sum(axis=0) < _LEAST_ROWS, "too few rows")
    return pd.Series(huber_means(data.values.T, method, seed), data.columns)


def huber_means(series: Floats, method: str, seed: int) -> Floats:
    """The Huber mean of each row, skipping NaN."""
    from sector_xi.moments.kernels import huber_rows

    # Shuffled once, so that consecutive stretches are random folds.
    shuffled = series[:, np.random.default_rng(seed).permutation(series.shape[1])]
    return huber_rows(np.ascontiguousarray(shuffled), method == "huber-cv")
