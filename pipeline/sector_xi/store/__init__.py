"""The workspace: numbered releases in Parquet, the cache, and the lock."""

from sector_xi.store.history import History
from sector_xi.store.loading import load_history, load_index

__all__ = ["History", "load_history", "load_index"]
