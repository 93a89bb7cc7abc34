"""Replay past days at a coming day's volatilities: filtered historical simulation."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.portfolios.holdings import BENCHMARK, sets_of_weights
from sector_xi.portfolios.scenarios import NEXT_21, NEXT_DAY, Scenarios
from sector_xi.tables import sorted_codes

MIN_COVERAGE = 0.7
"""Below this share of a book, a figure would rest mostly on stand-ins, and is withheld."""
# In standard deviations, of a t distribution with 12 degrees of freedom.
_VAR_99 = 2.447405
_ES_975 = 2.488523
# The US market's worst days were so much further out than that from 1953 to 2012. A book shares in
# this by the cube of its correlation with the market, as it does in the market's skewness.
_MARKET_SKEW = 0.07
# An optimiser finds hedges that held only in the sample, the more so the more stocks it has. So a
# large book keeps this share of the variance that it has if all residuals are independent.
_FLOOR = 0.85
_HOLDINGS_FOR_HALF_THE_FLOOR = 10
# So many share a product of matrices, and still stay in the processor's cache.
_BOOKS_IN_A_BATCH = 4

Columns = dict[str, np.ndarray]


class Batch(NamedTuple):
    """Some portfolios on some days."""

    names: np.ndarray
    amounts: Floats
    """Portfolios by days by tickers."""
    bases: Floats
    """Portfolios by days, and NaN before the first weights."""

    def less(self, benchmark: "Batch") -> "Batch":
        """Short as much of it as each base buys. Bases are NaN for itself, and before it begins."""
        times = np.nan_to_num(self.bases / benchmark.bases)[..., None]
        is_measured = (self.names != benchmark.names)[:, None] & ~np.isnan(benchmark.bases)
        bases = np.where(is_measured, self.bases, np.nan)
        return Batch(self.names, self.amounts - times * benchmark.amounts, bases)


class Books:
    """A table of holdings as arrays. Only cash bears no risk, and has no column among `tickers`."""

    def __init__(self, holdings: pd.DataFrame, more_tickers: pd.Index | None = None) -> None:
        labels, kinds = holdings["ticker"], holdings["kind"]
        # An option or a bond may go by its stock's ticker.
        labels = labels.mask(kinds == "other", labels[kinds == "other"] + " (no stock)")
        is_risky = (kinds != "cash").to_numpy()
        codes, held = sorted_codes(labels[is_risky])
        self.tickers = held if more_tickers is None else held.union(more_tickers)
        self._columns = np.full(len(holdings), len(self.tickers))
        self._columns[is_risky] = self.tickers.get_indexer(held)[codes]
        self._amounts, self._bases = holdings["amount"].to_numpy(), holdings["base"].to_numpy()
        self._sets = sets_of_weights(holdings)
        self.benchmark = list(holdings["portfolio"][holdings["role"] == BENCHMARK][:1])
        """The name of the one that the others are measured against, if there is any."""

    def rows_held(self, dates: pd.DatetimeIndex) -> range:
        """Those of the dates from the first weights on."""
        first = min(sets.starts[0] for sets in self._sets.values())
        return range(dates.to_numpy().searchsorted(first), len(dates))

    def batch(self, names: list[str], dates: pd.DatetimeIndex) -> Batch:
        """Those portfolios on those days."""
        days, width = dates.to_numpy(), len(self.tickers)
        amounts = np.zeros((len(names), len(days), width))
        bases = np.full((len(names), len(days)), np.nan)
        for book, name in enumerate(names):
            for rows, held in self._sets[name].in_force(days):
                sums = np.bincount(self._columns[rows], self._amounts[rows], width)
                amounts[book, held], bases[book, held] = sums[:width], self._bases[rows[0]]
        return Batch(np.array(names, dtype=object), amounts, bases)

    def batches(self, dates: pd.DatetimeIndex) -> Iterator[Batch]:
        """All portfolios, a few at a time."""
        names = list(self._sets)
        for start in range(0, len(names), _BOOKS_IN_A_BATCH):
            yield self.batch(names[start : start + _BOOKS_IN_A_BATCH], dates)


class Replay:
    """Some books' second moments over the scenarios. Arrays are books by days.

    `residuals` has each scenario's result without the factors. To give it saves most of the time.
    """

    def __init__(self, scenarios: Scenarios, batch: Batch, residuals: Floats | None = None) -> None:
        amounts, is_modelled = batch.amounts, scenarios.is_modelled
        modelled = amounts * is_modelled
        if residuals is None:
            residuals = _replayed_residuals(scenarios, modelled)
        self.scenarios, self.batch, self.residuals = scenarios, batch, residuals
        self._gross = np.abs(amounts)
        self.coverage = self._share_of(is_modelled)

        others = np.vecdot(amounts, 1.0 - is_modelled)[..., None]
        exposures = modelled @ scenarios.loadings + others * scenarios.mean_loadings
        self._sizes = sizes = exposures * scenarios.factor_volatility[:, None]
        weighted = scenarios.weights * residuals
        # Both are mean products with each factor's surprise.
        self._factors_moments = np.vecdot(scenarios.factor_moments, sizes[..., None, :])
        residuals_moments = weighted @ scenarios.factor_surprises.T
        self._moments = self._factors_moments[NEXT_DAY] + residuals_moments

        whole, replayed, unseen = np.vecdot(scenarios.variances[:, :, None], amounts**2)
        # For the next 21 days the residuals are scaled as one, which spares a second replay.
        scale = np.sqrt(replayed / _or_one(replayed[NEXT_DAY]))
        of_factors = np.vecdot(sizes, self._factors_moments)
        of_residuals = scale**2 * np.vecdot(weighted, residuals) + unseen
        of_both = scale * np.vecdot(sizes, residuals_moments)
        self.variance = of_factors + of_residuals + 2 * of_both
        """Without the floor."""

        count = (amounts != 0).sum(axis=-1)
        self._floor_share = _FLOOR * count**2 / (count**2 + _HOLDINGS_FOR_HALF_THE_FLOOR**2)
        self._floor = self._floor_share * (of_factors + whole)
        self.volatility = np.sqrt(np.maximum(self.variance, self._floor))

    def rows(self, **more: Floats) -> Columns:
        """The figures, and `more`, with a row for each book and day on which it has weights."""
        scenarios, (names, amounts, bases) = self.scenarios, self.batch
        priced = self._share_of(scenarios.is_priced) * scenarios.is_priced.any(axis=1)
        volatility = where_covered(self.volatility, self.coverage)
        market = scenarios.market
        spread = np.sqrt(market @ scenarios.factor_moments @ market) * self.volatility[NEXT_DAY]
        market_correlation = self._moments @ market / _or_one(spread)
        downside = volatility[NEXT_DAY] * (1 + _MARKET_SKEW * market_correlation**3)
        figures = {
            "coverage": self.coverage,
            "return": where_covered(np.vecdot(amounts, scenarios.returns), priced),
            "factor_return": where_covered(np.vecdot(amounts, scenarios.explained), priced),
            "volatility": volatility[NEXT_DAY],
            "volatility_21": volatility[NEXT_21],
            "var_99": _VAR_99 * downside,
            "es_975": _ES_975 * downside,
            "base": bases,
            "return_coverage": priced,
        }
        book, day = np.nonzero(~np.isnan(bases))
        keys = {"date": scenarios.dates.to_numpy()[day], "portfolio": names[book]}
        return keys | {name: values[book, day] for name, values in (figures | more).items()}

    def parts(self, themes: pd.DataFrame) -> pd.DataFrame:
        """Split the last day's volatility by Euler's rule, in each of four ways.

        `themes` is tickers by themes, and a theme's exposure is the book's lean on it. Stocks and
        sectors that are not held have zeros.
        """
        scenarios, weights = self.scenarios, self.batch.amounts[:, -1]
        is_modelled = scenarios.is_modelled[-1]
        loadings = np.where(is_modelled[:, None], scenarios.loadings, scenarios.mean_loadings[-1])
        sectors = [*scenarios.sectors, "Not modelled"]
        in_sector = np.eye(len(sectors))[np.where(is_modelled, scenarios.sector_codes[-1], -1)]
        on_themes = themes.reindex(scenarios.tickers, fill_value=0.0).to_numpy(dtype=float)
        stock_volatility = scenarios.stock_volatility[NEXT_DAY, -1]
        volatility = self.volatility[NEXT_DAY, :, -1:]

        by_surprise, by_factor = (slope / _or_one(volatility) for slope in self._slopes())
        marginal = stock_volatility * by_surprise + by_factor @ loadings.T
        stocks = weights * marginal
        exposures = weights @ loadings
        factors = exposures * by_factor
        of_themes = ((weights * stock_volatility) @ on_themes) * (by_surprise @ on_themes)
        gross = np.abs(weights) @ on_themes.any(axis=1, keepdims=True)
        leans = weights @ on_themes * np.sqrt(len(themes)) / _or_one(gross)

        def rest(parts: Floats) -> Floats:
            return np.asarray(volatility - parts.sum(axis=1, keepdims=True))

        blank = np.full_like(volatility, np.nan)
        groups: list[tuple[str, Iterable[object], Floats, Floats]] = [
            ("stock", scenarios.tickers, weights, stocks),
            ("sector", sectors, weights @ in_sector, stocks @ in_sector),
            ("factor", scenarios.factors, exposures, factors),
            ("factor", ["Specific"], blank, rest(factors)),
            ("theme", [f"Theme {number}" for number in themes.columns], leans, of_themes),
            ("theme", ["No theme"], blank, rest(of_themes)),
        ]
        labels = [(by, str(name)) for by, names, _, _ in groups for name in names]
        exposure, part = np.concatenate([group[2:] for group in groups], axis=-1)
        marginal = np.hstack([marginal, blank.repeat(len(labels) - marginal.shape[1], axis=1)])
        table = pd.DataFrame(labels * len(weights), columns=["by", "name"])
        table.insert(0, "portfolio", self.batch.names.repeat(len(labels)))
        return table.assign(exposure=exposure.ravel(), part=part.ravel(), marginal=marginal.ravel())

    def _slopes(self) -> tuple[Floats, Floats]:
        """Half the last variance's derivatives by each `w sigma`, and by each factor's exposure."""
        scenarios = self.scenarios
        sizes = self.batch.amounts[:, -1] * scenarios.stock_volatility[NEXT_DAY, -1]
        results = self.residuals[:, -1] + self._sizes[NEXT_DAY, :, -1] @ scenarios.factor_surprises
        replayed = (scenarios.weights[-1] * results) @ scenarios.stock_surprises.T
        by_surprise = scenarios.is_modelled[-1] * replayed + scenarios.unseen[-1] * sizes

        is_at_floor = (self._floor > self.variance)[NEXT_DAY, :, -1:]
        share = self._floor_share[:, -1:]
        by_surprise = np.where(is_at_floor, share * sizes, by_surprise)
        floor_moments = share * self._factors_moments[NEXT_DAY, :, -1]
        moments = np.where(is_at_floor, floor_moments, self._moments[:, -1])
        return by_surprise, scenarios.factor_volatility[NEXT_DAY, -1] * moments

    def _share_of(self, mask: Mask) -> Floats:
        """Those holdings' share of the sizes of all. 1 where nothing is held."""
        lacking: Floats = np.vecdot(self._gross, 1.0 - mask) / _or_one(self._gross.sum(axis=-1))
        return np.maximum(1 - lacking, 0.0)


def _replayed_residuals(scenarios: Scenarios, amounts: Floats) -> Floats:
    """Books by days by scenarios."""
    sizes, surprises = amounts * scenarios.stock_volatility[NEXT_DAY], scenarios.stock_surprises
    is_held = np.asarray(amounts.any(axis=1))
    # To pick out most of the rows takes longer than to multiply them all.
    if 2 * is_held.sum() >= is_held.size:
        return np.tensordot(sizes, surprises, axes=1)
    books = zip(sizes, is_held, strict=True)
    return np.array([own[:, held] @ surprises[held] for own, held in books])


def where_covered(values: Floats, coverage: Floats) -> Floats:
    """NaN where too little is covered. Weights that sum to the limit may round to just under it."""
    return np.where(coverage >= MIN_COVERAGE - 1e-9, values, np.nan)


def is_held(parts: pd.DataFrame) -> pd.Series:
    """False for the rows of `Replay.parts` that say nothing."""
    return (parts["exposure"] != 0) | (parts["part"] != 0)


def as_table(parts: Sequence[Columns | pd.DataFrame], types: dict[str, str]) -> pd.DataFrame:
    """Join the parts' columns, in the order of the dates."""
    parts = parts or [dict.fromkeys(types, np.empty(0))]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in types}
    table = pd.DataFrame(columns).astype(types)
    return table.sort_values("date", kind="stable", ignore_index=True)


def _or_one(divisors: Floats) -> Floats:
    return np.where(divisors > 0, divisors, 1.0)
