"""Check the cache's files without changing them or using the network."""

from pathlib import Path

from sector_xi.ingest.live import constituents, french, migration
from sector_xi.ingest.live.cache_files import UNREADABLE, read_json

# Each kind of file, its reader, and what follows from damage.
_FILES = {
    "*/*.parquet": (
        migration.read_any_format,
        "downloaded again if the vendor still has the stock; the store keeps its delivered returns",
    ),
    "*/requests.json": (read_json, "started again; nothing is lost"),
    "*/*.zip": (french.read_zip, "downloaded again"),
    "*/members.json": (read_json, "rebuilt from history.csv"),
    "*/history.csv": (
        constituents.read_copy,
        "rebuilt from members.json, or else from today's list; the store keeps past members",
    ),
}


def damaged_files(cache: Path) -> dict[Path, str]:
    """Each damaged file, and what follows from it. A run sets such files aside by itself."""
    damaged = {}
    for pattern, (read, consequence) in _FILES.items():
        for path in sorted(cache.glob(pattern)):
            try:
                read(path)
            except UNREADABLE:
                damaged[path] = consequence
    return damaged
