"""Change points in the daily series behind `theta_{m,t}`."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sector_xi.arrays import Floats, Ints
from sector_xi.errors import InputError
from sector_xi.moments.observations import check_whole
from sector_xi.tables import as_frame, as_numbers, oldest_first

# Longer series are searched as means of a few days: the search is quadratic at worst.
_MOST_POINTS = 1200
_NOISE_DAYS = 20


def change_points(
    daily: pd.Series | ArrayLike, *, min_size: int = 30, penalty: float = 3.0
) -> pd.DataFrame:
    """Find where a series moves to another level for a long time.

    Parameters
    ----------
    daily : Series or array
        One value for each day, such as those of `daily_theta`.
    min_size : int, default 30
        The fewest days between two changes.
    penalty : float, default 3
        A higher one finds fewer changes.

    Returns
    -------
    DataFrame
        A row for each change: `start`, the first label after it, and the medians `before` and
        `after`.

    Notes
    -----
    The search is PELT (pruned exact linear time) on the ranks, so that the tails do not matter. A
    change must save ``penalty * log(n)`` times the ranks' long-run variance, which allows for
    dependence over a few weeks. On `daily_theta` it therefore finds volatility regimes, not changes
    in the tails: under a stationary common GARCH(0.08, 0.90) it reports one in most series of 1,000
    days.

    References
    ----------
    Killick, Fearnhead and Eckley (2012). Optimal detection of changepoints with a linear
    computational cost. Journal of the American Statistical Association 107, 1590-1598.

    Examples
    --------
    >>> change_points([1.0] * 100 + [3.0] * 100)
       start  before  after
    0    100     1.0    3.0
    """
    table = as_numbers(as_frame(daily, "daily"), "daily")
    if table.shape[1] > 1:
        raise InputError("daily must be one series; daily_theta(y) makes it from a table.")
    min_size = check_whole(min_size, "min_size", 2)
    if not penalty > 0:
        raise InputError(f"penalty must be positive, not {penalty!r}.")
    series = table.iloc[:, 0] if table.shape[1] else pd.Series(dtype=float)
    series = oldest_first(series, "daily").dropna()
    n, starts = len(series), []
    step = max(1, math.ceil(n / _MOST_POINTS))
    points = max(2, math.ceil(min_size / step))
    if n // step >= 2 * points and series.nunique() > 1:
        ranks = series.rank().to_numpy()
        ranks = (ranks - ranks.mean()) / ranks.std()
        least_saving = penalty * math.log(n) * _long_run_variance(ranks) / step
        starts = [cut * step for cut in stretch_starts(_means(ranks, step), points, least_saving)]
    medians = [np.median(part) for part in np.split(series.to_numpy(), starts)] if n else []
    return pd.DataFrame(
        {"start": series.index[starts], "before": medians[:-1], "after": medians[1:]}
    )


def _means(values: Floats, step: int) -> Floats:
    return np.asarray(values[: len(values) // step * step].reshape(-1, step).mean(axis=1))


def _long_run_variance(ranks: Floats) -> float:
    """From differences of neighbouring means, which a few shifts barely inflate."""
    days = max(1, min(_NOISE_DAYS, len(ranks) // 20))
    return max(1.0, days * float(np.mean(np.diff(_means(ranks, days)) ** 2)) / 2)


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
    """For each `end`, the last cut of the best way to cut the first `end` values.

    Where values repeat, several cuts can be equally good, and rounding decides. The sums are
    taken in the order of `ruptures.KernelCPD`, which gives its cuts then too.
    """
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
