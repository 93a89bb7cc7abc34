"""Check the cache's files without changing them or using the network."""

from pathlib import Path

from sector_xi.ingest.live import cache_files, constituents, french, polling, ticker_file

# Each kind of file, its reader, and what follows from damage.
_FILES = (
    (
        "*/*.parquet",
        ticker_file.read,
        "downloaded again if the vendor still has the stock; the store keeps its delivered returns",
    ),
    (f"*/{polling.LOG_FILE}", cache_files.read_json, "started again; nothing is lost"),
    ("*/*.zip", french.cached_days, "downloaded again"),
    (f"*/{constituents.JSON_FILE}", cache_files.read_json, f"rebuilt from {constituents.CSV_FILE}"),
    (
        f"*/{constituents.CSV_FILE}",
        constituents.read_copy,
        f"rebuilt from {constituents.JSON_FILE}, or else from today's list; "
        "the store keeps past members",
    ),
)


def damaged_files(cache: Path) -> dict[Path, str]:
    """Each damaged file, and what follows from it. A run sets such files aside by itself."""
    damaged = {}
    for pattern, read, consequence in _FILES:
        for path in sorted(cache.glob(pattern)):
            try:
                read(path)
            except cache_files.DamagedFileError:
                damaged[path] = consequence
    return damaged
