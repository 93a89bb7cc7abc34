"""The user's own portfolios: their levels, and their risk in money."""

from sector_xi.portfolios.explanation import RiskParts, explain_risk
from sector_xi.portfolios.forecast import forecast_risk
from sector_xi.portfolios.weights import portfolio_levels

__all__ = ["RiskParts", "explain_risk", "forecast_risk", "portfolio_levels"]
