"""The user's own portfolios, as weighted views of the stocks' contributions."""

from sector_xi.portfolios.weights import portfolio_levels

__all__ = ["portfolio_levels"]
