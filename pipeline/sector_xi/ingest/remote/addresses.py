"""Buckets and web servers: their drivers' time limits, errors without a password, local copies."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import PurePosixPath
from typing import Any

import fsspec

from sector_xi import tls
from sector_xi.config.secrets import is_address, masked, schemes, scrubbed_cause
from sector_xi.config.settings import Download
from sector_xi.errors import ConfigError, SectorXiError, SourceError
from sector_xi.ingest import http
from sector_xi.ingest.files.source import Source

# What each driver calls its time limit, in seconds.
_TIMEOUT_OPTIONS = {
    **dict.fromkeys(["ftp", "sftp", "smb", "ssh"], "timeout"),
    **dict.fromkeys(["gcs", "gs"], "requests_timeout"),
    **dict.fromkeys(["abfs", "az"], "read_timeout"),
}


def fetch(address: str, source: Source, download: Download) -> None:
    """Copy the file or folder at an address to `source.path`, for the usual reader."""

    def save() -> None:
        with http.stream(client, "GET", address) as reply, source.path.open("wb") as file:
            for block in reply.iter_bytes():
                file.write(block)
                source.check_bytes(file.tell(), "The file")

    # Even for a folder, since fsspec would take any failure of a web server for a missing one.
    if schemes(address, f"data.{source.role}") in (["http"], ["https"]):
        try:
            with http.open_client(download) as client:
                http.with_retries(save, download)
        except http.NotFoundError as error:
            raise source.error(f"no such file or folder ({error}).") from None
        except SourceError as error:
            raise SourceError(f"{source.name}: {error}.") from None
        if not address.endswith("/"):
            return
        source.path.unlink()
    with open_file_system(address, download.timeout, download.attempts) as (system, root):
        try:
            # `isdir` and `find` would take a refused login for an empty folder.
            about = system.info(root)
        except FileNotFoundError:
            raise source.error("no such file or folder.") from None
        if about["type"] == "file" and not root.endswith("/"):
            found = {root: about}
        else:
            found = system.find(root, detail=True)
            source.path.mkdir()
        source.check_bytes(sum(file.get("size") or 0 for file in found.values()), "Its size")
        for name in found:
            within = PurePosixPath(name.removeprefix(root.rstrip("/")).lstrip("/"))
            # A key that ends in a slash marks a folder, and one with `..` would leave the copy.
            if not (name.endswith("/") or ".." in within.parts or "\\" in str(within)):
                (source.path / within).parent.mkdir(parents=True, exist_ok=True)
                system.get_file(name, str(source.path / within))


@contextmanager
def open_file_system(address: str, timeout: float, attempts: int = 3) -> Iterator[tuple[Any, str]]:
    """The fsspec file system of an address or a local path, and the path in it.

    A failure, also within the block, becomes a `SectorXiError` that shows no secret.
    """
    protocols = schemes(address) if is_address(address) else ["file"]
    if unknown := set(protocols) - {*fsspec.available_protocols(), *fsspec.registry}:
        raise ConfigError(f"{masked(address)}: fsspec knows no protocol {unknown.pop()}.")
    is_s3 = protocols[-1] in ("s3", "s3a")
    try:
        with tls.ca_bundle() if is_s3 else nullcontext("") as bundle:
            options = {protocols[-1]: _options(protocols[-1], timeout, attempts, bundle)}
            system, path = fsspec.url_to_fs(address.strip(), skip_instance_cache=True, **options)
            if is_s3:
                system.retries = 1  # botocore retries. s3fs would repeat all its tries five times.
            yield system, path
    except SectorXiError:
        raise
    except ImportError as error:
        advice = "pip install 'sector-xi[s3]'" if is_s3 else error
        raise ConfigError(f"{masked(address)} needs a driver: {advice}") from None
    except Exception as error:
        cause = scrubbed_cause(error, address)
        if problem := tls.certificate_problem(error):
            cause = f"{problem}. {tls.CERTIFICATE_ADVICE}"
        elif isinstance(error, PermissionError):
            cause = f"access was refused ({cause})"
        raise SourceError(f"{masked(address)}: {cause}.") from None


def _options(protocol: str, timeout: float, attempts: int, bundle: str) -> dict[str, Any]:
    """The user's own configuration of fsspec and AWS comes first."""
    own = fsspec.config.conf.get(protocol, {})
    if protocol in ("s3", "s3a"):
        from botocore.session import Session  # type: ignore[import-untyped]

        retries = {"mode": "standard", "total_max_attempts": attempts}
        config = {"retries": retries, "read_timeout": timeout} | own.get("config_kwargs", {})
        trust = {"verify": Session().get_config_variable("ca_bundle") or bundle}
        return {"config_kwargs": config, "client_kwargs": trust | own.get("client_kwargs", {})}
    if protocol in ("http", "https"):
        from aiohttp import ClientTimeout

        client = {"timeout": ClientTimeout(connect=timeout, sock_read=timeout), "trust_env": True}
        return {"ssl": tls.ssl_context(), "client_kwargs": client, **own}
    return {_TIMEOUT_OPTIONS[protocol]: timeout, **own} if protocol in _TIMEOUT_OPTIONS else {}
