"""The realized xi by sector, and the measures published beside it."""

from sector_xi.index.aggregation import aggregate, smooth
from sector_xi.index.realized import RealizedXi, realized_xi

__all__ = ["RealizedXi", "aggregate", "realized_xi", "smooth"]
