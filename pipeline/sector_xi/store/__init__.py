"""The workspace: numbered releases in Parquet, the cache, and the lock."""

from sector_xi.store.workspace import load_index

__all__ = ["load_index"]
