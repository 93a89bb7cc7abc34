"""The cache's small JSON files, which carry their own checksum, and what to say of damage."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from sector_xi import atomic
from sector_xi.findings import Finding


class DamagedFileError(Exception):
    """A file in the cache is not as it was written."""


def write(path: Path, content: Any) -> None:
    sealed = {"sha256": _checksum(content), "content": content}
    write_if_changed(path, json.dumps(sealed).encode())


def read(path: Path) -> Any:
    """None where there is no such file."""
    try:
        sealed = json.loads(path.read_bytes())
        if sealed["sha256"] == _checksum(sealed["content"]):
            return sealed["content"]
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise DamagedFileError(path)


def write_if_changed(path: Path, content: bytes) -> None:
    with suppress(OSError):
        if path.read_bytes() == content:
            return
    atomic.write_bytes(path, content)


def set_aside(path: Path, consequence: str) -> Finding:
    """Take a damaged file out of use without destroying it, and say so."""
    with suppress(OSError):
        atomic.rename(path, path.with_name(f"{path.name}.damaged"))
    message = f"The cache file {path.parent.name}/{path.name} is damaged, and was set aside."
    return Finding("cache_damaged", "warning", f"{message} {consequence}")


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
