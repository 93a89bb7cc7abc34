"""The tails that columns share, and a test of whether that is all their tails."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.errors import InputError
from sector_xi.moments.marginals import column_estimates
from sector_xi.moments.observations import CHUNK_CELLS, Data, Observations
from sector_xi.moments.result import MomentEstimate
from sector_xi.moments.scaling import Scaled, scale_columns
from sector_xi.moments.theory import gaussian_theta
from sector_xi.results import Result, Summary, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PAIRS = 1000**2
_SMALLEST_GROUP = 50


@dataclass(frozen=True, repr=False)
class EllipticityTest(Result):
    """What `ellipticity_test` returns. A small `pvalue` means that columns jump on their own."""

    statistic: float
    pvalue: float
    mae: MomentEstimate
    shared: MomentEstimate

    def __repr__(self) -> str:
        return f"<EllipticityTest: statistic = {self.statistic:.3g}, pvalue = {self.pvalue:.3g}>"

    def summary(self) -> Summary:
        """The test, and the two leptokurtoses that it compares."""
        facts = {
            "Statistic": f"{self.statistic:.3g}",
            "p-value": f"{self.pvalue:.3g}",
            "Leptokurtosis of single columns": f"{self.mae.leptokurtosis:.3g}",
            "Leptokurtosis that they share": f"{self.shared.leptokurtosis:.3g}",
        }
        return Summary("Test of ellipticity", facts)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the two leptokurtoses as bars, which are equally long for elliptical data."""
        ax = axes(ax)
        lengths = [self.shared.leptokurtosis, self.mae.leptokurtosis]
        bars = ax.barh(["Shared", "Single columns"], lengths, color="lightsteelblue")
        ax.bar_label(bars, fmt="%.3g", padding=3)
        ax.axvline(0, color="grey", linestyle="--")
        ax.margins(x=0.1)
        ax.set_xlabel("Leptokurtosis (0 is Gaussian)")
        ax.set_title(f"Test of ellipticity: p-value {self.pvalue:.3g}")
        return ax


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
    return ellipticity_test(y).shared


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
    data = scale_columns(Observations.of(y))
    observed, own, cross, gaussian_cross = _fourth_moments(data)
    ratio = float(cross.sum() / (observed @ (observed - 1))) / gaussian_cross
    shared = MomentEstimate("shared", ratio * gaussian_theta(2, data.p), 2, data.n, data.p)
    mae = MomentEstimate("mae", float(column_estimates(data, 2).mean()), 2, data.n, data.p)

    paired = observed > 1
    shared_terms = cross[paired] / gaussian_cross
    differences = ((observed - 1) * own / 3)[paired] - shared_terms
    # What the correlations add to the products comes from rare rows, which a sample may lack.
    from_correlations = (1 - 1 / gaussian_cross) * shared_terms
    spread = differences.var(ddof=1) + from_correlations.var(ddof=1)
    statistic = float(differences.mean() / np.sqrt(spread / paired.sum())) if spread > 0 else 0.0
    return EllipticityTest(statistic, NormalDist().cdf(-statistic), mae, shared)


def _fourth_moments(data: Scaled) -> tuple[Floats, Floats, Floats, float]:
    """By row, the number of values, `sum x_j⁴`, and `sum x_j² x_k²` over different columns.

    Last comes the mean of `1 + 2 r²` over pairs of columns, weighted by their common rows.
    """
    is_complete, is_wide = (data.observed == data.n).all(), data.p > data.n
    observed, squares, own = np.zeros((3, data.n))
    smaller = min(data.n, data.p)
    gram = np.zeros((smaller, smaller) if is_complete else 0)
    step = max(1, min(smaller, CHUNK_CELLS // smaller))
    for first in range(0, max(data.n, data.p), step):
        part = slice(first, first + step)
        rows, columns = (slice(None), part) if is_wide else (part, slice(None))
        x, present = _zero_filled(data, columns, rows)
        if is_complete:
            gram += x @ x.T if is_wide else x.T @ x
        x *= x
        observed[rows] += present.sum(axis=1)
        squares[rows] += x.sum(axis=1)
        own[rows] += (x**2).sum(axis=1)
    cross = squares**2 - own
    if is_complete:
        # Products within one row are left out, which makes the squared correlations unbiased.
        products = float((gram**2).sum() - data.p * data.n**2 - cross.sum())
        weight = float(data.p * (data.p - 1) * data.n * (data.n - 1))
    else:
        products, weight = _squared_correlations_with_gaps(data)
    if weight == 0:
        raise InputError("Shared tails need at least two columns with rows in common.")
    return observed, own, cross, 1 + 2 * products / weight


def _squared_correlations_with_gaps(data: Scaled) -> tuple[float, float]:
    """Over pairs of columns with `N` common rows, the sum of `N r²` and the sum of `N`."""
    # Too many columns are split into seeded groups, whose pairs are a fair sample.
    groups = math.ceil(data.p / max(_MOST_PAIRS // data.p, _SMALLEST_GROUP))
    weighted = weight = 0.0
    for columns in np.array_split(np.random.default_rng(0).permutation(data.p), groups):
        products, squares, common = np.zeros((3, len(columns), len(columns)))
        step = max(1, CHUNK_CELLS // len(columns))
        for first in range(0, data.n, step):
            x, present = _zero_filled(data, np.sort(columns), slice(first, first + step))
            products += x.T @ x
            x *= x
            squares += x.T @ x
            # Exact, since a chunk's counts are small, and twice as fast.
            ones = present.astype(np.float32)
            common += ones.T @ ones
        np.fill_diagonal(common, 0)
        usable = common > 1
        weighted += float(((products[usable] ** 2 - squares[usable]) / (common[usable] - 1)).sum())
        weight += float(common[usable].sum())
    return weighted, weight


def _zero_filled(data: Scaled, columns: slice | Ints, rows: slice) -> tuple[Floats, Mask]:
    """A part of the standardised data with 0 for a missing value, and where it has a value."""
    x = data.standardised(columns, rows)
    missing = np.isnan(x)
    x[missing] = 0.0
    return x, ~missing
