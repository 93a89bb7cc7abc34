"""Replay past days at a coming day's volatilities: filtered historical simulation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask

NEXT_DAY, NEXT_21 = 0, 1

# An optimiser finds hedges that held only in the sample, the more so the more stocks it has. So a
# large book keeps this share of the variance that it has if all residuals are independent.
_FLOOR = 0.85
_HOLDINGS_FOR_HALF_THE_FLOOR = 10


class Replay(NamedTuple):
    """One book, with a row for each day. Every array is linear in its weights."""

    results: Floats
    """In each scenario, times the root of the scenario's weight."""
    unseen: Floats
    """Each holding's volatility in the scenarios that lack it."""
    specific: Floats
    """Each holding's whole specific volatility."""
    factors: Floats
    """The exposures, in uncorrelated factors of unit variance."""

    def covariance(self, other: "Replay") -> Floats:
        """With another book, over the scenarios."""
        replayed = np.vecdot(self.results, other.results)
        return np.asarray(replayed + np.vecdot(self.unseen, other.unseen))

    def floor_share(self) -> Floats:
        """Of the variance with independent residuals. A pair of stocks may hedge each other."""
        count = np.count_nonzero(self.specific, axis=1)
        return np.asarray(_FLOOR * count**2 / (count**2 + _HOLDINGS_FOR_HALF_THE_FLOOR**2))

    def floor(self) -> Floats:
        """The least variance that is believed."""
        plain = np.vecdot(self.specific, self.specific) + np.vecdot(self.factors, self.factors)
        return np.asarray(self.floor_share() * plain)

    def volatility(self) -> Floats:
        """The standard deviation of the day's result."""
        return np.asarray(np.sqrt(np.maximum(self.covariance(self), self.floor())))

    def less(self, other: "Replay", times: Floats) -> "Replay":
        """The book that is also short so many `times` the other, day by day."""
        return Replay(*(a - times[:, None] * b for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Scenarios:
    """For the days whose forecasts rest on one month's models, and the tickers that are held.

    Arrays are days by holdings unless they say otherwise. The volatilities have one more axis in
    front, for `NEXT_DAY` and `NEXT_21`.
    """

    dates: pd.DatetimeIndex
    factors: pd.Index
    sectors: pd.Index
    sector_codes: Ints
    is_modelled: Mask
    is_priced: Mask
    returns: Floats
    residuals: Floats
    """Both are 0 where a holding is not priced."""
    loadings: Floats
    """Holdings by factors."""
    mean_loadings: Floats
    """Days by factors. These stand in for a holding without a model."""
    stock_surprises: Floats
    """Holdings by scenarios."""
    factor_surprises: Floats
    """Factors by scenarios."""
    root_weights: Floats
    """Days by scenarios. A scenario that is too old for a day, or not before it, has 0."""
    root_unseen: Floats
    """The root of the weight of the scenarios that lack a holding."""
    stock_volatility: Floats
    factor_volatility: Floats
    """Days by factors."""

    def exposures(self, weights: Floats) -> Floats:
        """Days by factors."""
        modelled = weights * self.is_modelled
        others = (weights - modelled).sum(axis=1, keepdims=True)
        return np.asarray(modelled @ self.loadings + others * self.mean_loadings)

    def replays(self, weights: Floats) -> list[Replay]:
        """What each day's weights would make in its scenarios, for `NEXT_DAY` and `NEXT_21`."""
        specific = weights * self.stock_volatility
        factors = self.exposures(weights) * self.factor_volatility
        held = np.flatnonzero(weights.any(axis=0))
        sizes = np.concat([specific[..., held] * self.is_modelled[:, held], factors], axis=2)
        surprises = np.vstack([self.stock_surprises[held], self.factor_surprises])
        results = np.tensordot(sizes, surprises, axes=1)
        results *= self.root_weights
        uncorrelated = (self._factor_roots @ factors[..., None])[..., 0]
        return list(map(Replay, results, specific * self.root_unseen, specific, uncorrelated))

    def last_day(self) -> "Scenarios":
        """Without the other days."""
        return replace(
            self,
            dates=self.dates[-1:],
            sector_codes=self.sector_codes[-1:],
            is_modelled=self.is_modelled[-1:],
            mean_loadings=self.mean_loadings[-1:],
            is_priced=self.is_priced[-1:],
            returns=self.returns[-1:],
            residuals=self.residuals[-1:],
            root_weights=self.root_weights[-1:],
            root_unseen=self.root_unseen[-1:],
            stock_volatility=self.stock_volatility[:, -1:],
            factor_volatility=self.factor_volatility[:, -1:],
        )

    @cached_property
    def _factor_roots(self) -> Floats:
        """For each day, `R` such that `R'R` is the factors' surprises' matrix of second moments."""
        weighted = self.root_weights[..., None] * self.factor_surprises.T
        return np.asarray(np.linalg.qr(weighted, mode="r"))
