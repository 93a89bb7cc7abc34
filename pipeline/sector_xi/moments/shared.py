"""The tails that columns share, and a test of whether that is all their tails."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.moments.constants import gaussian_theta
from sector_xi.moments.marginals import column_estimates
from sector_xi.moments.observations import CHUNK_CELLS, Data, Observations
from sector_xi.moments.result import EllipticityTest, MomentEstimate
from sector_xi.moments.scaling import scale_columns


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
    ``E(x_j² x_k²) = (1 + kappa)(1 + 2 r_jk²)`` where ``j != k``. Both sides are averaged over
    all pairs. The mean of ``r_jk²`` comes from the smaller of ``x'x`` and ``xx'``, and no larger
    matrix is formed.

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
    """The mean of `1 + 2 r²` over pairs of columns."""
    mae: float

    @classmethod
    def of(cls, y: Data) -> FourthMoments:
        data = Observations.of(y)
        scaling = scale_columns(data)
        observed, squares, own = np.zeros((3, data.n))
        smaller = min(data.n, data.p)
        gram, overlap = np.zeros((2, smaller, smaller))
        step, is_wide = max(1, min(smaller, CHUNK_CELLS // smaller)), data.p > data.n
        for first in range(0, max(data.n, data.p), step):
            part, whole = slice(first, first + step), slice(None)
            rows, columns = (whole, part) if is_wide else (part, whole)
            x = (data.values[rows, columns] - scaling.location[columns]) / scaling.deviation[
                columns
            ]
            present = (~np.isnan(x)).astype(float)
            x = np.nan_to_num(x)
            observed[rows] += present.sum(axis=1)
            squares[rows] += (x * x).sum(axis=1)
            own[rows] += ((x * x) ** 2).sum(axis=1)
            gram += x @ x.T if is_wide else x.T @ x
            overlap += present @ present.T if is_wide else present.T @ present

        cross = squares**2 - own
        # Each column's sum of squares is its number of values, so one diagonal serves both.
        diagonal = float((scaling.sums.observed.astype(float) ** 2).sum())
        row_pairs = float((overlap**2).sum()) - diagonal - float(observed @ (observed - 1))
        if row_pairs < 1:
            raise InputError("Shared tails need at least two columns with rows in common.")
        # Products within one row are left out, which makes the squared correlations unbiased.
        squared_correlation = (float((gram**2).sum()) - diagonal - float(cross.sum())) / row_pairs
        mae = float(column_estimates(scaling, 2).mean())
        return cls(data.p, observed, own, cross, 1 + 2 * squared_correlation, mae)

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
