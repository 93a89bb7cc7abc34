"""Where a day's risk comes from: parts that add up, by stock, sector, factor and theme."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Mask
from sector_xi.portfolios.replay import NEXT_DAY, Scenarios

NOT_MODELLED = "Not modelled"
SPECIFIC = "Specific"
NO_THEME = "No theme"


class Parts(NamedTuple):
    """Each has an entry for every row of `Splitter.labels`."""

    exposure: Floats
    part: Floats
    marginal: Floats

    @property
    def is_shown(self) -> Mask:
        """False for the stocks and sectors that are not held."""
        return np.asarray((self.exposure != 0) | (self.part != 0))


class Splitter:
    """Splits the volatility of the scenarios' last day, by Euler's rule.

    `themes` is tickers by themes, and `tickers` are the scenarios' holdings.
    """

    def __init__(self, scenarios: Scenarios, tickers: pd.Index, themes: pd.DataFrame) -> None:
        self._scenarios = scenarios
        self._is_modelled = known = scenarios.is_modelled[-1]
        self._loadings = np.where(known[:, None], scenarios.loadings, scenarios.mean_loadings[-1])
        self._sector_codes = np.where(known, scenarios.sector_codes[-1], len(scenarios.sectors))
        self._themes = themes.reindex(tickers, fill_value=0.0).to_numpy(dtype=float)
        self._typical_loading = 1 / np.sqrt(max(1, len(themes)))
        names = {
            "stock": list(tickers),
            "sector": [*scenarios.sectors, NOT_MODELLED],
            "factor": [*scenarios.factors, SPECIFIC],
            "theme": [*(f"Theme {number}" for number in themes.columns), NO_THEME],
        }
        rows = [(by, str(name)) for by, own in names.items() for name in own]
        self.labels = pd.DataFrame(rows, columns=["by", "name"])
        """The parts of each value of `by` add up to the volatility."""

    def split(self, weights: Floats) -> Parts:
        """For a vector of weights. A theme's exposure is the book's lean on it."""
        volatility, by_surprise, by_factor = self._gradients(weights)
        stock_volatility = self._scenarios.stock_volatility[NEXT_DAY, -1]
        marginal = stock_volatility * by_surprise + self._loadings @ by_factor
        stocks = weights * marginal

        exposures = weights @ self._loadings
        factors = exposures * by_factor
        themes = ((weights * stock_volatility) @ self._themes) * (by_surprise @ self._themes)
        gross = np.abs(weights) @ self._themes.any(axis=1)
        leans = weights @ self._themes / self._typical_loading / (gross or 1.0)

        exposure = np.r_[weights, self._by_sector(weights), exposures, np.nan, leans, np.nan]
        part = np.r_[
            stocks,
            self._by_sector(stocks),
            factors,
            volatility - factors.sum(),
            themes,
            volatility - themes.sum(),
        ]
        return Parts(exposure, part, np.r_[marginal, np.full(len(part) - len(marginal), np.nan)])

    def _by_sector(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._sector_codes, values, len(self._scenarios.sectors) + 1))

    def _gradients(self, weights: Floats) -> tuple[float, Floats, Floats]:
        """The volatility, and its derivatives by each `w sigma` and by each factor's exposure."""
        scenarios = self._scenarios
        replay = scenarios.replay(np.broadcast_to(weights, (1, *scenarios.returns.shape)))
        sizes = weights * scenarios.stock_volatility[NEXT_DAY, -1]
        moments = replay.factors_moments[NEXT_DAY, 0, -1]
        if replay.is_at_floor[NEXT_DAY, 0, -1]:
            by_surprise = replay.floor_share[0, -1] * sizes
            moments = replay.floor_share[0, -1] * moments
        else:
            factor_sizes = weights @ self._loadings * scenarios.factor_volatility[NEXT_DAY, -1]
            results = replay.residuals[0, -1] + factor_sizes @ scenarios.factor_surprises
            replayed = scenarios.stock_surprises @ (scenarios.weights[-1] * results)
            by_surprise = self._is_modelled * replayed + scenarios.unseen[-1] * sizes
            moments = moments + replay.residuals_moments[0, -1]
        by_factor = scenarios.factor_volatility[NEXT_DAY, -1] * moments
        volatility = float(replay.volatility[NEXT_DAY, 0, -1])
        return volatility, by_surprise / (volatility or 1.0), by_factor / (volatility or 1.0)
