"""View: what the factors, the sectors and the leading stocks returned, day by day."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.index.columns import signed_surprises
from sector_xi.index.leaders import LEADER_COLUMNS
from sector_xi.market.renames import with_current_tickers
from sector_xi.market.universe import MARKET
from sector_xi.market.yearly import between
from sector_xi.store.history import History

LEADERS = 5

_MOVERS = 4
_ENOUGH_STOCKS = 100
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
    def values(self) -> pd.DataFrame:
        """The `date`, `sector`, `xi2` and `level` of the rows of the index that have a value."""
        rows = between(self.history.rows, self.first, None)
        return rows[["date", "sector", "xi2", "level"]].dropna().reset_index(drop=True)

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Each `date` and `sector`, with the mean `return` of the stocks that count in it."""
        stock, row = self._parts
        sums = np.bincount(row, self.contributions["return"].to_numpy()[stock])
        return self.values[["date", "sector"]].assign(**{"return": sums / np.bincount(row)})

    @cached_property
    def leaders(self) -> pd.DataFrame:
        """Each date's and sector's largest surprises, in order, with `sigmas` and `share`."""
        stock, row = self._parts
        top = _largest(self.contributions["contribution"].to_numpy()[stock], row, LEADERS)
        stocks = self.contributions.take(stock[top]).drop(columns=["date", "sector"])
        rows = self.values.take(row[top]).set_axis(stocks.index)
        rows = pd.concat([rows, stocks], axis=1).reset_index(drop=True)
        share = rows["contribution"] / rows["xi2"]
        return rows.assign(sigmas=signed_surprises(rows), share=share).astype({"ticker": "str"})

    @cached_property
    def movers(self) -> pd.DataFrame:
        """The market's largest returns on each date, up or down, in order."""
        stock, row = self._parts
        is_market = (self.values["sector"] == MARKET).to_numpy()[row]
        stocks = self.contributions[["date", "ticker", "return"]].take(stock[is_market])
        top = _largest(stocks["return"].abs().to_numpy(), row[is_market], _MOVERS)
        return stocks.take(top).astype({"ticker": "str"})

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
        models = self._models(["intercept", *loadings])
        model, months = pd.factorize(models["month"], sort=True)
        stock = tickers.categories.get_indexer(pd.Index(models["ticker"]))
        # One more place takes the stocks that have a model and no return.
        terms = np.full((len(months), len(tickers.categories) + 1, len(names) + 2), np.nan)
        terms[model, stock] = models[["intercept", *loadings]].assign(risk_free=1.0)
        for row, month in enumerate(np.maximum(months.searchsorted(dates, "right") - 1, 0)):
            mean, own = terms[month, :-1, 0] * has_mean, terms[month, :-1, 1:]
            factors[row] = _exact_solution(own, explained[row] - mean)[:-1]
        return pd.DataFrame(factors, dates, names)

    @cached_property
    def _parts(self) -> tuple[Ints, Ints]:
        """Positions in `contributions` and `values`: each stock in its sector and in the market."""
        stocks, values = self.contributions, self.values
        day, dates = pd.factorize(stocks["date"])
        sectors = stocks["sector"].cat
        cells = pd.MultiIndex.from_product([dates, [*sectors.categories, MARKET]])
        found = pd.MultiIndex.from_frame(values[["date", "sector"]]).get_indexer(cells)
        rows = found.reshape(len(dates), len(sectors.categories) + 1)
        row = np.concatenate([rows[day, sectors.codes], rows[day, -1]])
        stock = np.tile(np.arange(len(stocks)), 2)
        return stock[row >= 0], row[row >= 0]

    def _models(self, columns: list[str]) -> pd.DataFrame:
        """The fitted ones that serve these days."""
        history = self.history
        is_monthly = history.settings.index.mode == "point-in-time"
        first = self.first.replace(day=1) if is_monthly else None
        wanted = ["month", "ticker", "status", *columns]
        models = history.source.table("models", first, history.day, wanted)
        return with_current_tickers(models[models["status"] == "ok"], history.renames, "month")


def _largest(sizes: Floats, group: Ints, most: int) -> Ints:
    """The positions of each group's largest sizes, by group and from the largest down."""
    # Deal each group into `most` piles. No size below the lowest pile's top can be among them.
    tops = np.zeros((group.max(initial=0) + 1) * most)
    np.maximum.at(tops, group * most + np.arange(len(group)) % most, sizes)
    candidates = np.flatnonzero(sizes >= tops.reshape(-1, most).min(axis=1)[group])
    order = candidates[np.argsort(-sizes[candidates], kind="stable")]
    leading = pd.Series(order).groupby(group[order]).head(most).to_numpy()
    return np.asarray(leading[np.argsort(group[leading], kind="stable")])


def _exact_solution(terms: Floats, values: Floats) -> Floats:
    """Of `terms @ x = values`, on the rows that are known; NaN unless there is just one."""
    known = np.flatnonzero(~np.isnan(values + terms[:, 0]))[:_ENOUGH_STOCKS]
    solution, _, rank, _ = np.linalg.lstsq(terms[known], values[known])
    error = np.abs(terms[known] @ solution - values[known]).max(initial=0)
    return np.where(rank == len(solution) and error < _ROUNDING_ERROR, solution, np.nan)
