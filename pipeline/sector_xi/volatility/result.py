"""What a variance fit returns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError, name_some
from sector_xi.results import Result, Summary, axes
from sector_xi.tables import as_dates, holds_dates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 6


@dataclass(frozen=True, repr=False)
class VolatilityFit(Result):
    """What `fit_arch` returns. A stock whose status is not `ok` has NaN for every number.

    Attributes
    ----------
    params : DataFrame
        Tickers by parameters: `a0`, in the squared unit of the data, then `a1` ... `ak` for ARCH,
        `a1` and `b1` for GARCH, or `a1`, `g1` and `b1` for GJR.
    loglik : Series
        The Gaussian log-likelihood.
    variance : DataFrame
        `h_t`, dates by tickers; NaN where the stock has no observation.
    status : Series
        `ok`, `too_few_observations`, `no_variation`, `not_finite` or `not_converged`.
    reason : Series
        The status in words; empty where it is `ok`.
    engine : Series
        `arch`, `batch` or `closed-form`.
    label : str
        The model's name, such as `ARCH(2)`.
    """

    params: pd.DataFrame
    loglik: pd.Series
    variance: pd.DataFrame
    status: pd.Series
    reason: pd.Series
    engine: pd.Series
    label: str = "Variance model"

    def __repr__(self) -> str:
        fitted = f"{self._is_fitted.sum()} of {len(self.status)} stocks fitted"
        return f"<VolatilityFit: {self.label}, {fitted}, {len(self.variance)} dates>"

    def summary(self) -> Summary:
        """What was fitted and what was not, and the quartiles of each parameter.

        For a single stock, the table holds its parameters.
        """
        fitted = self._is_fitted
        facts = {
            "Stocks": f"{fitted.sum()} fitted of {len(fitted)}",
            "Dates": str(len(self.variance)),
        }
        for status in self.status[~fitted].unique():
            facts[status] = name_some(self.status.index[self.status == status])
        if not fitted.any():
            return Summary(self.label, facts)
        facts["Engine"] = ", ".join(sorted(self.engine[fitted].unique()))
        facts["Log-likelihood"] = f"{self.loglik.sum():.2f}"
        if fitted.sum() == 1:
            return Summary(self.label, facts, self.params[fitted].T)
        quartiles = self.params.describe().T[["min", "25%", "50%", "75%", "max"]]
        return Summary(self.label, facts, quartiles)

    def plot(self, tickers: str | Sequence[Hashable] | None = None, ax: Axes | None = None) -> Axes:
        """Draw the volatility, the square root of `variance`, through time.

        Parameters
        ----------
        tickers : str or list, optional
            The stocks to draw. By default all; of more than six, their median and middle half.
        ax : Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        Axes
        """
        fitted = self.status.index[self._is_fitted]
        chosen = fitted if tickers is None else pd.Index(np.atleast_1d(np.array(tickers, object)))
        if len(unknown := chosen.difference(fitted, sort=False)) or chosen.empty:
            raise InputError(f"There is no fit to draw for {name_some(unknown) or 'any stock'}.")
        volatility, days = self.variance[chosen.unique()] ** 0.5, self.variance.index
        if holds_dates(days) and not isinstance(days, pd.DatetimeIndex):
            days = as_dates(days, "The index of z")
        ax = axes(ax)
        if tickers is None and len(chosen) > _MOST_LINES:
            low, median, high = volatility.quantile([0.25, 0.5, 0.75], axis=1).to_numpy()
            ax.plot(days, median, linewidth=1, label=f"Median of {len(chosen)} stocks")
            ax.fill_between(days, low, high, alpha=0.3, linewidth=0, label="Middle half")
        else:
            for ticker, values in volatility.items():
                ax.plot(days, values, linewidth=1, label=str(ticker))
        ax.set(title=self.label, ylabel="Volatility")
        ax.legend()
        return ax

    @property
    def _is_fitted(self) -> pd.Series:
        return self.status == "ok"


@dataclass(frozen=True)
class Estimates:
    """An engine's output, a row for each stock; NaN until a fit succeeds."""

    params: Floats
    loglik: Floats
    variance: Floats

    @classmethod
    def empty(cls, stocks: int, days: int, parameters: int) -> Estimates:
        return cls(
            np.full((stocks, parameters), np.nan),
            np.full(stocks, np.nan),
            np.full((stocks, days), np.nan),
        )
