"""Download a whole file, and use it only if it passes a check."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from sector_xi.config.download import Download
from sector_xi.config.secrets import masked
from sector_xi.errors import ConfigError, InputError, SourceError
from sector_xi.findings import Finding
from sector_xi.ingest import http
from sector_xi.ingest.live import side_file

T = TypeVar("T")


def refresh(
    target: Path,
    url: str,
    read: Callable[[Path], T],
    settings: Download,
    findings: list[Finding],
    *,
    name: str,
    is_cached: bool,
    alternative: str,
) -> T | None:
    """Replace `target`, and return what `read` makes of it.

    `read` raises `InputError` for a reply that is not the real thing. A failure is a warning,
    and returns None, where the caller can go on from the cache; otherwise it is an error.
    """
    try:
        content = http.request("GET", url, settings)
        with tempfile.TemporaryDirectory(
            prefix="sector-xi-", ignore_cleanup_errors=True
        ) as scratch:
            reply = Path(scratch, target.name)
            reply.write_bytes(content)
            result = read(reply)
    except (SourceError, InputError) as error:
        problem = f"Could not get {name} from {masked(url)}: {str(error).rstrip('.')}."
        if not is_cached:
            is_explained = isinstance(error, http.CertificateError | ConfigError)
            step = "Then run again" if is_explained else "Check the network and run again"
            raise SourceError(
                f"{problem} {step}, or {alternative}. `sector-xi demo` needs no network."
            ) from None
        findings.append(Finding("source_failed", "warning", f"{problem} Using the cached copy."))
        return None
    side_file.write_if_changed(target, content)
    return result
