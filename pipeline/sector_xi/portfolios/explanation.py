"""One day's risk of a caller's own weights, with its parts."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.frequency import span
from sector_xi.index.result import RealizedXi
from sector_xi.portfolios.forecast import FORECAST_TYPES, MIN_COVERAGE, as_rows, as_table, figures
from sector_xi.portfolios.months import MIN_SCENARIOS, monthly_scenarios
from sector_xi.portfolios.parts import Splitter
from sector_xi.portfolios.past import Past
from sector_xi.portfolios.weights import Weights, given_books
from sector_xi.results import Result, Summary, axes
from sector_xi.store.history import History
from sector_xi.tables import as_dates
from sector_xi.threads import one_thread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GROUPINGS = ("stock", "sector", "factor", "theme")
_STOCKS_IN_SUMMARY = 5
_MOST_BARS = 20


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
        bars = bars.rename(index=_plain, columns=_plain)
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
    books = given_books(past, weights, benchmark, themes.index)
    (scenarios,) = monthly_scenarios(past, books.tickers, range(row, row + 1))
    splitter = Splitter(scenarios, books.tickers, themes)
    totals, tables = [], []
    for batch in books.net_of_benchmark(scenarios.dates):
        columns = figures(scenarios.replay(batch.amounts))
        totals.append(as_rows(batch, scenarios.dates, columns))
        for book in np.flatnonzero(np.isfinite(columns["volatility"] + batch.bases)):
            parts = splitter.split(batch.amounts[book, 0])
            share = parts.part / (columns["volatility"][book, 0] or 1.0)
            table = splitter.labels.assign(**parts._asdict(), share=share)
            table.insert(0, "portfolio", batch.names[book])
            table = table[parts.is_shown].sort_values("part", key=abs, ascending=False)
            tables += [table[table["by"] == by] for by in _GROUPINGS]
    rows = as_table(totals, FORECAST_TYPES)
    if not tables:
        problem = f"under {MIN_COVERAGE:.0%} of the holdings have a model"
        problem = problem if len(rows) else "the weights begin later"
        raise InputError(f"There is no forecast for {past.dates[row]:%Y-%m-%d}: {problem}.")
    return RiskParts(rows, pd.concat(tables, ignore_index=True))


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


def _plain(name: str) -> str:
    """matplotlib takes text between dollar signs for a formula."""
    return name.replace("$", r"\$")
