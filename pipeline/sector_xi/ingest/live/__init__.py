"""Live sources, each behind a cache that a bad reply never overwrites."""
