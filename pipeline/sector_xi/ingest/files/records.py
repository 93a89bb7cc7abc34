"""The name under which `live/constituents.py` imports the reader of lists."""

from sector_xi.ingest.files.ticker_rows import open_ticker_rows as open_records

__all__ = ["open_records"]
