"""Draw stocks' volatilities, for a fit and for its forecast."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.results import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Tickers = str | Sequence[Hashable] | None
_MOST_LINES = 6


def draw_volatility(
    variance: pd.DataFrame, tickers: Tickers, ax: Axes | None, marker: str = ""
) -> Axes:
    """A line for each chosen column; for all of many, their median and middle half."""
    fitted = variance.columns
    chosen = fitted if tickers is None else pd.Index(np.atleast_1d(np.array(tickers, object)))
    if len(unknown := chosen.difference(fitted, sort=False)) or chosen.empty:
        raise InputError(f"There is no fit to draw for {name_some(unknown) or 'any stock'}.")
    volatility = variance[chosen.unique()] ** 0.5
    days = variance.index
    ax = axes(ax)
    if tickers is None and len(chosen) > _MOST_LINES:
        low, median, high = volatility.quantile([0.25, 0.5, 0.75], axis=1).to_numpy()
        ax.plot(days, median, linewidth=1, marker=marker, label=f"Median of {len(chosen)} stocks")
        ax.fill_between(days, low, high, alpha=0.3, linewidth=0, label="Middle half")
    else:
        for ticker, values in volatility.items():
            ax.plot(days, values, linewidth=1, marker=marker, label=str(ticker))
    ax.set_ylabel("Volatility")
    ax.legend()
    return ax
