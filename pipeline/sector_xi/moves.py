"""View: what the factors, the sectors and the leading stocks returned, day by day."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.index.columns import signed_surprises
from sector_xi.index.leaders import LEADER_COLUMNS
from sector_xi.index.yearly import between
from sector_xi.market.renames import with_current_tickers
from sector_xi.market.universe import MARKET
from sector_xi.store.history import History

LEADERS = 5

_ROW = ["date", "sector"]
_MOVERS = 4
_ROUNDING_ERROR = 1e-9


@dataclass(frozen=True)
class Moves:
    """The days from `first` on. A sector without a value on a day has no rows on it."""

    history: History
    first: pd.Timestamp

    @cached_property
    def contributions(self) -> pd.DataFrame:
        """With tickers and sectors as categories."""
        return self.history.contributions(self.first, columns=LEADER_COLUMNS, compact=True)

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Each `date` and `sector`, with the mean `return` of the stocks that count in it."""
        means = (rows.groupby(_ROW)["return"].mean().reset_index() for rows in self._ranked)
        return self._with_values(means)[[*_ROW, "return"]]

    @cached_property
    def leaders(self) -> pd.DataFrame:
        """Each date's and sector's largest surprises, in order, with `sigmas` and `share`."""
        rows = self._with_values(rows.groupby(_ROW).head(LEADERS) for rows in self._ranked)
        share = rows["contribution"] / rows["xi2"]
        return rows.assign(sigmas=signed_surprises(rows), share=share).astype({"ticker": "str"})

    @cached_property
    def movers(self) -> pd.DataFrame:
        """Each date's largest returns, up or down, in order."""
        stocks = self.contributions[["date", "ticker", "sector", "return"]]
        largest = stocks.take(np.argsort(-stocks["return"].abs().to_numpy()))
        rows = largest.groupby("date").head(_MOVERS).astype({"ticker": "str", "sector": "str"})
        # Where even the market is withheld, some prices may be far from right.
        return rows[rows["date"].isin(self.values["date"][self.values["sector"] == MARKET])]

    @cached_property
    def factors(self) -> pd.DataFrame:
        """Dates by factors: the returns that were removed, whether official or estimated.

        A stock's return less its residual is `rf + mean + B f`, so the day's stocks give `f` back
        exactly. It is NaN where they are too few. Principal components have no unit, nor a column.
        """
        names = [name for name in self.history.manifest.method["factors"] if name != "pca"]
        stocks = self.contributions
        day, dates = pd.factorize(stocks["date"], sort=True)
        tickers = stocks["ticker"].cat
        explained = np.full((len(dates), len(tickers.categories)), np.nan)
        explained[day, tickers.codes] = stocks["return"] - stocks["residual"]
        factors = np.full((len(dates), len(names)), np.nan)
        loadings = [f"loading_{name}" for name in names]
        has_mean = self.history.manifest.frequency != "daily"
        for rows, fitted in self._models(pd.DatetimeIndex(dates), ["intercept", *loadings]):
            model = fitted.set_index("ticker").reindex(tickers.categories)
            terms = model[loadings].assign(risk_free=1.0).to_numpy()
            mean = model["intercept"].to_numpy() if has_mean else 0.0
            for row in rows:
                factors[row] = _exact_solution(terms, explained[row] - mean)[:-1]
        return pd.DataFrame(factors, dates, names)

    @cached_property
    def values(self) -> pd.DataFrame:
        """The `date`, `sector`, `xi2` and `level` of the rows of the index that have a value."""
        rows = between(self.history.rows, self.first, None)
        return rows[["date", "sector", "xi2", "level"]].dropna()

    @cached_property
    def _ranked(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The stocks in their sectors, and again in the market; the largest surprises first."""
        stocks = self.contributions
        ranked = stocks.take(np.argsort(-stocks["contribution"].to_numpy()))
        market = pd.Categorical.from_codes(np.zeros(len(ranked), int), pd.Index([MARKET]))
        return ranked, ranked.assign(sector=market)

    def _with_values(self, tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        return self.values.merge(pd.concat(table.astype({"sector": "str"}) for table in tables))

    def _models(
        self, dates: pd.DatetimeIndex, columns: list[str]
    ) -> Iterator[tuple[Ints, pd.DataFrame]]:
        """Each month's fitted models, after the positions of the dates that they serve."""
        history = self.history
        is_monthly = history.settings.index.mode == "point-in-time"
        first = self.first.replace(day=1) if is_monthly else None
        wanted = ["month", "ticker", "status", *columns]
        models = history.source.table("models", first, history.day, wanted)
        models = with_current_tickers(models[models["status"] == "ok"], history.renames, "month")
        months = dates.to_period("M").to_timestamp()
        for month, fitted in models.groupby("month"):
            yield np.flatnonzero((months == month) | (not is_monthly)), fitted


def _exact_solution(terms: Floats, values: Floats) -> Floats:
    """Of `terms @ x = values`, on the rows that are known; NaN unless there is just one."""
    known = ~np.isnan(values + terms.sum(axis=1))
    solution, _, rank, _ = np.linalg.lstsq(terms[known], values[known])
    error = np.abs(terms[known] @ solution - values[known]).max(initial=0)
    return np.where(rank == len(solution) and error < _ROUNDING_ERROR, solution, np.nan)
