"""Copy the file or folder at an address, for the usual reader."""

from functools import partial
from pathlib import PurePosixPath

import httpx

from sector_xi.config.download import Download
from sector_xi.config.secrets import schemes
from sector_xi.errors import SourceError
from sector_xi.ingest import http
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.remote.buckets import FileSystem, open_file_system


def fetch(address: str, source: Source, download: Download) -> None:
    """Copy it to `source.path`."""
    is_web = schemes(address, f"data.{source.role}") in (["http"], ["https"])
    is_web_file = is_web and not address.endswith("/")
    try:
        if is_web_file:
            with http.open_client(download) as client:
                http.with_retries(partial(_download, client, address, source), download)
        elif is_web:
            # fsspec would take any failure of a web server for a missing folder.
            http.request("GET", address, download)
    except http.NotFoundError as error:
        raise source.error(f"no such file or folder ({error}).") from None
    except SourceError as error:
        raise SourceError(f"{source.name}: {error}.") from None
    if not is_web_file:
        with open_file_system(address, download.timeout, download.attempts) as (file_system, root):
            _copy(file_system, root, source)


def _download(client: httpx.Client, address: str, source: Source) -> None:
    with http.stream(client, "GET", address) as reply, source.path.open("wb") as file:
        for block in reply.iter_bytes():
            file.write(block)
            source.check_bytes(file.tell(), "The file")


def _copy(file_system: FileSystem, root: str, source: Source) -> None:
    try:
        # `isdir` and `find` would take a refused login for an empty folder.
        about = file_system.info(root)
    except FileNotFoundError:
        raise source.error("no such file or folder.") from None
    is_file = about["type"] == "file" and not root.endswith("/")
    found = {root: about} if is_file else file_system.find(root, detail=True)
    source.check_bytes(sum(file.get("size") or 0 for file in found.values()), "Its size")
    if not is_file:
        source.path.mkdir()
    for name in found:
        within = PurePosixPath(name.removeprefix(root.rstrip("/")).lstrip("/"))
        # A key that ends in a slash marks a folder, and one with `..` would leave the copy.
        if name.endswith("/") or ".." in within.parts or "\\" in str(within):
            continue
        target = source.path / within
        target.parent.mkdir(parents=True, exist_ok=True)
        file_system.get_file(name, str(target))
