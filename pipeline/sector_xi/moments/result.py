"""What the moment estimators return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from sector_xi.errors import InputError
from sector_xi.moments.theory import gaussian_theta, leptokurtosis, t_degrees_of_freedom
from sector_xi.results import Result, Summary, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class MomentEstimate(Result):
    """An estimate of `theta_m` from `n` rows of `p` columns; `float(result)` is its value."""

    estimator: str
    value: float
    m: int
    n: int
    p: int
    standard_error: float | None = None
    interval: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    parts: pd.Series | None = field(default=None, repr=False, compare=False)
    """The estimate from each column (MAE) or block (BAE)."""

    def __float__(self) -> float:
        return self.value

    def __format__(self, pattern: str) -> str:
        return format(self.value, pattern) if pattern else repr(self)

    def __repr__(self) -> str:
        return (
            f"<MomentEstimate: {self.estimator} theta_{self.m} = {self.value:.5g}, "
            f"n = {self.n}, p = {self.p}>"
        )

    def summary(self) -> Summary:
        """The estimate beside the Gaussian value, with its interval and any warnings."""
        facts = {
            "Estimate": f"{self.value:.5g}",
            "Gaussian value": f"{gaussian_theta(self.m, self.p):.5g}",
            "Data": f"{self.n:,} rows, {self.p:,} columns",
        }
        if self.interval:
            facts["Interval"] = f"{self.interval[0]:.5g} to {self.interval[1]:.5g}"
        if self.m == 2:
            facts["Leptokurtosis"] = f"{self.leptokurtosis:.3g}"
            facts["Like a t with d.f."] = f"{self.degrees_of_freedom:.3g}"
        if self.warnings:
            facts["Warning"] = " ".join(self.warnings)
        return Summary(f"theta_{self.m} by the {self.estimator} estimator", facts)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the estimate, its interval and its `parts`, beside the Gaussian value."""
        ax = axes(ax)
        if self.parts is not None:
            ax.hist(self.parts, bins=30, color="lightsteelblue", label="Columns or blocks")
        if self.interval:
            ax.axvspan(*self.interval, color="lightgrey", label="Interval")
        ax.axvline(self.value, color="black", label="Estimate")
        ax.axvline(gaussian_theta(self.m, self.p), color="grey", linestyle="--", label="Gaussian")
        ax.set_xlabel(f"theta_{self.m}")
        ax.legend(frameon=False)
        return ax

    @property
    def leptokurtosis(self) -> float:
        """``theta_2 p / (p + 2) - 1``: 0 if Gaussian, and a third of a column's excess kurtosis."""
        if self.m != 2:
            raise InputError(f"Leptokurtosis needs m = 2; this estimate has m = {self.m}.")
        return leptokurtosis(self.value, self.p)

    @property
    def degrees_of_freedom(self) -> float:
        """``4 + 2 / leptokurtosis``: those of the Student t with the same tails."""
        return t_degrees_of_freedom(self.leptokurtosis)
