"""The tails that columns share, and a test of whether that is all their tails."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.errors import InputError
from sector_xi.moments.constants import gaussian_theta
from sector_xi.moments.marginals import column_estimates
from sector_xi.moments.observations import CHUNK_CELLS, Data, Observations
from sector_xi.moments.result import EllipticityTest, MomentEstimate
from sector_xi.moments.scaling import Scaling, scale_columns

_MOST_PAIRS = 1000**2
_SMALLEST_GROUP = 50


def shared_theta(y: Data) -> MomentEstimate:
    """Estimate `theta_2` from products of different columns, which one column's jump cannot move.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation, and at least two columns. NaN marks a missing value.

    Returns
    -------
    MomentEstimate
        Its `leptokurtosis` is the part of the tails that the columns share.

    Notes
    -----
    For standardised elliptical columns with correlations `r` and leptokurtosis `kappa`,
    ``E(x_j² x_k²) = (1 + kappa)(1 + 2 r_jk²)`` where ``j != k``. Both sides are summed over
    all pairs, each on the rows that both columns have. With gaps and over 1,000 columns, the
    mean of ``r_jk²`` comes from a seeded sample of the pairs, in which every column takes part.

    Examples
    --------
    >>> from sector_xi import moments, simulate
    >>> y = simulate.student_t(5000, 40, df=12, seed=0).y  # true leptokurtosis 0.25
    >>> y[0, 0] = 100  # one wrong value
    >>> print(f"{shared_theta(y).leptokurtosis:.1f} {moments.mae(y).leptokurtosis:.0f}")
    0.3 19
    """
    return FourthMoments.of(y).shared_theta()


def ellipticity_test(y: Data) -> EllipticityTest:
    """Test whether single columns have heavier tails than an elliptical law allows.

    Parameters
    ----------
    y : array or DataFrame
        A row for each observation, and at least two columns. NaN marks a missing value.

    Returns
    -------
    EllipticityTest
        A small `pvalue` means that columns jump on their own.

    Notes
    -----
    On elliptical data `mae` and `shared_theta` estimate the same number. The `statistic` is the
    sum over rows of the difference between their terms, over a cautious standard error, and the
    test is one-sided. Rows must be independent. A single wrong value is no evidence, as it
    inflates the standard error as much as the difference.

    Examples
    --------
    >>> import numpy as np
    >>> from sector_xi import simulate
    >>> y = simulate.student_t(1000, 40, df=12, seed=0).y
    >>> jumps = np.where(np.random.default_rng(0).random(y.shape) < 1 / 63, 5, 1)
    >>> ellipticity_test(y).pvalue > 0.05, ellipticity_test(y * jumps).pvalue < 0.001
    (True, True)
    """
    return FourthMoments.of(y).ellipticity_test()


@dataclass(frozen=True)
class FourthMoments:
    """Sums over each row of the standardised data, from which both results follow."""

    columns: int
    observed: Floats
    own: Floats
    """`sum x_j⁴`."""
    cross: Floats
    """`sum x_j² x_k²` over different columns."""
    gaussian_cross: float
    """The mean of `1 + 2 r²` over pairs of columns, weighted by their common rows."""
    mae: float

    @classmethod
    def of(cls, y: Data) -> FourthMoments:
        data = Observations.of(y)
        scaling = scale_columns(data)
        is_complete = bool((scaling.sums.observed == data.n).all())
        is_wide = data.p > data.n
        observed, squares, own = np.zeros((3, data.n))
        smaller = min(data.n, data.p)
        gram = np.zeros((smaller, smaller) if is_complete else 0)
        step = max(1, min(smaller, CHUNK_CELLS // smaller))
        for first in range(0, max(data.n, data.p), step):
            part = slice(first, first + step)
            rows, columns = (slice(None), part) if is_wide else (part, slice(None))
            x, present = _standardised(data, scaling, rows, columns)
            if is_complete:
                gram += x @ x.T if is_wide else x.T @ x
            x *= x
            observed[rows] += present.sum(axis=1)
            squares[rows] += x.sum(axis=1)
            own[rows] += (x**2).sum(axis=1)

        cross = squares**2 - own
        if is_complete:
            # Products within one row are left out, which makes the squared correlations unbiased.
            products = float((gram**2).sum()) - data.p * data.n**2 - float(cross.sum())
            weight = float(data.p * (data.p - 1) * data.n * (data.n - 1))
        else:
            products, weight = _squared_correlations_with_gaps(data, scaling)
        if weight == 0:
            raise InputError("Shared tails need at least two columns with rows in common.")
        mae = float(column_estimates(scaling, 2).mean())
        return cls(data.p, observed, own, cross, 1 + 2 * (products / weight), mae)

    def shared_theta(self) -> MomentEstimate:
        pairs = float(self.observed @ (self.observed - 1))
        ratio = float(self.cross.sum()) / pairs / self.gaussian_cross
        value = ratio * gaussian_theta(2, self.columns)
        return MomentEstimate("shared", value, 2, len(self.own), self.columns)

    def ellipticity_test(self) -> EllipticityTest:
        paired = self.observed > 1
        shared = self.cross[paired] / self.gaussian_cross
        differences = ((self.observed - 1) * self.own / 3)[paired] - shared
        # What the correlations add to the products comes from rare rows, which a sample may lack.
        from_correlations = (1 - 1 / self.gaussian_cross) * shared
        spread = float(differences.var(ddof=1) + from_correlations.var(ddof=1))
        error = math.sqrt(spread / len(differences))
        statistic = float(differences.mean()) / error if error > 0 else 0.0
        return EllipticityTest(
            statistic,
            NormalDist().cdf(-statistic),
            MomentEstimate("mae", self.mae, 2, len(self.own), self.columns),
            self.shared_theta(),
        )


def _standardised(
    data: Observations, scaling: Scaling, rows: slice, columns: slice | Ints
) -> tuple[Floats, Mask]:
    """A part of the data with 0 for a missing value, and where it has a value."""
    x = (data.values[rows, columns] - scaling.location[columns]) / scaling.deviation[columns]
    missing = np.isnan(x)
    x[missing] = 0.0
    return x, ~missing


def _squared_correlations_with_gaps(data: Observations, scaling: Scaling) -> tuple[float, float]:
    """Over pairs of columns with `N` common rows, the sum of `N r²` and the sum of `N`."""
    weighted = 0.0
    weight = 0.0
    for columns in _groups_to_pair(data.p):
        products, squares, common = np.zeros((3, len(columns), len(columns)))
        step = max(1, CHUNK_CELLS // len(columns))
        for first in range(0, data.n, step):
            x, present = _standardised(data, scaling, slice(first, first + step), columns)
            products += x.T @ x
            x *= x
            squares += x.T @ x
            # Exact, since a chunk's counts are small, and twice as fast.
            ones = present.astype(np.float32)
            common += ones.T @ ones
        np.fill_diagonal(common, 0)
        usable = common > 1
        counts = common[usable]
        weighted += float(((products[usable] ** 2 - squares[usable]) / (counts - 1)).sum())
        weight += float(counts.sum())
    return weighted, weight


def _groups_to_pair(columns: int) -> list[Ints]:
    """All columns as one group; of too many, seeded groups whose pairs are a fair sample."""
    size = max(_MOST_PAIRS // columns, _SMALLEST_GROUP)
    shuffled = np.random.default_rng(0).permutation(columns)
    return [np.sort(group) for group in np.array_split(shuffled, math.ceil(columns / size))]
