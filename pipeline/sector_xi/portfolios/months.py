"""Make the scenarios of a stretch of days, a month at a time."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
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
    eves = dates[[months[0][0] - 1, months[-1][-1] - 1]]
    models = _Models(past.loadings(*eves), stocks.tickers)
    held = stocks.tickers.get_indexer(tickers)
    surprises, is_missing = (np.ascontiguousarray(array.T[held]) for array in stocks.surprises())
    explained = np.nan_to_num(stocks.returns - stocks.residuals)
    observed = (~np.isnan(stocks.residuals)).astype(float)

    for rows in months:
        factors, loadings, has_model = models.on(dates[rows[0] - 1])
        stop = rows[-1] + 1 - first
        days = slice(rows[0] - first, stop)
        scenarios = slice(max(0, days.start - MAX_SCENARIOS), stop)
        run = slice(max(0, _oldest_scenario(dates, rows) - _RUN_IN) - first, stop)
        paths = factor_paths(explained[run], observed[run], loadings)
        weights = _scenario_weights(len(rows), stop - scenarios.start)

        volatility = np.array([stocks.volatility[days], stocks.volatility_21[days]])
        is_live = ~np.isnan(volatility[NEXT_DAY]) & has_model
        live = is_live.sum(axis=1, keepdims=True)
        median = np.nanmedian(np.where(live > 0, volatility, 0.0), axis=2, keepdims=True)
        is_modelled = is_live.take(held, axis=1)
        own = volatility.take(held, axis=2)
        unseen = np.where(is_modelled, weights @ is_missing[:, scenarios].T, 1.0)
        yield Scenarios(
            dates=dates[rows],
            factors=factors,
            sectors=stocks.sectors,
            sector_codes=stocks.sector_codes[days, held],
            is_modelled=is_modelled,
            is_priced=observed[days].take(held, axis=1) > 0,
            returns=np.nan_to_num(stocks.returns[days].take(held, axis=1)),
            residuals=np.nan_to_num(stocks.residuals[days].take(held, axis=1)),
            loadings=loadings[held],
            mean_loadings=is_live @ loadings / np.maximum(live, 1),
            market=paths.market,
            stock_surprises=surprises[:, scenarios],
            factor_surprises=paths.surprises[scenarios.start - stop :].T,
            weights=weights,
            unseen=unseen,
            stock_volatility=np.where(is_modelled, own, _STAND_IN_VOLATILITY * median),
            factor_volatility=paths.volatility[:, -len(rows) :],
        )


class _Models:
    """A table of loadings as arrays, which spares each month pandas' overhead."""

    def __init__(self, table: pd.DataFrame, tickers: pd.Index) -> None:
        self._months = table["month"].to_numpy()
        self._stocks = tickers.get_indexer(pd.Index(table["ticker"]))
        self._factors = table.columns.drop(["month", "ticker"])
        self._values = table[self._factors].to_numpy(dtype=float)
        self._width = len(tickers) + 1

    def on(self, day: pd.Timestamp) -> tuple[pd.Index, Floats, Mask]:
        """The factors, the stocks' loadings on them, and which stocks have a model."""
        months = self._months
        rows = (months == months[months <= day].max()) & (self._stocks >= 0)
        # A month may have fewer principal components than another.
        is_used = ~np.isnan(self._values[rows]).any(axis=0)
        loadings = np.zeros((self._width, is_used.sum()))
        loadings[self._stocks[rows]] = self._values[rows][:, is_used]
        has_model = np.isin(np.arange(self._width), self._stocks[rows])
        return self._factors[is_used], loadings, has_model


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
