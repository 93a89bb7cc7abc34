"""Work on an fsspec address, with its driver's time limits, and errors that hold no password."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import fsspec

from sector_xi import tls
from sector_xi.config.secrets import is_address, masked, schemes, scrubbed_cause
from sector_xi.errors import ConfigError, SectorXiError, SourceError

FileSystem = Any
"""One of fsspec's."""

# What each driver calls its time limit, in seconds.
_TIMEOUT_OPTIONS = {
    **dict.fromkeys(["ftp", "sftp", "smb", "ssh"], "timeout"),
    **dict.fromkeys(["gcs", "gs"], "requests_timeout"),
    **dict.fromkeys(["abfs", "az"], "read_timeout"),
}


@contextmanager
def open_file_system(
    address: str, timeout: float, attempts: int = 3
) -> Iterator[tuple[FileSystem, str]]:
    """The file system of an address or a local path, and the path in it.

    A failure, also within the block, becomes a `SourceError` that shows no secret.
    """
    protocols = schemes(address) if is_address(address) else ["file"]
    for protocol in protocols:
        _require_driver(protocol, address)
    is_s3 = protocols[-1] in ("s3", "s3a")
    try:
        with tls.ca_bundle() if is_s3 else nullcontext("") as bundle:
            options = {protocols[-1]: _options(protocols[-1], timeout, attempts, bundle)}
            system, path = fsspec.url_to_fs(address.strip(), skip_instance_cache=True, **options)
            if is_s3:
                # botocore retries. s3fs would repeat all of its tries five times.
                system.retries = 1
            yield system, path
    except SectorXiError:
        raise
    except Exception as error:
        cause = scrubbed_cause(error, address)
        if problem := tls.certificate_problem(error):
            cause = f"{problem}. {tls.CERTIFICATE_ADVICE}"
        elif isinstance(error, PermissionError):
            cause = f"access was refused ({cause})"
        raise SourceError(f"{masked(address)}: {cause}.") from None


def _require_driver(protocol: str, address: str) -> None:
    try:
        fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        advice = "pip install 'sector-xi[s3]'" if protocol.startswith("s3") else error
        raise ConfigError(f"{masked(address)} needs a driver for {protocol}: {advice}") from None
    except ValueError:
        raise ConfigError(f"{masked(address)}: fsspec knows no protocol {protocol}.") from None


def _options(protocol: str, timeout: float, attempts: int, bundle: str) -> dict[str, Any]:
    """The user's own configuration of fsspec and AWS comes first."""
    own = fsspec.config.conf.get(protocol, {})
    if protocol in ("s3", "s3a"):
        from botocore.session import Session  # type: ignore[import-untyped]

        retries = {"mode": "standard", "total_max_attempts": attempts}
        limits = {"retries": retries, "read_timeout": timeout}
        trust = {"verify": Session().get_config_variable("ca_bundle") or bundle}
        return {
            "config_kwargs": limits | own.get("config_kwargs", {}),
            "client_kwargs": trust | own.get("client_kwargs", {}),
        }
    if protocol in ("http", "https"):
        from aiohttp import ClientTimeout

        client = {"timeout": ClientTimeout(connect=timeout, sock_read=timeout), "trust_env": True}
        return {"ssl": tls.ssl_context(), "client_kwargs": client, **own}
    return {_TIMEOUT_OPTIONS[protocol]: timeout, **own} if protocol in _TIMEOUT_OPTIONS else {}
