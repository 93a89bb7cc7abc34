"""The risk of a caller's own weights: day by day, and one day's with its parts."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.frequency import span
from sector_xi.index.realized import RealizedXi
from sector_xi.portfolios.holdings import BENCHMARK
from sector_xi.portfolios.replay import MIN_COVERAGE, Books, Replay, as_table, is_held
from sector_xi.portfolios.scenarios import MIN_SCENARIOS, Past, monthly_scenarios
from sector_xi.portfolios.weights import Weights, as_holdings, match_weights
from sector_xi.results import Result, Summary, axes
from sector_xi.store.history import History
from sector_xi.tables import as_dates
from sector_xi.threads import one_thread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURES = ["coverage", "return", "volatility", "volatility_21", "var_99", "es_975"]
FORECAST_TYPES = {"date": "datetime64[ns]", "portfolio": "str"} | dict.fromkeys(_FIGURES, "float64")
_GROUPINGS = ("stock", "sector", "factor", "theme")
_STOCKS_IN_SUMMARY = 5
_MOST_BARS = 20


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
    books = _books(past, weights, benchmark)
    replays = _replays(past, books, books.rows_held(past.dates))
    return as_table([replay.rows() for replay in replays], FORECAST_TYPES)


@dataclass(frozen=True, repr=False, eq=False)
class RiskParts(Result):
    """One day's risk, and where it comes from. `explain_risk` gives it.

    Attributes
    ----------
    totals : DataFrame
        The day's rows of `forecast_risk`.
    parts : DataFrame
        For each `portfolio`, a row for each stock, sector, factor and theme, as `by` and `name`
        say. Within each, `part` adds up to the volatility, and `share` to 1. `exposure` is the
        amount held, the loadings' weighted sum, or the lean on a theme. A stock's `marginal` is
        the rise in volatility for one more unit of it.
    stocks, sectors, factors, themes : DataFrame
        Those rows of `parts`.
    """

    totals: pd.DataFrame
    parts: pd.DataFrame

    def __repr__(self) -> str:
        names = name_some(self.totals["portfolio"])
        return f"<RiskParts: {names}, for {self.totals['date'].iloc[0]:%Y-%m-%d}>"

    @property
    def stocks(self) -> pd.DataFrame:
        """The parts by stock."""
        return self._by("stock")

    @property
    def sectors(self) -> pd.DataFrame:
        """The parts by sector. Holdings without a model are `Not modelled`."""
        return self._by("sector")

    @property
    def factors(self) -> pd.DataFrame:
        """The parts by factor. The residuals' part is `Specific`."""
        return self._by("factor")

    @property
    def themes(self) -> pd.DataFrame:
        """The parts by theme. The rest is `No theme`."""
        return self._by("theme")

    def summary(self) -> Summary:
        """Each portfolio's figures, and its parts with the five largest stocks."""
        facts = {"For": f"{self.totals['date'].iloc[0]:%Y-%m-%d}"}
        for row in self.totals.to_dict("records"):
            facts[row["portfolio"]] = (
                f"volatility {row['volatility']:,.6g}, 99% value at risk {row['var_99']:,.6g}, "
                f"97.5% shortfall {row['es_975']:,.6g}, {row['coverage']:.0%} covered"
            )
        rank = self.parts.groupby(["portfolio", "by"]).cumcount()
        shown = self.parts[(self.parts["by"] != "stock") | (rank < _STOCKS_IN_SUMMARY)]
        table = shown.set_index(["portfolio", "by", "name"])[["exposure", "part", "share"]]
        return Summary("Portfolio risk", facts, table)

    def plot(self, ax: Axes | None = None, by: str = "sector") -> Axes:
        """Draw the largest parts by `stock`, `sector`, `factor` or `theme`, as bars."""
        if by not in _GROUPINGS:
            raise InputError(f"by must be one of {name_some(_GROUPINGS)}, not {by!r}.")
        bars = self._by(by).pivot(index="name", columns="portfolio", values="part")
        bars = bars.loc[bars.abs().max(axis=1).nlargest(_MOST_BARS).index[::-1]]
        # matplotlib takes text between dollar signs for a formula.
        bars.index = bars.index.str.replace("$", r"\$")
        bars.columns = bars.columns.str.replace("$", r"\$")
        title = f"Risk for {self.totals['date'].iloc[0]:%Y-%m-%d}"
        return bars.plot.barh(ax=axes(ax), title=title, xlabel="Part of the volatility", ylabel="")

    def _by(self, by: str) -> pd.DataFrame:
        return self.parts[self.parts["by"] == by].drop(columns="by").reset_index(drop=True)


@one_thread()
def explain_risk(
    history_or_result: History | RealizedXi,
    weights: Weights,
    benchmark: Weights | None = None,
    day: str | dt.date | None = None,
) -> RiskParts:
    """Split one day's volatility into parts that add up, by stock, sector, factor and theme.

    Parameters
    ----------
    history_or_result, weights, benchmark
        As for `forecast_risk`.
    day : str or date, optional
        The day that is forecast, or the first trading day after it. By default the one after the
        history's last.

    Returns
    -------
    RiskParts
        The tables `totals`, `stocks`, `sectors`, `factors` and `themes`, with `summary()` and
        `plot()`.

    Raises
    ------
    InputError
        As `forecast_risk`, or if no portfolio has a forecast for that day.

    Notes
    -----
    A stock's part is ``w_i * d volatility / d w_i``, and a hedge's is negative. A factor's is its
    exposure times the like derivative. A theme's is that of the residuals along its loadings.

    Examples
    --------
    >>> from sector_xi import realized_xi, simulate
    >>> market = simulate.simulate_market(stocks=12, sectors=2, days=500)
    >>> result = realized_xi(market.returns, market.sectors, market.factors)
    >>> risk = explain_risk(result, {"S01": 0.9, "S02": 0.1})
    >>> risk.stocks["name"].tolist(), float(risk.stocks["share"].sum().round(6))
    (['S01', 'S02'], 1.0)
    """
    past = Past(history_or_result)
    row = _row_of(day, past.dates)
    themes = past.themes(past.dates[row - 1])
    books = _books(past, weights, benchmark, themes.index)
    replays = list(_replays(past, books, range(row, row + 1)))
    totals = as_table([replay.rows() for replay in replays], FORECAST_TYPES)
    volatility = totals.set_index("portfolio")["volatility"].dropna()
    if volatility.empty:
        problem = f"under {MIN_COVERAGE:.0%} of the holdings have a model"
        problem = problem if len(totals) else "the weights begin later"
        raise InputError(f"There is no forecast for {past.dates[row]:%Y-%m-%d}: {problem}.")
    parts = pd.concat([replay.parts(themes) for replay in replays], ignore_index=True)
    parts["share"] = parts["part"] / parts["portfolio"].map(volatility.replace(0.0, 1.0))
    parts = parts[is_held(parts) & parts["share"].notna()]
    order = parts.assign(by=parts["by"].map(_GROUPINGS.index), part=-parts["part"].abs())
    order = order.sort_values(["portfolio", "by", "part"])
    return RiskParts(totals, parts.loc[order.index].reset_index(drop=True))


def _books(
    past: Past, weights: Weights, benchmark: Weights | None, more: pd.Index | None = None
) -> Books:
    """With bases of 1, so that the benchmark counts as it is given."""
    rows = as_holdings(weights)
    if benchmark is not None:
        theirs = as_holdings(benchmark)
        if len(names := theirs["portfolio"].unique()) > 1:
            raise InputError(f"benchmark must be one portfolio, and has {name_some(names)}.")
        theirs = theirs.assign(portfolio="the benchmark", role=BENCHMARK)
        rows = pd.concat([rows, theirs], ignore_index=True)
    holdings = match_weights(rows, past.tickers, past.renames, "Counted as typical stocks in")
    return Books(holdings.assign(amount=holdings["weight"], base=1.0), more)


def _replays(past: Past, books: Books, rows: range) -> Iterator[Replay]:
    """Net of the benchmark, if there is one."""
    for scenarios in monthly_scenarios(past, books.tickers, rows):
        benchmark = books.batch(books.benchmark, scenarios.dates)
        for batch in books.batches(scenarios.dates):
            yield Replay(scenarios, batch.less(benchmark) if books.benchmark else batch)


def _row_of(day: str | dt.date | None, dates: pd.DatetimeIndex) -> int:
    if len(dates) <= MIN_SCENARIOS:
        raise InputError(f"A forecast needs {MIN_SCENARIOS} dates, and there are {len(dates) - 1}.")
    wanted = dates[-1] if day is None else as_dates(pd.Index([day]), "day")[0]
    row = int(dates.searchsorted(wanted))
    if not MIN_SCENARIOS <= row < len(dates):
        raise InputError(
            f"There is no forecast for {wanted:%Y-%m-%d}, only from {span(dates[MIN_SCENARIOS:])}."
        )
    return row
