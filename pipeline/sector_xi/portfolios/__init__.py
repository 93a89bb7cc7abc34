"""The user's own portfolios, as weighted views of the stocks' contributions."""
