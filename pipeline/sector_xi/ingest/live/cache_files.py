"""The cache's files: each is checked when it is read, and a bad reply never replaces one."""

import hashlib
import json
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

from pyarrow import ArrowException

from sector_xi import atomic
from sector_xi.config.secrets import masked
from sector_xi.config.settings import Download
from sector_xi.errors import ConfigError, InputError, SourceError
from sector_xi.findings import Finding
from sector_xi.ingest import http

T = TypeVar("T")

UNREADABLE = (OSError, ValueError, KeyError, TypeError, ArrowException, BadZipFile, zlib.error)
"""What a reader raises for a file that is missing, or not as it was written."""


def write_json(path: Path, content: Any) -> None:
    """Save plain values with their checksum."""
    write_if_changed(path, json.dumps({"sha256": _checksum(content), "content": content}).encode())


def read_json(path: Path) -> Any:
    """What `write_json` saved."""
    stored = json.loads(path.read_bytes())
    if stored["sha256"] != _checksum(stored["content"]):
        raise ValueError("wrong checksum")
    return stored["content"]


def write_if_changed(path: Path, content: bytes) -> None:
    with suppress(OSError):
        if path.read_bytes() == content:
            return
    atomic.write_bytes(path, content)


def read_or_set_aside(
    read: Callable[[Path], T], path: Path, findings: list[Finding], consequence: str
) -> T | None:
    """None for a missing file, and for a damaged one, which is renamed with a warning."""
    with suppress(*UNREADABLE):
        return read(path)
    if path.exists():
        with suppress(OSError):
            atomic.rename(path, path.with_name(f"{path.name}.damaged"))
        message = f"The cache file {path.parent.name}/{path.name} is damaged, and was set aside."
        findings.append(Finding("cache_damaged", "warning", f"{message} {consequence}"))
    return None


def refresh(
    target: Path,
    url: str,
    read: Callable[[Path], T],
    cached: T | None,
    settings: Download,
    findings: list[Finding],
    name: str,
    alternative: str,
) -> T:
    """Replace `target` by a download, and return what `read` makes of it.

    `read` raises `InputError` for a reply that is not the real thing. A failure is a warning where
    there is a `cached` result to return instead, and otherwise an error.
    """
    try:
        content = http.request("GET", url, settings)
        with tempfile.TemporaryDirectory(prefix="sector-xi-", ignore_cleanup_errors=True) as folder:
            reply = Path(folder, target.name)
            reply.write_bytes(content)
            result = read(reply)
    except (SourceError, InputError) as error:
        problem = f"Could not get {name} from {masked(url)}: {str(error).rstrip('.')}."
        if cached is None:
            is_explained = isinstance(error, http.CertificateError | ConfigError)
            step = "Then run again" if is_explained else "Check the network and run again"
            advice = f"{step}, or {alternative}. `sector-xi demo` needs no network."
            raise SourceError(f"{problem} {advice}") from None
        findings.append(Finding("source_failed", "warning", f"{problem} Using the cached copy."))
        return cached
    write_if_changed(target, content)
    return result


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
