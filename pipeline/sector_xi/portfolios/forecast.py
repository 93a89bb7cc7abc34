"""Each portfolio's volatility, value at risk and expected shortfall, day by day."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.index.result import RealizedXi
from sector_xi.portfolios.books import Batch
from sector_xi.portfolios.months import monthly_scenarios
from sector_xi.portfolios.past import Past
from sector_xi.portfolios.replay import Replay
from sector_xi.portfolios.weights import Weights, given_books
from sector_xi.store.history import History
from sector_xi.threads import one_thread

MIN_COVERAGE = 0.7
"""Below this share of a book, a figure would rest mostly on stand-ins, and is withheld."""
# In standard deviations, of a t distribution with 12 degrees of freedom.
VAR_99 = 2.447405
ES_975 = 2.488523
# The US market's worst days were so much further out than that from 1953 to 2012. A book shares in
# this by the cube of its correlation with the market, as it does in the market's skewness.
_MARKET_SKEW = 0.07

FORECAST_TYPES = {
    "date": "datetime64[ns]",
    "portfolio": "str",
    "coverage": "float64",
    "return": "float64",
    "volatility": "float64",
    "volatility_21": "float64",
    "var_99": "float64",
    "es_975": "float64",
}
Columns = dict[str, np.ndarray]


@one_thread()
def forecast_risk(
    history_or_result: History | RealizedXi, weights: Weights, benchmark: Weights | None = None
) -> pd.DataFrame:
    """Forecast each portfolio's risk for every day, from the days before it.

    Parameters
    ----------
    history_or_result : History or RealizedXi
        From `load_history` or `realized_xi`.
    weights : Series, dict or DataFrame
        As for `portfolio_levels`; a dated row holds from its date on. They are not rescaled: money
        gives money, and fractions give fractions.
    benchmark : Series, dict or DataFrame, optional
        One portfolio, in the unit of the weights. All figures are then of the difference.

    Returns
    -------
    DataFrame
        A row for each `date` and `portfolio`, from the history's 31st day to the trading day after
        its last. `return` is the day's result, `volatility` its standard deviation, and
        `volatility_21` the root mean square of the 21 results from that day on. `var_99` and
        `es_975` are losses, written as positive numbers. `coverage` is the share of the holdings,
        without cash, that have a model. Under 70% the figures are missing.

    Raises
    ------
    InputError
        If a weight is missing or no number, or no stock of a portfolio is in the index.

    Warns
    -----
    UserWarning
        If the index lacks a ticker. It counts as a stock with the mean loadings, and twice the
        median specific volatility.

    Notes
    -----
    This is filtered historical simulation. Each of the last 750 days `s` has the stocks' surprises
    `e` and the factors' `u`, in standard deviations of that day. With the coming day's stock
    volatilities `sigma` and factor volatilities `v`::

        R_s = sum_i w_i (sigma_i e_is + B_i (v * u_s)),    volatility² = weighted mean of R_s².

    The tail is a t distribution with 12 degrees of freedom, up to 7% wider for a book that moves
    with the market. On weekly or monthly data, read weeks or months for days. In full-sample mode
    the models have seen later days, so judge the forecasts with `mode="point-in-time"`.

    Examples
    --------
    >>> from sector_xi import realized_xi, simulate
    >>> market = simulate.simulate_market(stocks=12, sectors=2, days=500)
    >>> result = realized_xi(market.returns, market.sectors, market.factors)
    >>> risk = forecast_risk(result, {"S01": 600_000, "S02": 400_000})
    >>> risk[["date", "volatility", "var_99"]].tail(1).round({"volatility": -3, "var_99": -3})
              date  volatility   var_99
    470 2020-12-02     12000.0  31000.0
    """
    past = Past(history_or_result)
    books = given_books(past, weights, benchmark)
    parts = []
    for scenarios in monthly_scenarios(past, books.tickers, books.rows_held(past.dates)):
        for batch in books.net_of_benchmark(scenarios.dates):
            parts.append(as_rows(batch, scenarios.dates, figures(scenarios.replay(batch.amounts))))
    return as_table(parts, FORECAST_TYPES)


def figures(replay: Replay) -> Columns:
    """The numbers of `FORECAST_TYPES` and `factor_return`, each books by days."""
    scenarios, amounts = replay.scenarios, replay.amounts
    coverage, priced = shares_of(amounts, scenarios.is_modelled, scenarios.is_priced)
    priced *= scenarios.is_priced.any(axis=1)
    result = where_covered(np.vecdot(amounts, scenarios.returns), priced)
    volatility, volatility_21 = where_covered(replay.volatility, coverage)
    downside = volatility * (1 + _MARKET_SKEW * replay.market_correlation**3)
    return {
        "coverage": coverage,
        "return": result,
        "volatility": volatility,
        "volatility_21": volatility_21,
        "var_99": VAR_99 * downside,
        "es_975": ES_975 * downside,
        "factor_return": result - np.vecdot(amounts, scenarios.residuals),
    }


def as_rows(batch: Batch, dates: pd.DatetimeIndex, columns: Columns) -> Columns:
    """Arrays of books by days as a row for each book and day on which it has weights."""
    book, day = np.nonzero(~np.isnan(batch.bases))
    keys = {"date": dates.to_numpy()[day], "portfolio": np.array(batch.names, dtype=object)[book]}
    return keys | {name: values[book, day] for name, values in columns.items()}


def shares_of(amounts: Floats, *masks: Mask) -> list[Floats]:
    """For each mask, its holdings' share of the sizes of all. 1 where nothing is held."""
    sizes = np.abs(amounts)
    gross = sizes.sum(axis=-1)
    lacking = [np.vecdot(sizes, 1.0 - mask) / np.where(gross > 0, gross, 1.0) for mask in masks]
    return [np.maximum(1 - share, 0.0) for share in lacking]


def where_covered(values: Floats, coverage: Floats) -> Floats:
    """NaN where too little is covered. Weights that sum to the limit may round to just under it."""
    return np.where(coverage >= MIN_COVERAGE - 1e-9, values, np.nan)


def as_table(parts: list[Columns], types: dict[str, str]) -> pd.DataFrame:
    """Join the parts' columns, in the order of the dates."""
    parts = parts or [dict.fromkeys(types, np.empty(0))]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in types}
    table = pd.DataFrame(columns).astype(types)
    return table.sort_values("date", kind="stable", ignore_index=True)
