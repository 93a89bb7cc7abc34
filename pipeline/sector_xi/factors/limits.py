"""Bound one return's influence on an estimate. Arrays hold a row for each stock.

A Gaussian fit has no such bound: one false -50% in 1,000 days halves a stock's later surprises.
"""

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.record.usual import MEAN_TO_DEVIATION

_LARGEST_SHARE_IGNORED = 0.005


def usual_moves(residuals: Floats) -> Floats:
    """Each row's mean size without its largest 0.5%, scaled to a standard deviation."""
    sizes = np.abs(residuals)
    is_missing = np.isnan(sizes)
    np.copyto(sizes, 0.0, where=is_missing)
    counts = sizes.shape[1] - np.count_nonzero(is_missing, axis=1)
    ignored = np.ceil(_LARGEST_SHARE_IGNORED * counts).astype(int)
    most = int(np.ceil(_LARGEST_SHARE_IGNORED * sizes.shape[1]))
    sizes.partition(-most, axis=1)
    largest = np.sort(sizes[:, -most:], axis=1)
    largest[np.arange(most, 0, -1) <= ignored[:, None]] = 0.0
    total = sizes[:, :-most].sum(axis=1) + largest.sum(axis=1)
    return np.asarray(MEAN_TO_DEVIATION * total / np.maximum(counts - ignored, 1))


def residual_limits(residuals: Floats, fit_limit: float) -> Floats:
    """For each row, the largest size that enters an estimate; NaN where any does."""
    if fit_limit == np.inf:
        return np.full(len(residuals), np.nan)
    usual = usual_moves(residuals)
    return np.where(usual > 0, fit_limit * usual, np.nan)


def within(residuals: Floats, limits: Floats) -> Floats:
    """With NaN for those beyond their row's limit."""
    return np.where(np.abs(residuals) > limits[:, None], np.nan, residuals)


def clipped(residuals: Floats, limits: Floats) -> Floats:
    """With those beyond their row's limit taken at that limit."""
    largest = np.nan_to_num(limits, nan=np.inf)[:, None]
    return residuals.clip(-largest, largest)


def without_extremes(residuals: Floats, fit_limit: float) -> Floats:
    """With NaN for those of more than `fit_limit` times their row's usual move."""
    return within(residuals, residual_limits(residuals, fit_limit))
