"""The workspace: numbered releases in Parquet, the cache, and the lock."""
