"""What a variance fit returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.config.variance_models import variance_model
from sector_xi.config.volatility import Engine as Engine
from sector_xi.config.volatility import ModelName

Model = ModelName


@dataclass(frozen=True)
class VolatilityFit:
    """Fits by ticker. A stock whose status is not `ok` has NaN for every number."""

    params: pd.DataFrame
    """`a0`, `a1` ... `ak`, and `b1` for GARCH, in the unit of the data."""
    loglik: pd.Series
    variance: pd.DataFrame
    """`h_t`, dates by tickers, NaN where the stock has no observation."""
    status: pd.Series
    """`ok`, `too_few_observations`, `no_variation`, `not_finite` or `not_converged`."""
    reason: pd.Series
    """The status in words; empty where it is `ok`."""
    engine: pd.Series
    """`arch`, `batch` or `closed-form`."""


@dataclass(frozen=True)
class Estimates:
    """An engine's output, a row for each stock; NaN until a fit succeeds."""

    params: Floats
    loglik: Floats
    variance: Floats

    @classmethod
    def empty(cls, stocks: int, days: int, parameters: int) -> "Estimates":
        return cls(
            np.full((stocks, parameters), np.nan),
            np.full(stocks, np.nan),
            np.full((stocks, days), np.nan),
        )


def parameter_names(model: str, order: int) -> list[str]:
    return variance_model(model).parameter_names(order)
