"""Moved to `market.yearly`."""

_BYTES_IN_MEMORY = 0
