"""Copy the file or folder at an address, for the usual reader."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

import httpx

from sector_xi import tls
from sector_xi.config.download import Download
from sector_xi.config.secrets import masked
from sector_xi.errors import SourceError
from sector_xi.ingest.files.source import Fetched, Source
from sector_xi.ingest.live.http import TransientError, open_client, with_retries
from sector_xi.ingest.remote.buckets import FileSystem, on_file_system
from sector_xi.ingest.remote.patience import Patience

_BLOCK = 2**22


def fetch(address: str, source: Source, download: Download, scratch: Path) -> Source:
    """`source`, with the path of a copy in `scratch`."""
    shown = masked(address).partition("?")[0]
    name = re.sub(r'[<>:"|*\\]', "_", PurePosixPath(shown).name).strip(".") or "input"
    copy = scratch / name
    source = replace(source, path=copy, fetched=Fetched(shown.rstrip("/"), copy))
    # fsspec takes any failure of a web server for a missing file, so it only gets their folders.
    if address.lower().startswith(("http://", "https://")) and not address.endswith("/"):
        try:
            with_retries(partial(_download, address, source, download), download)
        except SourceError as error:
            raise SourceError(f"{source.name}: {error}") from None
    else:
        seconds = download.timeout * download.attempts
        on_file_system(partial(_copy, source), address, seconds, "download.timeout")
    return source


def _download(address: str, source: Source, download: Download) -> None:
    try:
        with open_client(download) as client, client.stream("GET", address) as reply:
            _require_success(reply.status_code, source)
            with source.path.open("wb") as file:
                for block in reply.iter_bytes():
                    file.write(block)
                    source.check_bytes(file.tell(), "The file")
            return
    except httpx.TimeoutException:
        problem = f"no answer within download.timeout, {download.timeout:g} seconds."
    except httpx.InvalidURL:
        raise source.error("is no valid address. In a password, write / as %2F.") from None
    except httpx.HTTPError as error:
        if untrusted := tls.certificate_problem(error):
            raise SourceError(f"{untrusted}. {tls.CERTIFICATE_ADVICE}") from None
        is_down = isinstance(error, httpx.ConnectError)
        problem = "could not connect to the server." if is_down else "the reply was cut off."
    raise TransientError(problem)


def _require_success(status: int, source: Source) -> None:
    if status == httpx.codes.NOT_FOUND:
        raise source.error("no such file or folder (status 404).")
    if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
        raise SourceError(f"the server refused the login (status {status}).")
    if not httpx.codes.is_success(status):
        may_pass = httpx.codes.is_server_error(status) or status == httpx.codes.TOO_MANY_REQUESTS
        raise (TransientError if may_pass else SourceError)(f"the server gave status {status}.")


def _copy(source: Source, file_system: FileSystem, root: str, patience: Patience) -> None:
    try:
        # `isdir` and `find` would take a refused login for an empty folder.
        about = file_system.info(root)
    except FileNotFoundError:
        raise source.error("no such file or folder.") from None
    patience.renew()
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
        with file_system.open(name, "rb", block_size=_BLOCK) as remote, target.open("wb") as local:
            while block := remote.read(_BLOCK):
                patience.renew()
                local.write(block)
