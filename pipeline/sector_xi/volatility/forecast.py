"""What a fit expects of the days after its last."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sector_xi.results import Result, Summary
from sector_xi.volatility.drawing import Tickers, draw_volatility

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class VolatilityForecast(Result):
    """What `VolatilityFit.forecast` returns.

    Attributes
    ----------
    variance : DataFrame
        Tickers by days ahead, which are named as in `arch`: `h.1` to `h.5`, or `h.01` to `h.21`.
        Each is the variance of that one day. A stock that was not fitted has NaN.
    origin : Series
        By ticker, its last observed date, from which the days ahead count.
    label : str
        The model's name.
    """

    variance: pd.DataFrame
    origin: pd.Series
    label: str

    def __repr__(self) -> str:
        stocks, horizon = self.variance.shape
        return f"<VolatilityForecast: {self.label}, {stocks} stocks, horizon {horizon}>"

    def summary(self) -> Summary:
        """Each stock's expected variances."""
        facts = {"Stocks": f"{self.origin.count()} fitted of {len(self.origin)}"}
        return Summary(f"Variances expected by {self.label}", facts, self.variance)

    def plot(self, tickers: Tickers = None, ax: Axes | None = None) -> Axes:
        """Draw the expected volatility by the days ahead. The arguments are as for the fit's."""
        days = pd.Index(np.arange(self.variance.shape[1]) + 1)
        ax = draw_volatility(self.variance.dropna().T.set_axis(days), tickers, ax, marker=".")
        ax.set(title=self.label, xlabel="Days ahead")
        ax.locator_params(axis="x", integer=True)
        return ax
