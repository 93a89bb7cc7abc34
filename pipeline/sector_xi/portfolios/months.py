"""Make the scenarios of a stretch of days, a month at a time."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.outlook.variances import first_row_needed
from sector_xi.portfolios.factors import factor_paths
from sector_xi.portfolios.past import Past
from sector_xi.portfolios.replay import NEXT_DAY, Scenarios
from sector_xi.portfolios.stocks import Stocks

MAX_SCENARIOS = 750
MIN_SCENARIOS = 30

# The scenarios' weights are a mixture: each half-life, with its share.
_HALF_LIVES = {5: 0.1, 63: 0.65, 1000: 0.25}
# Days before the oldest scenario, over which the factors' variances settle.
_RUN_IN = 250
# A stock's volatility looks back a few days further than the outlook's multipliers do.
_EXTRA_ROWS = 10
# A holding without a model has this many times the median stock's specific volatility. From 2001
# to 2012, the S&P 500's stocks had 1.7 when they got their first model.
_STAND_IN_VOLATILITY = 2.0
_MONTHS_READ_TOGETHER = 96


def monthly_scenarios(past: Past, tickers: pd.Index, rows: range) -> Iterator[Scenarios]:
    """Cover those rows of the past's dates that have `MIN_SCENARIOS` before them.

    A day belongs to the month of the day before it, whose models were known that evening.
    """
    wanted = np.arange(max(rows.start, MIN_SCENARIOS), rows.stop)
    eves = past.dates[wanted - 1].to_period("M")
    months = np.split(wanted, np.flatnonzero(~eves.duplicated()))[1:]
    for start in range(0, len(months), _MONTHS_READ_TOGETHER):
        yield from _read_together(past, tickers, months[start : start + _MONTHS_READ_TOGETHER])


def _read_together(past: Past, tickers: pd.Index, months: list[Ints]) -> Iterator[Scenarios]:
    dates = past.dates
    first = max(0, first_row_needed(dates, _oldest_scenario(dates, months[0])) - _EXTRA_ROWS)
    stocks = Stocks.of(past, dates[first : months[-1][-1] + 1])
    models = past.loadings(dates[months[0][0] - 1], dates[months[-1][-1] - 1])
    held = stocks.tickers.get_indexer(tickers)
    surprises, is_missing = (array.T[held] for array in stocks.surprises())
    explained = np.nan_to_num(stocks.returns - stocks.residuals)
    observed = (~np.isnan(stocks.residuals)).astype(float)

    for rows in months:
        table = _loadings_on(models, dates[rows[0] - 1])
        loadings = np.zeros((len(stocks.tickers) + 1, table.shape[1]))
        loadings[:-1] = table.reindex(stocks.tickers, fill_value=0.0)

        stop = rows[-1] + 1 - first
        days = slice(rows[0] - first, stop)
        scenarios = slice(max(0, days.start - MAX_SCENARIOS), stop)
        run = slice(max(0, _oldest_scenario(dates, rows) - _RUN_IN) - first, stop)
        paths = factor_paths(explained[run], observed[run], loadings)
        weights = _scenario_weights(len(rows), stop - scenarios.start)

        volatility = np.array([stocks.volatility[days], stocks.volatility_21[days]])
        is_modelled = ~np.isnan(volatility[NEXT_DAY][:, held])
        is_modelled &= table.index.get_indexer(tickers) >= 0
        medians = np.array([pd.DataFrame(one).median(axis=1) for one in volatility])
        stand_in = _STAND_IN_VOLATILITY * medians[..., None]
        unseen = np.where(is_modelled, weights @ is_missing[:, scenarios].T, 1.0)
        yield Scenarios(
            dates=dates[rows],
            factors=table.columns,
            sectors=stocks.sectors,
            sector_codes=stocks.sector_codes[days, held],
            is_modelled=is_modelled,
            returns=stocks.returns[days, held],
            residuals=stocks.residuals[days, held],
            loadings=loadings[held],
            mean_loadings=table.mean().to_numpy(),
            stock_surprises=surprises[:, scenarios],
            factor_surprises=paths.surprises[scenarios.start - stop :].T,
            root_weights=np.sqrt(weights),
            root_unseen=np.sqrt(unseen),
            stock_volatility=np.where(is_modelled, volatility[..., held], stand_in),
            factor_volatility=np.array([paths.volatility, paths.volatility_21])[:, -len(rows) :],
        )


def _loadings_on(models: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """Tickers by factors. A month may have fewer principal components than another."""
    months = models["month"]
    own: pd.DataFrame = models[months == months[months <= day].max()]
    return own.drop(columns="month").set_index("ticker").dropna(axis=1, how="all")


def _oldest_scenario(dates: pd.DatetimeIndex, rows: Ints) -> int:
    """That of the whole month, so that one day alone gets the forecast that it has among all."""
    return max(0, int(dates.searchsorted(dates[rows[0] - 1].replace(day=1))) - MAX_SCENARIOS)


@lru_cache(maxsize=16)
def _scenario_weights(days: int, scenarios: int) -> Floats:
    """Days by scenarios, where the days are the last of the scenarios. Each row sums to 1."""
    ages = np.arange(scenarios - days, scenarios)[:, None] - np.arange(scenarios)
    is_used = (ages >= 1) & (ages <= MAX_SCENARIOS)
    weights = np.zeros(ages.shape)
    for half_life, share in _HALF_LIVES.items():
        curve = is_used * 0.5 ** (ages / half_life)
        weights += share * curve / curve.sum(axis=1, keepdims=True)
    return weights
