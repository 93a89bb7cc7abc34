"""What a release says about itself."""

import datetime as dt
import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sector_xi.errors import StoreError
from sector_xi.frequency import Frequency

FORMAT_VERSION = 4
MANIFEST = "manifest.json"
MANIFEST_COPY = "manifest.copy.json"


class DamageError(StoreError):
    """A file of the store is missing, or not as it was written."""

    @classmethod
    def of(cls, path: Path) -> "DamageError":
        advice = "Run `sector-xi verify --repair`, or restore it from a backup."
        return cls(f"{path} is missing or damaged. {advice}")


class Changes(BaseModel):
    """Against the release before."""

    previous_release: int | None = None
    new_days: int = 0
    finalised_days: int = 0
    revised_rows: int = 0
    """Provisional rows whose level moved."""
    largest_revision: float = 0.0
    restated_from: dt.date | None = None
    restated_rows: int = 0
    """Final rows that changed, came or went."""
    largest_restatement: float = 0.0
    removed_days: int = 0
    rolled_back_to: int | None = None
    """The earlier release that this one repeats."""


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    package_version: str
    release: int = 0
    created: dt.datetime
    settings: dict[str, Any]
    method: dict[str, Any]
    """What must not change within a point-in-time history."""
    frequency: Frequency
    inputs: dict[str, str]
    """SHA-256 by input."""
    factor_vintage: str | None
    factors_until: dt.date
    complete_until: dt.date | None = None
    """Later days are provisional whatever their factors, as the next file may mend them."""
    provisional_error: float | None = None
    """Mean relative error of provisional sector levels, over the last year of final ones."""
    corrections: list[dict[str, Any]]
    changes: Changes = Changes()
    pinned: list[int] = []
    """Releases that a restatement replaced, which are never pruned."""
    files: dict[str, str] = {}
    """SHA-256 by path within the release."""

    @property
    def is_sealed(self) -> bool:
        """Whether it was written with a checksum and a copy, as all are since format 2."""
        return self.format_version != 1


def seal(manifest: Manifest) -> bytes:
    """The manifest as JSON, with a checksum of its own content."""
    content = json.loads(manifest.model_dump_json())
    return json.dumps(content | {"checksum": _checksum(content)}, indent=2).encode()


def read_manifest(path: Path) -> Manifest:
    """Refuses a manifest that is damaged, or that a later sector-xi wrote."""
    try:
        content = json.loads(path.read_bytes())
        refuse_newer_format(path, content["format_version"])
        checksum = content.pop("checksum", None)
        manifest = Manifest.model_validate(content)
    except (OSError, ValueError, KeyError, TypeError):
        raise DamageError.of(path) from None
    if (checksum or manifest.is_sealed) and checksum != _checksum(content):
        raise DamageError.of(path)
    return manifest


def refuse_newer_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} has store format {version}, and this sector-xi knows formats up to "
            f"{FORMAT_VERSION}. Upgrade sector-xi. Nothing was changed. If no later version has "
            "used this store, the number is damaged: delete that one file, and run "
            "`sector-xi verify --repair`."
        )


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
