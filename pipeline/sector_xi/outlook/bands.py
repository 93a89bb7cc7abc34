"""Bands around a forecast that keep their coverage as its errors change."""

from bisect import bisect_right

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.outlook.averages import delayed, weighted_mean

COVERAGE = 0.8

_TAIL = (1 - COVERAGE) / 2
_ERROR_HALF_LIFE = 63
_LEAST_ERRORS = 8
# The half-width of an 80% band on Gaussian errors, in mean absolute errors.
_GAUSSIAN_WIDTH = 1.6
_LEAST_WIDTH = 0.3
_STEP = 0.024
_LEAST_ERROR_SIZE = 1e-6


def error_bands(errors: Floats, horizon: int) -> tuple[Floats, Floats]:
    """The 10% and 90% points of each forecast's error, from errors known when it was made.

    `errors` is dates by sectors, and a row becomes known `horizon` rows later. Each side is a
    width times the sector's recent mean absolute error. The widths are shared by all sectors,
    and take a step whenever more or fewer than a tenth of them fall outside.
    """
    size = np.maximum(weighted_mean(np.abs(errors), _ERROR_HALF_LIFE), _LEAST_ERROR_SIZE)
    size[(~np.isnan(errors)).cumsum(axis=0) < _LEAST_ERRORS] = np.nan
    size = delayed(size, horizon)
    scaled = errors / size
    return -_widths(-scaled, horizon) * size, _widths(scaled, horizon) * size


def _widths(scaled: Floats, horizon: int) -> Floats:
    """For the upper side, as a column."""
    counts = (~np.isnan(scaled)).sum(axis=1).tolist()
    widths = [_GAUSSIAN_WIDTH] * horizon
    # Sorting puts NaN last. On rows this short, plain lists are far quicker than arrays.
    for row, errors in enumerate(np.sort(scaled[:-horizon]).tolist()):
        width, count = widths[-1], counts[row]
        if count:
            beyond = 1 - bisect_right(errors, widths[row], hi=count) / count
            width = max(_LEAST_WIDTH, width + _STEP * (beyond - _TAIL))
        widths.append(width)
    return np.array(widths)[:, None]
