"""Replay past days at a coming day's volatilities: filtered historical simulation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask

NEXT_DAY, NEXT_21 = 0, 1
"""The horizons, which are the first axis of every array of volatilities or variances."""

# An optimiser finds hedges that held only in the sample, the more so the more stocks it has. So a
# large book keeps this share of the variance that it has if all residuals are independent.
_FLOOR = 0.85
_HOLDINGS_FOR_HALF_THE_FLOOR = 10


@dataclass(frozen=True)
class Scenarios:
    """For the days whose forecasts rest on one month's models, and the tickers that are held.

    Arrays are days by holdings unless they say otherwise.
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
    market: Floats
    """By factor: 1 for the market's, -1 if its sign is reversed, and 0 for the others."""
    stock_surprises: Floats
    """Holdings by scenarios."""
    factor_surprises: Floats
    """Factors by scenarios."""
    weights: Floats
    """Days by scenarios. A scenario that is too old for a day, or not before it, has 0."""
    unseen: Floats
    """The weight of the scenarios that lack a holding."""
    stock_volatility: Floats
    factor_volatility: Floats

    def replay(self, amounts: Floats) -> "Replay":
        """What the amounts, books by days by holdings, would make in each day's scenarios."""
        held = np.flatnonzero(amounts.any(axis=(0, 1)))
        # To pick out most of the rows takes longer than to multiply them all.
        columns = held if 2 * len(held) < amounts.shape[-1] else slice(None)
        sizes = amounts[..., columns] * self._replayed_volatility[:, columns]
        return Replay(self, amounts, np.tensordot(sizes, self.stock_surprises[columns], axes=1))

    @cached_property
    def factor_moments(self) -> Floats:
        """For each day, the weighted mean products of the factors' surprises."""
        return (self.weights[:, None] * self.factor_surprises) @ self.factor_surprises.T

    @cached_property
    def variances(self) -> Floats:
        """Each holding's whole specific variance, then the replayed one, then the unseen one."""
        whole = self.stock_volatility**2
        return np.array([whole, whole * self.is_modelled, whole * self.unseen])

    @cached_property
    def _replayed_volatility(self) -> Floats:
        return np.asarray(self.stock_volatility[NEXT_DAY] * self.is_modelled)


class Replay:
    """Some books' second moments over the scenarios. Arrays are books by days.

    `residuals` has each scenario's result without the factors.
    """

    def __init__(self, scenarios: Scenarios, amounts: Floats, residuals: Floats) -> None:
        self.scenarios, self.amounts, self.residuals = scenarios, amounts, residuals
        others = np.vecdot(amounts, 1.0 - scenarios.is_modelled)[..., None]
        exposures = (amounts * scenarios.is_modelled) @ scenarios.loadings
        exposures += others * scenarios.mean_loadings
        self._sizes = exposures * scenarios.factor_volatility[:, None]
        self.weighted_residuals = scenarios.weights * residuals
        # Both are mean products with each factor's surprise.
        self.factors_moments = np.vecdot(scenarios.factor_moments, self._sizes[..., None, :])
        self.residuals_moments = self.weighted_residuals @ scenarios.factor_surprises.T

        whole, replayed, unseen = np.vecdot(scenarios.variances[:, :, None], amounts**2)
        # For the next 21 days the residuals are scaled as one, which spares a second replay.
        scale = np.sqrt(replayed / np.where(replayed[NEXT_DAY] > 0, replayed[NEXT_DAY], 1.0))
        of_factors = np.vecdot(self._sizes, self.factors_moments)
        of_residuals = scale**2 * np.vecdot(self.weighted_residuals, residuals) + unseen
        of_both = scale * np.vecdot(self._sizes, self.residuals_moments)
        variance = of_factors + of_residuals + 2 * of_both

        count = (amounts != 0).sum(axis=-1)
        self.floor_share = _FLOOR * count**2 / (count**2 + _HOLDINGS_FOR_HALF_THE_FLOOR**2)
        floor = self.floor_share * (of_factors + whole)
        self.is_at_floor = floor > variance
        self.volatility = np.sqrt(np.maximum(variance, floor))

    @property
    def market_correlation(self) -> Floats:
        """Of the next day's result with the market's factor; 0 where there is none."""
        market = self.scenarios.market
        spread = (
            np.sqrt(market @ self.scenarios.factor_moments @ market) * self.volatility[NEXT_DAY]
        )
        covariance = (self.factors_moments[NEXT_DAY] + self.residuals_moments) @ market
        return np.asarray(covariance / np.where(spread > 0, spread, 1.0))

    def covariance(self, other: "Replay") -> Floats:
        """Of the next day's result with another book's, without the floor."""
        unseen = self.scenarios.variances[-1, NEXT_DAY]
        with_factors = self.factors_moments[NEXT_DAY] + self.residuals_moments
        return np.asarray(
            np.vecdot(self.weighted_residuals, other.residuals)
            + np.vecdot(with_factors, other._sizes[NEXT_DAY])
            + np.vecdot(other.residuals_moments, self._sizes[NEXT_DAY])
            + np.vecdot(unseen, self.amounts * other.amounts)
        )

    def less(self, other: "Replay", times: Floats) -> "Replay":
        """The books that are also short so many `times` the other one."""
        amounts = self.amounts - times[..., None] * other.amounts
        return Replay(self.scenarios, amounts, self.residuals - times[..., None] * other.residuals)
