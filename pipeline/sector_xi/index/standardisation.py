"""Stage: apply each month's model to its days, giving every stock's contribution `Z²/h`."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.blas import one_thread
from sector_xi.factors.provisional import estimate_factors
from sector_xi.index.models import PeriodModels
from sector_xi.index.schedule import Year
from sector_xi.ingest.universe import OUTSIDE
from sector_xi.volatility.recursion import continue_recursion

FOURTH_POWER = "fourth_power"
"""Of the residual, standardised by its window's mean and variance. Not stored."""


@one_thread()
def standardise(year: Year, models: pd.DataFrame) -> pd.DataFrame:
    """A row for each published day and stock, in that order."""
    data = year.data
    parts = [_standardise(PeriodModels(year, period, models)) for period in year.periods]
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
    z = model.residuals(rows, run, _factors(model, stocks, run))
    params, state = model.numbers(rows, columns.params), model.numbers(rows, columns.state)
    variance = continue_recursion(z, params, state, model.year.method.volatility.model)

    counted = ~np.isnan(z) & (data.sector_codes[stocks, run] != OUTSIDE) & data.publishable[run]
    counted[:, : period.publish_from - run.start] = False
    day, row = np.nonzero(counted.T)
    mean, spread = model.numbers(rows, ["residual_mean", "residual_variance"]).T
    z = z[row, day]
    fourth = ((z - mean[row]) ** 2 / spread[row]) ** 2
    return day + run.start, stocks[row], z, variance[row, day], fourth


def _factors(model: PeriodModels, stocks: Ints, run: slice) -> Floats:
    """Official factors as far as they go, then estimates."""
    year, window = model.year, model.period.window
    data, factors = year.data, model.factors(run)
    late = slice(
        max(run.start, int(data.dates.searchsorted(data.official_until, "right"))), run.stop
    )
    if late.start >= late.stop or factors.shape[1] == 0:
        return factors
    panel = np.intersect1d(stocks, year.members_at_month_start(model.period))
    proxies = None if data.proxies is None else data.proxies - data.risk_free[:, None]
    estimates = estimate_factors(
        model.factors(window),
        year.excess(panel, window).T,
        year.excess(panel, late).T,
        None if proxies is None else proxies[window],
        None if proxies is None else proxies[late],
    )
    return np.vstack([factors[: late.start - run.start], estimates])
