"""Factor loadings by least squares, for all stocks at once and on each one's own days.

Arrays hold a row for each stock. Products are taken a stock at a time (stacked `matmul`), so a
stock's result does not depend, even in its last bit, on which others are in the panel.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError, check_whole, name_some
from sector_xi.factors.components import fit_components
from sector_xi.factors.limits import residual_limits
from sector_xi.factors.misfit import repeated_factors
from sector_xi.frequency import infer_frequency
from sector_xi.market.arguments import as_factors, as_returns, require_factor_returns
from sector_xi.market.data import factors_on, require_fine_enough
from sector_xi.market.units import looks_like_percent
from sector_xi.results import Result, Summary, axes, estimates_table
from sector_xi.tables import as_frame, oldest_first

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RISK_FREE = "RF"
_SINGULAR = 1e-10
_MOST_REFITS = 5
_SUSPECT_SHARE = 0.25


@dataclass(frozen=True, repr=False)
class FactorFit(Result):
    """What `remove_factors` returns. A stock that cannot be fitted has NaN throughout.

    Attributes
    ----------
    residuals : DataFrame
        `Z`, dates by tickers.
    loadings : DataFrame
        `B`, tickers by factors.
    intercept : Series
        By ticker.
    factors : DataFrame
        `f` on the dates of the returns.
    std_err : DataFrame
        Of the loadings and the intercept, tickers by both.
    """

    residuals: pd.DataFrame
    loadings: pd.DataFrame
    intercept: pd.Series
    factors: pd.DataFrame

    def __repr__(self) -> str:
        days, stocks = self.residuals.shape
        names = name_some(self.loadings.columns) or "no factors"
        return f"<FactorFit: {stocks} stocks, {days} dates, {names}>"

    @cached_property
    def std_err(self) -> pd.DataFrame:
        """White's standard errors (HC1), which hold when the variance changes through time."""
        design = self.factors.assign(intercept=1.0)
        errors = np.full((len(self.intercept), design.shape[1]), np.nan)
        for row, z in enumerate(self.residuals.to_numpy().T):
            is_observed = ~np.isnan(z)
            x = design.to_numpy()[is_observed]
            days, size = x.shape
            if days > size:
                influence = np.linalg.solve(x.T @ x, x.T) * (z[is_observed] - z[is_observed].mean())
                errors[row] = np.sqrt((influence**2).sum(axis=1) * days / (days - size))
        return pd.DataFrame(errors, self.intercept.index, design.columns)

    def summary(self) -> Summary:
        """The size of the fit, and the loadings with their standard errors."""
        facts = {
            "Stocks": f"{self.intercept.count()} fitted of {len(self.intercept)}",
            "Dates": str(len(self.residuals)),
            "Median residual deviation": f"{self.residuals.std().median():.4g}",
        }
        table = estimates_table(self.loadings.assign(intercept=self.intercept), self.std_err)
        return Summary("Factor regressions", facts, table)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the stocks' loadings as a box for each factor, on `ax` or a new figure."""
        if self.loadings.shape[1] == 0:
            raise InputError("No factors were removed, so there are no loadings to draw.")
        ax = axes(ax)
        ax.boxplot(self.loadings.dropna(), tick_labels=list(map(str, self.loadings.columns)))
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.set_ylabel("Loading")
        return ax


def remove_factors(
    returns: pd.DataFrame,
    factors: pd.DataFrame | Literal["pca"] | None = None,
    *,
    components: int | None = None,
) -> FactorFit:
    """Remove common factors from each stock's returns.

    Parameters
    ----------
    returns : DataFrame
        Simple returns, dates by tickers, with NaN for a missing day.
    factors : DataFrame, Series, array, "pca" or None
        Factor returns by date, in the unit of `returns`. A column `RF` is the risk-free rate per
        period. Daily factors are compounded for weekly or monthly returns. An array needs a row
        for each row of `returns`. With `"pca"` the factors are principal components.
    components : int, optional
        The number of principal components. By default Bai and Ng's criterion chooses it.

    Returns
    -------
    FactorFit
        The `residuals`, `loadings`, `intercept` and `factors`.

    Notes
    -----
    The residual is ``Z = Y - mean - B f``, where `Y` is the return less `RF`, and the loadings `B`
    come from least squares with an intercept. `mean` is zero for daily data, and the intercept
    for weekly and monthly data.

    Examples
    --------
    >>> from sector_xi.simulate import simulate_market
    >>> market = simulate_market(stocks=12, sectors=2, days=500)
    >>> fit = remove_factors(market.returns, market.factors)
    >>> fit
    <FactorFit: 12 stocks, 500 dates, Mkt-RF, SMB, HML>
    >>> print(f"{fit.loadings['Mkt-RF'].mean():.0f}")
    1
    """
    given = as_frame(returns, "returns")
    observed = as_factors(factors, given)
    returns, own_dates = as_returns(given, "returns"), oldest_first(given, "returns").index
    excess = np.ascontiguousarray(returns.to_numpy().T)
    if isinstance(observed, pd.DataFrame):
        table = _on_dates_of(returns, observed)
        if RISK_FREE in table:
            excess = excess - table.pop(RISK_FREE).to_numpy()
    elif observed == "pca":
        count = None if components is None else check_whole(components, "components", 0)
        scores = fit_components(excess, count).scores(excess)
        table = pd.DataFrame(scores, returns.index).rename(columns=lambda i: f"PC{i + 1}")
    else:
        table = pd.DataFrame(index=returns.index)

    values = table.to_numpy(dtype=float)
    intercept, loadings = least_squares(excess, values)
    mean = intercept * (infer_frequency(returns.index) != "daily")
    z = residuals(excess, values, loadings, mean)
    return FactorFit(
        residuals=pd.DataFrame(z.T, own_dates, returns.columns),
        loadings=pd.DataFrame(loadings, returns.columns, table.columns),
        intercept=pd.Series(intercept, returns.columns, name="intercept"),
        factors=table.set_axis(own_dates),
    )


def _on_dates_of(returns: pd.DataFrame, factors: pd.DataFrame) -> pd.DataFrame:
    require_factor_returns(factors)
    if reason := repeated_factors(factors):
        raise InputError(reason)
    require_fine_enough(factors, infer_frequency(returns.index), "factors")
    risky = factors.drop(columns=RISK_FREE, errors="ignore")
    unit = 100 if looks_like_percent(risky) else 1
    if RISK_FREE in factors and risky.shape[1] and (unit == 100) != looks_like_percent(returns):
        raise InputError("Of returns and factors, one looks like percent and one does not.")
    dates = pd.DatetimeIndex(returns.index)
    # Compounding needs decimals.
    scale = unit if infer_frequency(dates) != infer_frequency(factors.index) else 1
    table = factors_on(dates, factors / scale) * scale
    lacking = table.index[table.isna().any(axis=1) & returns.notna().any(axis=1)]
    if len(lacking):
        raise InputError(f"The factors have no values for {name_some(lacking.astype(str), 3)}.")
    return table


def least_squares(excess: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """Each stock's intercept and loadings. `factors` has a row for each day, NaN if unknown."""
    known = ~np.isnan(factors).any(axis=1)
    if not known.all():
        excess, factors = np.ascontiguousarray(excess[:, known]), factors[known]
    size = factors.shape[1] + 1
    scale = np.sqrt(np.mean(factors**2, axis=0))
    design = np.column_stack([np.ones(len(factors)), factors / np.where(scale > 0, scale, 1)])
    shared = design.T @ design
    if not _invertible(shared):
        raise InputError(
            "The factors are constant or collinear over the estimation window, or it is too "
            "short. Choose among them with factors.columns."
        )

    missing = np.isnan(excess)
    gappy = np.flatnonzero(missing.any(axis=1))
    filled = np.where(missing, 0.0, excess) if len(gappy) else excess
    moments = (filled[:, None, :] @ design)[:, 0]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    own = ((~missing[gappy])[:, None, :].astype(float) @ products).reshape(-1, size, size)
    identified = _invertible(own)
    grams = np.tile(shared, (len(excess), 1, 1))
    grams[gappy[identified]] = own[identified]
    solution = np.linalg.solve(grams, moments[:, :, None])[:, :, 0]
    solution[gappy[~identified]] = np.nan
    return solution[:, 0], solution[:, 1:] / scale


def limited_least_squares(
    excess: Floats, factors: Floats, fit_limit: float, has_mean: bool
) -> tuple[Floats, Floats, Floats]:
    """Intercepts, loadings and residual limits, without returns beyond `fit_limit` usual moves.

    With `has_mean`, the intercept is no part of the residuals.
    """
    # In a short window, a fit that has a wild return bends so far that its residual looks tame.
    squares = excess**2
    total = np.sum(squares, axis=1, where=~np.isnan(excess), keepdims=True)
    is_suspect = squares > _SUSPECT_SHARE * total
    rows, again = np.arange(len(excess)), is_suspect.any(axis=1)
    tame = np.where(is_suspect, np.nan, excess) if again.any() else excess
    intercept, loadings = least_squares(tame, factors)
    limits = np.full(len(excess), np.nan)
    # One wild return can hide a lesser one, so a stock is fitted again until none is left.
    for _ in range(_MOST_REFITS):
        z = residuals(excess, factors, loadings[rows], intercept[rows] * has_mean)
        limits[rows] = residual_limits(z, fit_limit)
        is_beyond = np.abs(z, out=z) > limits[rows, None]
        again |= is_beyond.any(axis=1)
        if not again.any():
            break
        rows = rows[again]
        excess = np.where(is_beyond[again], np.nan, excess[again])
        intercept[rows], loadings[rows] = least_squares(excess, factors)
        again = np.zeros(len(rows), bool)
    return intercept, loadings, limits


def residuals(excess: Floats, factors: Floats, loadings: Floats, mean: Floats) -> Floats:
    """`Y - mean - B f`."""
    coefficients = np.column_stack([mean, loadings])
    design = np.ascontiguousarray(np.vstack([np.ones(len(factors)), factors.T]))
    explained: Floats = (np.ascontiguousarray(coefficients)[:, None, :] @ design)[:, 0]
    return np.subtract(excess, explained, out=explained)


def _invertible(grams: Floats) -> np.ndarray:
    eigenvalues = np.linalg.eigvalsh(grams)
    return np.asarray(eigenvalues[..., 0] > _SINGULAR * eigenvalues[..., -1])
