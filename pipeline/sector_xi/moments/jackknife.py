"""The row jackknife of the MAE, from power sums."""

from __future__ import annotations

import math
import warnings

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.moments.constants import log_c
from sector_xi.moments.marginals import column_estimates
from sector_xi.moments.observations import Data, Observations, check_fraction, check_whole
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import scale_columns

# Past this share of a column's sum, subtracting a row from it loses too many digits.
_DOMINANT = 0.999


class FewRowsWarning(UserWarning):
    """A few rows carry the estimate, so no interval can be trusted."""


def jackknife_mae(y: Data, m: int = 2, *, confidence: float = 0.95) -> MomentEstimate:
    """Estimate `theta_m` by the MAE less its bias of order `1/n`, with an interval.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation and a column for each variable. NaN marks a missing value.
    m : int, default 2
        The order: `theta_m` is a moment of order `2m`.
    confidence : float, default 0.95
        The level of the interval.

    Returns
    -------
    MomentEstimate
        With `standard_error` and `interval`. Where a few rows carry the estimate it has `warnings`,
        and a `FewRowsWarning` is issued.

    Notes
    -----
    The estimate is ``n MAE - (n - 1) mean_i(MAE without row i)``, the means and variances being
    estimated again each time. It takes O(np) operations. Rows must be independent; columns need not
    be.

    Examples
    --------
    >>> from sector_xi import simulate
    >>> y = simulate.gaussian(500, 20, seed=0).y  # true theta_2: 1.1
    >>> low, high = jackknife_mae(y).interval
    >>> low < 1.1 < high
    True
    """
    from scipy.special import stdtrit

    data, m = Observations.of(y), check_whole(m, "m")
    check_fraction(confidence, "confidence")
    scaling = scale_columns(data, m)
    full = column_estimates(scaling, m)
    left_out, weight, seen = np.zeros(data.n), np.zeros(data.n), np.zeros(data.n, dtype=bool)
    bias, degenerate = 0.0, np.zeros(data.p, dtype=bool)
    for part in data.chunks():
        x = (data.values[:, part] - scaling.location[part]) / scaling.sums.reach[part]
        observed = ~np.isnan(x)
        x = np.where(observed, x, 0.0)
        powers = (x * x) ** m
        shares = powers / powers.sum(axis=0)
        change = np.where(observed, _leave_one_out(x, observed, shares, m, data.p) - full[part], 0)
        degenerate[part] = np.isnan(change).any(axis=0)
        left_out += change.sum(axis=1) / data.p
        # Each column's bias follows its own count of rows.
        bias += float(change.sum(axis=0) @ (1 - 1 / observed.sum(axis=0))) / data.p
        weight += shares @ (full[part] / full.max())
        seen |= observed.any(axis=1)
    data.refuse(degenerate, "constant once a row is left out")

    n = int(seen.sum())
    value, error = float(full.mean()) - bias, math.sqrt((n - 1) * left_out[seen].var())
    if not math.isfinite(value + error):
        raise InputError(f"m = {m} is too large for a jackknife of this data.")
    reach = float(stdtrit(n - 1, 0.5 + confidence / 2)) * error
    cautions = _few_rows(weight[seen])
    for caution in cautions:
        warnings.warn(caution, FewRowsWarning, stacklevel=2)
    interval = (value - reach, value + reach)
    return MomentEstimate("jackknife mae", value, m, n, data.p, error, interval, cautions)


def _leave_one_out(x: Floats, observed: np.ndarray, shares: Floats, m: int, p: int) -> Floats:
    """Each column's marginal estimate without each row; `x` is centred, and 0 where missing."""
    rest = observed.sum(axis=0) - 1.0
    shift = x / rest
    # Horner's rule for sum((x + shift)^2m) over all rows, by the binomial theorem.
    total, power = np.broadcast_to(rest + 1, x.shape).copy(), np.ones_like(x)
    for order in range(1, 2 * m + 1):
        power *= x
        total = total * shift + float(math.comb(2 * m, order)) * power.sum(axis=0)
    own = (x + shift) ** 2
    moment = (total - own**m) / rest
    variance = ((x * x).sum(axis=0) + (rest + 1) * shift**2 - own) / rest
    for row, column in zip(*np.nonzero(shares > _DOMINANT), strict=True):
        others = x[observed[:, column] & (np.arange(len(x)) != row), column]
        squares = (others - others.mean()) ** 2
        squares /= squares.max() if np.ptp(others) > 0 else np.nan
        moment[row, column], variance[row, column] = np.mean(squares**m), squares.mean()
    estimates: Floats = np.exp(np.log(moment) - m * np.log(variance) - log_c(m, 1, p))
    return estimates


def _few_rows(weight: Floats) -> tuple[str, ...]:
    n = len(weight)
    effective = weight.sum() ** 2 / (weight**2).sum()
    if effective >= max(min(20, n / 4), n / 20):
        return ()
    top = np.sort(weight)[-3:].sum() / weight.sum()
    return (
        f"A few rows carry the estimate: 3 of {n} make up {top:.0%} of it. "
        "The interval is too narrow, and the estimate is probably too low.",
    )
