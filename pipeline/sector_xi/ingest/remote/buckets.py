"""Work on an fsspec address, with a time limit, and errors that hold no password."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import fsspec

from sector_xi import tls
from sector_xi.config.secrets import masked, scrubbed
from sector_xi.errors import ConfigError, SectorXiError, SourceError
from sector_xi.ingest.remote.patience import NoAnswerError, Patience

T = TypeVar("T")
FileSystem = Any
"""One of fsspec's."""

_PACKAGES = {
    **dict.fromkeys(["s3", "s3a"], "'sector-xi[s3]'"),
    **dict.fromkeys(["gs", "gcs"], "gcsfs"),
    **dict.fromkeys(["abfs", "az", "adl"], "adlfs"),
    **dict.fromkeys(["sftp", "ssh"], "paramiko"),
    **dict.fromkeys(["http", "https"], "aiohttp"),
    "smb": "smbprotocol",
}
_LONGEST_CAUSE = 300


def on_file_system(
    work: Callable[[FileSystem, str, Patience], T], address: str, seconds: float, limit: str
) -> T:
    """The result of `work`, which gets the file system and the address's path in it.

    `seconds` limits each silence of the service, and `limit` names the setting behind it.
    """
    protocols = re.findall(r"(?:^|::)([\w+.-]{2,})(?=::|://)", address)
    for protocol in protocols:
        _require_driver(protocol, address)
    patience = Patience(seconds)

    def connect_and_work() -> T:
        options = _options(protocols, seconds)
        file_system, path = fsspec.core.url_to_fs(address, skip_instance_cache=True, **options)
        return work(file_system, path, patience)

    try:
        return patience.run(connect_and_work)
    except SectorXiError:
        raise
    except NoAnswerError as error:
        cause = f"{error}. If the service is slow, and not down, raise {limit}."
    except Exception as error:
        cause = _cause(error, address)
    # Raised out here, so that no traceback can show the driver's own error.
    raise SourceError(f"{masked(address)}: {cause}")


def _require_driver(protocol: str, address: str) -> None:
    try:
        fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        advice = f"pip install {_PACKAGES[protocol]}" if protocol in _PACKAGES else str(error)
        raise ConfigError(f"{masked(address)} needs a driver for {protocol}: {advice}") from None
    except ValueError:
        raise ConfigError(f"{masked(address)}: fsspec knows no protocol {protocol}.") from None


def _options(protocols: list[str], seconds: float) -> dict[str, Any]:
    """s3fs repeats each of botocore's tries, which together would outlast any limit."""
    if protocols not in (["s3"], ["s3a"]):
        return {}
    own = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    return {"config_kwargs": {"retries": {"max_attempts": 0}, "read_timeout": seconds} | own}


def _cause(error: Exception, address: str) -> str:
    if problem := tls.certificate_problem(error):
        return f"{problem}."
    words = " ".join(scrubbed(str(error), address).split())[:_LONGEST_CAUSE].rstrip(".")
    if isinstance(error, PermissionError):
        return f"access was refused ({words})."
    return f"{words or type(error).__name__}."
