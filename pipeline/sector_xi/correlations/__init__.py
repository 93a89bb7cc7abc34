"""How the sectors' levels move together."""

from sector_xi.correlations.tables import changed_pairs, correlation_table, direct_links

__all__ = ["changed_pairs", "correlation_table", "direct_links"]
