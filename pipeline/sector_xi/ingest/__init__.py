"""Files and services in; returns, factors and sectors out."""

from sector_xi.ingest.frames import read_factors, read_returns, read_sectors
from sector_xi.ingest.returns import simple_returns

__all__ = ["read_factors", "read_returns", "read_sectors", "simple_returns"]
