"""Moved."""

from sector_xi.store.release import days_of, files_for, table_of

__all__ = ["days_of", "files_for", "table_of"]
