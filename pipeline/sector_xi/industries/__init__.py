"""Industries: the index's contributions, summed within finer groups than sectors."""

from sector_xi.industries.levels import industry_levels

__all__ = ["industry_levels"]
