"""Download a whole file, and keep it only if it passes a check."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from sector_xi import atomic
from sector_xi.config.download import Download
from sector_xi.errors import InputError, SourceError
from sector_xi.findings import Finding
from sector_xi.ingest.live import http


def refresh(
    target: Path,
    url: str,
    check: Callable[[Path], None],
    settings: Download,
    findings: list[Finding],
    *,
    name: str,
    alternative: str,
) -> None:
    """Replace `target`; failing that, warn if there is an older copy and raise if there is none.

    `check` raises `InputError` for a reply that is not the real thing.
    """
    try:
        with http.open_client(settings) as client:
            content = http.with_retries(lambda: http.get(client, url), settings)
        with tempfile.TemporaryDirectory(prefix="sector-xi-") as scratch:
            reply = Path(scratch, target.name)
            reply.write_bytes(content)
            check(reply)
    except (SourceError, InputError) as error:
        problem = f"Could not get {name} from {url}: {str(error).rstrip('.')}."
        if not target.exists():
            raise SourceError(
                f"{problem} Check the network and run again, or {alternative}. "
                "`sector-xi demo` needs no network."
            ) from None
        findings.append(Finding("source_failed", "warning", f"{problem} Using the cached copy."))
    else:
        atomic.write_bytes(target, content)
