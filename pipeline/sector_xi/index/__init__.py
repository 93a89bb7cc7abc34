"""The realized xi by sector, and the measures published beside it."""

from sector_xi.index.aggregation import aggregate
from sector_xi.index.realized import realized_xi
from sector_xi.index.result import RealizedXi
from sector_xi.index.smoothing import smooth

__all__ = ["RealizedXi", "aggregate", "realized_xi", "smooth"]
