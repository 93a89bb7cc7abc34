"""Forecasts of each sector's level and of each stock's specific variance."""

from sector_xi.outlook.latest import next_day_risk
from sector_xi.outlook.levels import forecast_levels
from sector_xi.outlook.variances import forecast_variances

__all__ = ["forecast_levels", "forecast_variances", "next_day_risk"]
