"""What a variance fit returns, and what it expects of the days after its last."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sector_xi.config.variance_models import variance_model
from sector_xi.errors import InputError, check_whole, name_some
from sector_xi.results import Result, Summary, axes, estimates_table
from sector_xi.tables import as_dates, holds_dates
from sector_xi.volatility import recursion
from sector_xi.volatility.arch_engine import ScaledSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
Tickers = str | Sequence[Hashable] | None
_MOST_LINES = 6
_MOST_STD_ERRS = 100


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
        ax = _draw_volatility(self.variance.dropna().T.set_axis(days), tickers, ax, marker=".")
        ax.set(title=self.label, xlabel="Days ahead")
        ax.locator_params(axis="x", integer=True)
        return ax


@dataclass(frozen=True, repr=False)
class VolatilityFit(Result):
    """What `fit_arch` returns. A stock whose status is not `ok` has NaN for every estimate.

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
        `arch`, `batch` or `closed-form`. It is `arch` only where that package's optimiser reached
        the maximum; where it failed and the batch engine's parameters stand, it is `batch`.
    label : str
        The model's name, such as `ARCH(2)`.
    model : str
        The argument `model` of `fit_arch`.
    resid : DataFrame
        `z`, the data, oldest first.
    std_resid : DataFrame
        The surprises `z / sqrt(h)`.
    std_err : DataFrame
        Of the `params`.
    """

    params: pd.DataFrame
    loglik: pd.Series
    variance: pd.DataFrame
    status: pd.Series
    reason: pd.Series
    engine: pd.Series
    label: str
    model: str
    resid: pd.DataFrame

    def __repr__(self) -> str:
        fitted = f"{self._is_fitted.sum()} of {len(self.status)} stocks fitted"
        return f"<VolatilityFit: {self.label}, {fitted}, {len(self.variance)} dates>"

    @property
    def std_resid(self) -> pd.DataFrame:
        """The surprises `z / sqrt(h)`, dates by tickers."""
        surprises = self.resid.to_numpy() / np.sqrt(self.variance.to_numpy())
        return pd.DataFrame(surprises, self.variance.index, self.variance.columns, copy=False)

    @cached_property
    def std_err(self) -> pd.DataFrame:
        """Bollerslev and Wooldridge's standard errors, which hold for heavy tails too.

        They mean little for a parameter at zero, or a persistence of one.
        """
        return self._std_err_of(np.flatnonzero(self._is_fitted))

    def _std_err_of(self, rows: np.ndarray) -> pd.DataFrame:
        errors = np.full(self.params.shape, np.nan)
        z, params = self.resid.to_numpy().T, self.params.to_numpy()
        for row in rows:
            if variance_model(self.model).arch_process is None:
                errors[row] = np.nanstd(z[row] ** 2) / np.sqrt(np.isfinite(z[row]).sum())
            else:
                series = ScaledSeries(z[row], self.model, order=params.shape[1] - 1)
                errors[row] = series.standard_errors(params[row])
        return pd.DataFrame(errors, self.params.index, self.params.columns)

    def forecast(self, horizon: int = 1) -> VolatilityForecast:
        """Forecast each stock's variance for the days after its last observed one.

        Parameters
        ----------
        horizon : int, default 1
            The number of days, or of periods for weekly and monthly data.

        Returns
        -------
        VolatilityForecast
            Its `variance` has a row for each ticker and a column for each day ahead.

        Notes
        -----
        This is the analytic forecast of `arch`: the model's recursion goes on, with each future
        ``z²`` replaced by its expectation, and half of that for GJR's falls.

        Examples
        --------
        >>> from sector_xi.simulate import simulate_market
        >>> from sector_xi.volatility import fit_arch
        >>> market = simulate_market(stocks=12, sectors=2, days=500)
        >>> list(fit_arch(market.returns, engine="batch").forecast(horizon=3).variance)
        ['h.1', 'h.2', 'h.3']
        """
        horizon = check_whole(horizon, "horizon")
        tickers, rows = self.params.index, np.flatnonzero(self._is_fitted)
        expected, last_day = np.full((len(tickers), horizon), np.nan), np.full(len(tickers), -1)
        if len(rows):
            z, variance = self.resid.to_numpy().T[rows], self.variance.to_numpy().T[rows]
            params = self.params.to_numpy()[rows]
            state = recursion.final_state(z, variance, self.model, params.shape[1] - 1)
            expected[rows] = recursion.expected_variances(params, state, self.model, horizon)
            last_day[rows] = z.shape[1] - 1 - np.isnan(z)[:, ::-1].argmin(axis=1)
        dates = pd.Series(self.variance.index.to_flat_index(), name="origin")
        origin = dates.reindex(last_day).set_axis(tickers)
        names = [f"h.{day:0{len(str(horizon))}d}" for day in range(1, horizon + 1)]
        return VolatilityForecast(pd.DataFrame(expected, tickers, names), origin, self.label)

    def summary(self) -> Summary:
        """What was fitted and what was not, and each parameter's quartiles and standard error.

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
        # Each takes milliseconds, and a notebook summarises a result whenever it shows one.
        sample = np.flatnonzero(fitted)[:: 1 + (fitted.sum() - 1) // _MOST_STD_ERRS]
        if len(sample) < fitted.sum():
            facts["Standard errors"] = f"of {len(sample)} evenly spaced stocks"
        return Summary(self.label, facts, estimates_table(self.params, self._std_err_of(sample)))

    def plot(self, tickers: Tickers = None, ax: Axes | None = None) -> Axes:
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
        variance = self.variance.loc[:, self._is_fitted.to_numpy()]
        if holds_dates(variance.index) and not isinstance(variance.index, pd.DatetimeIndex):
            variance = variance.set_axis(as_dates(variance.index, "The index of z"))
        ax = _draw_volatility(variance, tickers, ax)
        ax.set_title(self.label)
        return ax

    @property
    def _is_fitted(self) -> pd.Series:
        return self.status == "ok"


def _draw_volatility(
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
