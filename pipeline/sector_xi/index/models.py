"""The table of models: a row for each month and stock, and the arrays held in its columns."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.factors.components import Components
from sector_xi.factors.regression import residuals
from sector_xi.index.schedule import Period, Year
from sector_xi.volatility.diagnostics import Diagnostics

PENDING = "pending"
"""The status between the regression and the variance fit."""
LOADING = "loading_"
RESIDUAL_LIMIT = "residual_limit"
_STOCKS_IN_A_BATCH = 256


def in_batches(rows: Ints) -> list[Ints]:
    """So many stocks' windows stay in the processor's cache, and threads can share the batches."""
    return np.array_split(rows, max(1, math.ceil(len(rows) / _STOCKS_IN_A_BATCH)))


@dataclass(frozen=True)
class Columns:
    """The names of the numeric columns, which depend on the method."""

    loadings: list[str]
    basis: list[str]
    params: list[str]
    state: list[str]

    @classmethod
    def of(cls, year: Year) -> "Columns":
        factors, volatility = year.method.factors, year.method.volatility
        names, basis = list(year.data.factors.columns), []
        if year.data.use_components:
            names = [f"PC{i + 1}" for i in range(factors.components or factors.max_components)]
            basis = ["basis_scale", *(f"basis_{name}" for name in names)]
        params = volatility.parameter_names
        state = [f"state_{name}" for name in params[1:]]
        return cls([LOADING + name for name in names], basis, params, state)

    @property
    def fitted(self) -> list[str]:
        return [*self.params, *self.state, "loglik", "residual_mean", "residual_variance"]

    @property
    def numeric(self) -> list[str]:
        regressed = ["intercept", *self.loadings, *self.basis]
        return [*regressed, *self.fitted, *Diagnostics._fields, RESIDUAL_LIMIT]


class YearModels:
    """A table sorted by month, as arrays. Taking them once spares each period pandas' overhead."""

    def __init__(self, year: Year, table: pd.DataFrame) -> None:
        self.columns, self.labels = Columns.of(year), table.index
        self.months = pd.DatetimeIndex(table["month"])
        self.stocks = year.data.tickers.get_indexer(pd.Index(table["ticker"]))
        self.status = table["status"].to_numpy()
        self.numbers = table.reindex(columns=self.columns.numeric).to_numpy(dtype=float)


class PeriodModels:
    """One period's rows of the year's models."""

    def __init__(self, year: Year, period: Period, models: YearModels) -> None:
        self.year, self.period, self.of_year, self.columns = year, period, models, models.columns
        months = models.months
        own = slice(months.searchsorted(period.month), months.searchsorted(period.month, "right"))
        self.labels = models.labels[own]
        self.stocks, self.status = models.stocks[own], models.status[own]
        self._positions = {name: i for i, name in enumerate(self.columns.numeric)}
        self._numbers = models.numbers[own]

    def with_status(self, status: str) -> Ints:
        return np.flatnonzero(self.status == status)

    def numbers(self, rows: Ints, names: list[str]) -> Floats:
        return self._numbers[rows][:, [self._positions[name] for name in names]]

    def factors(self, days: slice) -> Floats:
        """Dates by factors: observed, or the scores on this model's basis."""
        if not self.columns.basis:
            return self.year.data.factors.to_numpy(dtype=float)[days]
        basis = self.numbers(np.arange(len(self.stocks)), self.columns.basis)
        used = ~np.isnan(basis[:, 0]) & (self.stocks >= 0)
        if not used.any():
            return np.empty((days.stop - days.start, 0))
        basis = basis[used][:, ~np.isnan(basis[used][0])]
        components = Components(basis[:, 0], basis[:, 1:])
        return components.scores(self.year.excess(self.stocks[used], days), self.year.fit_limit)

    def residuals(self, rows: Ints, days: slice, factors: Floats) -> Floats:
        loadings = self.numbers(rows, self.columns.loadings[: factors.shape[1]])
        mean = self.numbers(rows, ["intercept"])[:, 0] * self.year.has_mean
        return residuals(self.year.excess(self.stocks[rows], days), factors, loadings, mean)

    def limits(self, rows: Ints) -> Floats:
        """The largest residuals that enter an estimate."""
        return self.numbers(rows, [RESIDUAL_LIMIT])[:, 0]
