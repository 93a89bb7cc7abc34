"""The desk's own databases and buckets: time limits, causes of failure, and local copies."""
