"""Conditional variances, stock by stock: ARCH(k), GARCH(1,1), GJR-GARCH(1,1,1) or constant."""

from sector_xi.volatility.fit import fit_arch
from sector_xi.volatility.result import VolatilityFit, VolatilityForecast

__all__ = ["VolatilityFit", "VolatilityForecast", "fit_arch"]
