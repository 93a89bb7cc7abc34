"""Correlations of the sectors' unsmoothed levels, with 90% intervals where those can be had.

An interval covers at least 90% in every design of `benchmarks/correlations.py`, and more in most.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask

METHODS = ("pearson", "spearman")
LEAST_DAYS = 10
COVERAGE = 0.9
# Real levels swing over years, and a shorter period can look sure by missing a swing.
LEAST_FOR_INTERVAL = 3750
_WIDEST_INTERVAL = 0.6  # A wider one reaches from a weak correlation to a strong one.
_STANDARD_ERRORS = 3.6  # To either side: what the most persistent designs need.
_AVERAGE_POINTS = 500
_BATCHES = 10  # With a hundred sectors, all windows' tables at once would fill much memory.
_STRETCHES = 12
_NEARLY_ONE = 0.9999


class Table(NamedTuple):
    """Sectors by sectors: the correlations, and their 90% intervals or NaN for none."""

    estimate: Floats
    low: Floats
    high: Floats


def with_intervals(levels: pd.DataFrame, method: str) -> Table:
    """Each pair on the days that both have, which for Spearman's are also the days ranked.

    The standard error of Fisher's z is how far half of those days strays from the whole, over
    twelve unbroken halves. Blocks as long as that keep the calm and the stress that last for
    months, which a bootstrap's short blocks break up. A pair has no interval if its days are too
    few, or if it would be too wide.
    """
    values = levels.to_numpy(dtype=float)
    observed = ~np.isnan(values)
    estimate, error = np.full((2, values.shape[1], values.shape[1]), np.nan)
    # Sectors with the same days are taken together, so without gaps there is one pass.
    groups: dict[bytes, list[int]] = {}
    for column, days in enumerate(observed.T):
        groups.setdefault(days.tobytes(), []).append(column)
    for first, second in combinations_with_replacement(groups.values(), 2):
        columns = np.union1d(first, second)
        shared = values[observed[:, first[0]] & observed[:, second[0]]][:, columns]
        if len(shared) >= LEAST_DAYS:
            shared = pd.DataFrame(shared).rank().to_numpy() if method == "spearman" else shared
            whole, spread = _whole_and_halves(shared)
            for rows, others in ((first, second), (second, first)):
                inside = np.ix_(columns.searchsorted(rows), columns.searchsorted(others))
                estimate[np.ix_(rows, others)] = whole[inside]
                error[np.ix_(rows, others)] = spread[inside]
    # So few halves agree by luck quite often, so no pair counts as surer than the median one.
    between = error[np.triu_indices_from(error, 1)]
    if np.isfinite(between).any():
        error = np.maximum(error, np.nanmedian(between))
    low = np.tanh(fisher_z(estimate) - _STANDARD_ERRORS * error)
    high = np.tanh(fisher_z(estimate) + _STANDARD_ERRORS * error)
    is_shown = high - low <= _WIDEST_INTERVAL
    return Table(estimate, np.where(is_shown, low, np.nan), np.where(is_shown, high, np.nan))


def average_correlation(levels: pd.DataFrame, window: int, method: str = "pearson") -> pd.Series:
    """The mean over pairs of the trailing correlation, at evenly spaced dates."""
    stops = np.arange(len(levels), window - 1, -max(1, len(levels) // _AVERAGE_POINTS))[::-1]
    windows = levels.to_numpy()[stops[:, None] + np.arange(-window, 0)]
    if method == "spearman":
        ranks = pd.DataFrame(windows.mT.reshape(-1, window)).rank(axis=1)
        windows = ranks.to_numpy().reshape(windows.mT.shape).mT
    first, second = np.triu_indices(levels.shape[1], 1)
    means = [
        pd.DataFrame(pairwise_pearson(some)[:, first, second]).mean(axis=1)
        for some in np.array_split(windows, _BATCHES)
    ]
    return pd.Series(np.concatenate(means), levels.index[stops - 1], dtype=float).dropna()


def fisher_z(correlations: Floats) -> Floats:
    """`artanh(r)`, kept finite."""
    return np.asarray(np.arctanh(np.clip(correlations, -_NEARLY_ONE, _NEARLY_ONE)))


def pairwise_pearson(values: Floats) -> Floats:
    """Correlations of the columns, each pair on the rows that both have. Samples may be stacked."""
    seen = ~np.isnan(values)
    x = np.where(seen, values, 0.0)
    seen_as_number = seen.astype(float)
    count = seen_as_number.mT @ seen_as_number
    sums = x.mT @ seen_as_number
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (x * x).mT @ seen_as_number - sums**2 / count
        result = (x.mT @ x - sums * sums.mT / count) / np.sqrt(variance * variance.mT)
    return np.where((count >= LEAST_DAYS) & np.isfinite(result), result, np.nan)


def correlations_of_stretches(values: Floats, chosen: Mask) -> Floats:
    """Cut the rows into equal stretches, and correlate each choice of them.

    `values` has no gaps. `chosen` has a row for each choice and a column for each stretch.
    """
    with_ones = np.column_stack([values - values.mean(axis=0), np.ones(len(values))])
    products = np.array([part.T @ part for part in np.array_split(with_ones, chosen.shape[1])])
    totals = np.tensordot(chosen.astype(float), products, 1)
    sums = totals[:, :-1, -1:]
    count = totals[:, -1:, -1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        covariance = totals[:, :-1, :-1] - sums * sums.mT / count
        scale = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))[:, :, None]
        return np.asarray(covariance / (scale * scale.mT))


def _whole_and_halves(values: Floats) -> tuple[Floats, Floats]:
    """The correlations, and the root mean square distance of the halves' Fisher z from theirs."""
    stretch = np.arange(_STRETCHES)
    halves = (stretch - stretch[:, None]) % _STRETCHES < _STRETCHES // 2
    found = correlations_of_stretches(values, np.vstack([np.ones(_STRETCHES, bool), halves]))
    z = fisher_z(found)
    spread = np.sqrt(np.mean((z[1:] - z[0]) ** 2, axis=0))
    return found[0], spread if len(values) >= LEAST_FOR_INTERVAL else spread * np.nan
