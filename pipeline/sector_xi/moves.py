"""View: what the factors, the sectors and the leading stocks returned, day by day."""

from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.index.contributions import LEADER_COLUMNS, behind_values, signed_surprises
from sector_xi.market.renames import with_current_tickers
from sector_xi.market.universe import MARKET
from sector_xi.market.yearly import between
from sector_xi.store.history import History

LEADERS = 5
_MOVERS = 4
_ENOUGH_STOCKS = 100
_ROUNDING_ERROR = 1e-9
_ROW = ["date", "sector"]


class Moves:
    """The days from `first` on. A sector without a value on a day has no rows on it."""

    def __init__(self, history: History, first: pd.Timestamp) -> None:
        self._history, self.first = history, first
        self.stocks = history.contributions(first, columns=LEADER_COLUMNS, compact=True)
        self.values = between(history.rows, first, None)[[*_ROW, "xi2", "level"]].dropna()

    def returns(self) -> pd.DataFrame:
        """Each `date` and `sector`, with the mean `return` of the stocks that count in it."""
        sectors = self.stocks.groupby(_ROW)["return"].mean().reset_index()
        market = self.stocks.groupby("date")["return"].mean().reset_index().assign(sector=MARKET)
        return self.values[_ROW].merge(pd.concat([sectors, market]))

    @cached_property
    def leaders(self) -> pd.DataFrame:
        """Each date's and sector's largest surprises, in order, with `sigmas` and `share`."""
        leading = _largest(self.stocks, "contribution", _ROW, LEADERS)
        rows = self.values.merge(behind_values(leading, self.values)).groupby(_ROW).head(LEADERS)
        return rows.assign(sigmas=signed_surprises(rows), share=rows["contribution"] / rows["xi2"])

    def movers(self) -> pd.DataFrame:
        """The market's largest returns on each date, up or down, in order."""
        days = self.values["date"][self.values["sector"] == MARKET]
        return _largest(self.stocks, "return", ["date"], _MOVERS).merge(days)

    def factors(self) -> pd.DataFrame:
        """Dates by factors: the returns that were removed, whether official or estimated.

        A stock's return less its residual is `rf + mean + B f`, so the day's stocks give `f` back
        exactly. It is NaN where they are too few. Principal components have no unit, nor a column.
        """
        manifest = self._history.manifest
        names = [name for name in manifest.method["factors"] if name != "pca"]
        loadings = [f"loading_{name}" for name in names]
        rows = self._with_models(self.stocks.groupby("date").head(_ENOUGH_STOCKS), loadings)
        mean = 0 if manifest.frequency == "daily" else rows["intercept"]
        explained = (rows["return"] - rows["residual"] - mean).to_numpy()
        terms = rows[loadings].assign(risk_free=1.0).to_numpy()
        days = rows.groupby("date").indices
        factors = [_exact_solution(terms[own], explained[own])[:-1] for own in days.values()]
        return pd.DataFrame(factors, pd.DatetimeIndex(list(days)), names)

    def _with_models(self, stocks: pd.DataFrame, loadings: list[str]) -> pd.DataFrame:
        history = self._history
        is_monthly = history.settings.index.mode == "point-in-time"
        first = self.first.replace(day=1) if is_monthly else None
        columns = ["month", "ticker", "status", "intercept", *loadings]
        models = history.source.table("models", first, history.day, columns)
        fitted = models[models["status"] == "ok"].dropna()
        fitted = with_current_tickers(fitted, history.renames, "month")
        months = pd.DatetimeIndex(fitted["month"].unique()).sort_values()
        month = months[np.maximum(months.searchsorted(stocks["date"], "right") - 1, 0)]
        return stocks.assign(month=month).merge(fitted, on=["month", "ticker"])


def _largest(stocks: pd.DataFrame, column: str, within: list[str], most: int) -> pd.DataFrame:
    """The rows that have each group's largest sizes, from the largest down."""
    sizes, group = stocks[column].abs().to_numpy(), stocks.groupby(within).ngroup().to_numpy()
    # To sort few, deal each group into `most` piles: no size below the lowest top can lead.
    tops = np.zeros((group.max(initial=0) + 1) * most)
    np.maximum.at(tops, group * most + np.arange(len(group)) % most, sizes)
    candidates = stocks[sizes >= tops.reshape(-1, most).min(axis=1)[group]]
    ranked: pd.DataFrame = candidates.sort_values(column, key=abs, ascending=False, kind="stable")
    return ranked.groupby(within).head(most).astype({"ticker": "str"})


def _exact_solution(terms: Floats, values: Floats) -> Floats:
    """Of `terms @ x = values`; NaN unless there is just one."""
    solution, _, rank, _ = np.linalg.lstsq(terms, values)
    error = np.abs(terms @ solution - values).max()
    # Rounded, or the solver's last digit would decide whether 0.45% is told as 0.4% or as 0.5%.
    return np.where(rank == len(solution) and error < _ROUNDING_ERROR, solution.round(12), np.nan)
