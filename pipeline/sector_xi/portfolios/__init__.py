"""The user's own portfolios: their levels, and their risk in money."""

from sector_xi.portfolios.forecast import RiskParts, explain_risk, forecast_risk
from sector_xi.portfolios.levels import portfolio_levels

__all__ = ["RiskParts", "explain_risk", "forecast_risk", "portfolio_levels"]
