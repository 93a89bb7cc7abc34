"""Check the cache's files without changing them or using the network."""

from collections.abc import Callable, Iterator
from pathlib import Path

from sector_xi.config.download import PRICE_SERVICES
from sector_xi.ingest.live import french, member_history, request_log, side_file, ticker_file

_Check = tuple[Path, Callable[[Path], object], str]


def damaged_files(cache: Path) -> dict[Path, str]:
    """Each damaged file, and what follows from it. A run sets such files aside by itself."""
    damaged = {}
    for path, read, consequence in _checks(cache):
        try:
            read(path)
        except side_file.DamagedFileError:
            damaged[path] = consequence
    return damaged


def _checks(cache: Path) -> Iterator[_Check]:
    for service in PRICE_SERVICES:
        for path in sorted((cache / service).glob("*.parquet")):
            consequence = "downloaded again if the vendor still has the stock"
            yield path, ticker_file.read, f"{consequence}; the store keeps its delivered returns"
        yield cache / service / request_log.FILE, side_file.read, "started again; nothing is lost"
    for path in sorted((cache / french.FOLDER).glob("*.zip")):
        yield path, french.cached_days, "downloaded again"
    folder = cache / member_history.FOLDER
    sealed, sectors = member_history.SEALED_FILE, member_history.SECTORS_FILE
    yield folder / sealed, side_file.read, f"rebuilt from {sectors}"
    consequence = f"rebuilt from {sealed}, or else from today's list; the store keeps past members"
    yield folder / sectors, _check_sectors_file, consequence


def _check_sectors_file(path: Path) -> None:
    try:
        history = member_history.read_sealed(path.parent)
    except side_file.DamagedFileError:
        history = None
    if history is None:
        member_history.read_sectors_file(path)
    elif path.exists() and path.read_bytes() != history.as_sectors_file():
        raise side_file.DamagedFileError(path)
