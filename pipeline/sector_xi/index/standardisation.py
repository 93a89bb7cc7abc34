"""Stage: apply each month's model to its days, giving every stock's contribution `Z²/h`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.factors.limits import clipped, without_extremes
from sector_xi.factors.outliers import GROSS_ERROR, fit_robustly
from sector_xi.factors.provisional import LEAST_PROXY_DAYS, estimate_factors, plausible_proxies
from sector_xi.index.models import PeriodModels, YearModels
from sector_xi.index.schedule import Year
from sector_xi.market.universe import OUTSIDE
from sector_xi.threads import one_thread
from sector_xi.volatility.recursion import continue_recursion

FOURTH_POWER = "fourth_power"
"""Of the residual, standardised by its window's mean and variance; NaN beyond its limit."""


@one_thread()
def standardise(year: Year, models: pd.DataFrame) -> pd.DataFrame:
    """A row for each published day and stock, in that order."""
    data, arrays = year.data, YearModels(year, models)
    parts = [_standardise(PeriodModels(year, period, arrays)) for period in year.periods]
    day, stock, z, variance, fourth = (
        np.concatenate(column) for column in zip(*parts, strict=True)
    )
    return pd.DataFrame(
        {
            "date": data.dates[day],
            "ticker": pd.Categorical.from_codes(stock, data.tickers),
            "sector": pd.Categorical.from_codes(
                data.sector_codes[stock, day], pd.Index(data.sectors)
            ),
            "return": data.returns[stock, day],
            "residual": z,
            "variance": variance,
            "contribution": z * z / variance,
            FOURTH_POWER: fourth,
        },
        copy=False,
    )


def _standardise(model: PeriodModels) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    data, period, columns = model.year.data, model.period, model.columns
    rows = model.with_status("ok")
    rows = rows[model.stocks[rows] >= 0]
    stocks, run = model.stocks[rows], slice(period.run_from, period.days.stop)
    z = model.residuals(rows, run, _factors(model, rows, run))
    params, state = model.numbers(rows, columns.params), model.numbers(rows, columns.state)
    limits = model.limits(rows)
    name = model.year.method.volatility.model
    variance = continue_recursion(clipped(z, limits), params, state, name)

    counted = ~np.isnan(z) & (data.sector_codes[stocks, run] != OUTSIDE) & data.publishable[run]
    counted[:, : period.publish_from - run.start] = False
    day, row = np.nonzero(counted.T)
    mean, spread = model.numbers(rows, ["residual_mean", "residual_variance"]).T
    z = z[row, day]
    fourth = ((z - mean[row]) ** 2 / spread[row]) ** 2
    fourth[np.abs(z) > limits[row]] = np.nan
    return day + run.start, stocks[row], z, variance[row, day], fourth


def _factors(model: PeriodModels, rows: Ints, run: slice) -> Floats:
    """Official factors as far as they go, then estimates."""
    year, factors = model.year, model.factors(run)
    official = int(year.data.dates.searchsorted(year.data.official_until, "right"))
    late = slice(max(run.start, official), run.stop)
    panel = rows[np.isin(model.stocks[rows], year.members_at_month_start(model.period))]
    if factors.shape[1] == 0 or len(panel) == 0:
        return factors
    loadings = model.numbers(panel, model.columns.loadings[: factors.shape[1]])
    deviations = np.sqrt(model.numbers(panel, ["residual_variance"])[:, 0])
    if year.data.use_components and year.method.index.mode == "point-in-time":
        return _components(model, model.stocks[panel], run, loadings, deviations)
    if late.start >= late.stop:
        return factors
    estimates = _estimates(model, model.stocks[panel], late, loadings, deviations)
    return np.vstack([factors[: late.start - run.start], estimates])


def _estimates(
    model: PeriodModels, stocks: Ints, late: slice, loadings: Floats, deviations: Floats
) -> Floats:
    year, window = model.year, model.period.window
    excess = year.excess(stocks, late)
    # Whether a stock that has left is still quoted must make no difference.
    has_left = year.data.sector_codes[stocks, late] == OUTSIDE
    has_left[:, : max(0, model.period.days.start - late.start)] = False
    fit = fit_robustly(np.where(has_left, np.nan, excess).T, loadings, deviations)
    past = without_extremes(year.excess(stocks, window), year.fit_limit)
    known = model.factors(window), past.T
    if year.data.proxies is None:
        return estimate_factors(*known, fit.cleaned)
    # A fund that was retired, or is too young, must not take the others with it.
    is_quoted = ~np.isnan(year.data.proxies)
    funds = is_quoted[late].any(axis=0) & (is_quoted[window].sum(axis=0) >= LEAST_PROXY_DAYS)
    if not funds.any():
        return estimate_factors(*known, fit.cleaned)
    proxies = year.data.proxies[:, funds] - year.data.risk_free[:, None]
    plausible = plausible_proxies(known[0], proxies[window], fit.factors, proxies[late])
    return estimate_factors(*known, fit.cleaned, proxies[window], plausible)


def _components(
    model: PeriodModels, stocks: Ints, run: slice, loadings: Floats, deviations: Floats
) -> Floats:
    """Principal components are estimated from the day's returns too, so gross errors stay out."""
    year = model.year
    excess = year.excess(stocks, run).T
    days = np.flatnonzero((np.abs(excess) > GROSS_ERROR / 2 * deviations).any(axis=1))
    day, stock = np.nonzero(fit_robustly(excess[days], loadings, deviations).gross_errors)
    if len(day):
        returns = year.data.returns.copy()
        returns[stocks[stock], run.start + days[day]] = np.nan
        year = replace(year, data=replace(year.data, returns=returns))
        model = PeriodModels(year, model.period, model.of_year)
    return model.factors(run)
