"""The workspace: numbered releases in Parquet, the cache, and the lock."""

from sector_xi.store.history import History as History
