"""How exactly a delivered return is known, given the rounding of the numbers behind it.

Precision is counted in binary places: a return of precision `k` is off by at most `2**-k`.
"""

import numpy as np
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Ints

Precision = NDArray[np.int8]

FINEST = 16
"""Re-adjusting a price history moves returns in the sixth decimal, however many are written."""
NO_PRECISION = np.int8(0)
"""That of a missing return."""
_SAMPLE_ROWS = 200
_MOST_DECIMALS = 6
# A price such as 10.5 was most likely rounded to cents.
_CENTS = 2
_ENOUGH_TO_JUDGE = 20


def rounding_error(values: Floats) -> Floats:
    """For each column, half a step of its last decimal; zero where it is not rounded."""
    return rounding_of_sample(values[rows_to_judge(len(values))])


def rows_to_judge(length: int) -> Ints:
    """Rows from all over a table, and then its last ones."""
    rows = np.arange(length)
    return np.concatenate([rows[:: max(1, length // _SAMPLE_ROWS)], rows[-20:]])


def rounding_of_sample(sample: Floats) -> Floats:
    """As `rounding_error`, from a table's `rows_to_judge`."""

    def has_more_than(decimals: int) -> NDArray[np.bool_]:
        scaled = sample * 10.0**decimals
        # The relative term allows for numbers that were kept in single precision.
        return np.asarray(np.abs(scaled - np.rint(scaled)) > 1e-6 + 1.2e-7 * np.abs(scaled))

    error = np.zeros(sample.shape[1])
    for decimals in range(_MOST_DECIMALS, _CENTS - 1, -1):
        error[~has_more_than(decimals).any(axis=0)] = 0.5 * 10.0**-decimals
    for decimals in (1, 0):
        is_coarse = ~has_more_than(decimals).any(axis=0)
        is_varied = (np.abs(np.diff(sample, axis=0)) > 0).sum(axis=0) >= _ENOUGH_TO_JUDGE
        error[is_coarse & is_varied] = 0.5 * 10.0**-decimals
    error[~(np.abs(sample) > 0).any(axis=0)] = 0.0
    return error


def largest_error(precision: Precision) -> Floats:
    """The most by which returns of this precision can be off."""
    return np.asarray(np.exp2(-precision.astype(float)))
