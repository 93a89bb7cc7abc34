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
        self._scenarios = day = scenarios.last_day()
        self._is_modelled = day.is_modelled[0]
        self._loadings = np.where(self._is_modelled[:, None], day.loadings, day.mean_loadings)
        self._sector_codes = np.where(self._is_modelled, day.sector_codes[0], len(day.sectors))
        self._themes = themes.reindex(tickers, fill_value=0.0).to_numpy(dtype=float)
        self._typical_loading = 1 / np.sqrt(max(1, len(themes)))
        names = {
            "stock": list(tickers),
            "sector": [*day.sectors, NOT_MODELLED],
            "factor": [*day.factors, SPECIFIC],
            "theme": [*(f"Theme {number}" for number in themes.columns), NO_THEME],
        }
        rows = [(by, str(name)) for by, own in names.items() for name in own]
        self.labels = pd.DataFrame(rows, columns=["by", "name"])
        """The parts of each value of `by` add up to the volatility."""

    def split(self, weights: Floats) -> Parts:
        """For a vector of weights. A theme's exposure is the book's lean on it."""
        volatility, by_surprise, by_factor = self._gradients(weights)
        stock_volatility = self._scenarios.stock_volatility[NEXT_DAY, 0]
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
        day = self._scenarios
        replay = day.replays(weights[None])[NEXT_DAY]
        volatility = float(replay.volatility()[0])
        root_weights = day.root_weights[0]
        factor_volatility = day.factor_volatility[NEXT_DAY, 0]
        if replay.floor()[0] > replay.covariance(replay)[0]:
            share = replay.floor_share()[0]
            of_factors = (weights @ self._loadings * factor_volatility) @ day.factor_surprises
            weighted = share * root_weights**2 * of_factors
            by_surprise = share * replay.specific[0]
        else:
            weighted = root_weights * replay.results[0]
            by_surprise = self._is_modelled * (day.stock_surprises @ weighted)
            by_surprise += day.root_unseen[0] * replay.unseen[0]
        by_factor = factor_volatility * (day.factor_surprises @ weighted)
        return volatility, by_surprise / (volatility or 1.0), by_factor / (volatility or 1.0)
