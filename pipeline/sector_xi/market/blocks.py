"""Moved."""

from sector_xi.market.grid import Block, Values
from sector_xi.market.yearly import by_year

__all__ = ["Block", "Values", "by_year"]
