"""Correlations of the sectors' unsmoothed levels, with block-bootstrap uncertainty."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints

METHODS = ("pearson", "spearman")
LEAST_DAYS = 10
_SIGNIFICANCE = 0.05
_AVERAGE_POINTS = 500


class Interval(NamedTuple):
    low: Floats
    high: Floats


def correlation(levels: pd.DataFrame, method: str = "pearson") -> pd.DataFrame:
    """Each pair on the days that both have."""
    return levels.corr("spearman" if method == "spearman" else "pearson", min_periods=LEAST_DAYS)


def intervals(levels: pd.DataFrame, draws: int) -> dict[str, Interval]:
    """The 95% percentile intervals of the Pearson and of the Spearman correlations."""
    values = np.ascontiguousarray((levels - levels.mean()).to_numpy().T)
    observed, order = ~np.isnan(values), np.argsort(values, axis=1)
    position = np.argsort(order, axis=1) + len(levels) * np.arange(len(values))[:, None]
    complete, samples = bool(observed.all()), []
    for rows in _resamples(len(levels), draws):
        # A resample is a count for each day, so ranks follow from the one sort above.
        # They are doubled to stay whole, since whole numbers add up much faster.
        counts = np.bincount(rows, minlength=len(levels))
        sorted_counts = counts.take(order)
        ranks = (2 * sorted_counts.cumsum(axis=1) - sorted_counts).take(position).astype(float)
        ranks = ranks if complete else np.where(observed, ranks, np.nan)
        samples.append([_pearson(x, counts.astype(float), complete) for x in (values, ranks)])
    # A pair with few days in common has none in some resamples, and then gets no interval.
    low, high = np.quantile(samples, [_SIGNIFICANCE / 2, 1 - _SIGNIFICANCE / 2], axis=0)
    return dict(zip(METHODS, map(Interval, low, high), strict=True))


def average_correlation(levels: pd.DataFrame, window: int) -> pd.Series:
    """The mean over pairs of the trailing Pearson correlation, at evenly spaced dates."""
    values, pairs = levels.to_numpy().T, np.triu_indices(levels.shape[1], 1)
    stops = range(len(levels), window - 1, -max(1, len(levels) // _AVERAGE_POINTS))[::-1]
    means = []
    for stop in stops:
        each = _pearson(values[:, stop - window : stop], np.ones(window))[pairs]
        means.append(np.nan if np.isnan(each).all() else np.nanmean(each))
    return pd.Series(means, levels.index[[stop - 1 for stop in stops]], dtype=float)


def changed_pairs(levels: pd.DataFrame, recent: int, draws: int) -> pd.DataFrame:
    """Each pair's correlation in the last `recent` rows against the rows before, by evidence.

    Resampling all rows together shows how far the two would differ if nothing had changed.
    `p_value` is the chance that *any* pair would move as far (Westfall and Young's max-T), which
    corrects for the number of pairs and for their dependence.
    """
    values, pairs = levels.to_numpy().T, np.triu_indices(levels.shape[1], 1)
    complete = not np.isnan(values).any()

    def halves(rows: Ints) -> Floats:
        parts = (rows[:-recent], rows[-recent:])
        return np.array([_pearson(values[:, p], np.ones(len(p)), complete)[pairs] for p in parts])

    def shift(both: Floats) -> Floats:
        z = np.arctanh(np.clip(both, -0.9999, 0.9999))
        return np.asarray(z[1] - z[0])

    actual = halves(np.arange(len(levels)))
    chance = np.nan_to_num([shift(halves(rows)) for rows in _resamples(len(levels), draws)])
    spread = np.maximum(np.sqrt(np.mean(chance**2, axis=0)), 1e-9)
    evidence, largest = np.abs(shift(actual)) / spread, np.abs(chance / spread).max(axis=1)
    table = pd.DataFrame(
        {
            "first": levels.columns[pairs[0]],
            "second": levels.columns[pairs[1]],
            "before": actual[0],
            "now": actual[1],
            "change": actual[1] - actual[0],
            "p_value": (1 + (largest[:, None] >= evidence).sum(axis=0)) / (1 + draws),
        }
    ).dropna()
    table["beyond_noise"] = table["p_value"] <= _SIGNIFICANCE
    ranked = table.assign(size=table["change"].abs())
    return table.loc[ranked.sort_values(["beyond_noise", "size"], ascending=False).index]


def block_length(days: int) -> int:
    """The mean block; it grows with the sample, since calm and stress last for months."""
    return max(2, round(days**0.5 / 2))


def _resamples(days: int, draws: int) -> Iterator[Ints]:
    from arch.bootstrap import StationaryBootstrap

    bootstrap = StationaryBootstrap(block_length(days), np.arange(days), seed=0)
    return (np.asarray(bootstrap.update_indices()) for _ in range(draws))


def _pearson(values: Floats, weights: Floats, complete: bool = False) -> Floats:
    """Weighted correlations of the rows, each pair on the columns that both have."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if complete:
            sums, total = values @ weights, weights.sum()
            covariance = (values * weights) @ values.T - np.outer(sums, sums) / total
            scale = np.sqrt(np.diag(covariance))
            return np.asarray(
                covariance / np.outer(scale, scale) + (0 if total >= LEAST_DAYS else np.nan)
            )
        seen, x = (~np.isnan(values)).astype(float), np.nan_to_num(values)
        weighted = x * weights
        count, sums = (seen * weights) @ seen.T, weighted @ seen.T
        variance = (weighted * x) @ seen.T - sums**2 / count
        result = (weighted @ x.T - sums * sums.T / count) / np.sqrt(variance * variance.T)
    return np.where(count >= LEAST_DAYS, result, np.nan)
