"""Remove common factors from returns."""

from sector_xi.factors.regression import FactorFit, remove_factors

__all__ = ["FactorFit", "remove_factors"]
