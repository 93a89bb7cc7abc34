"""What a release says about itself."""

import datetime as dt
import hashlib
import json
from typing import Any

from pydantic import BaseModel

from sector_xi.frequency import Frequency
from sector_xi.store.formats import FORMAT_VERSION, is_sealed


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


def seal(manifest: Manifest) -> bytes:
    """The manifest as JSON, with a checksum of its own content."""
    content = json.loads(manifest.model_dump_json())
    return json.dumps(content | {"checksum": _checksum(content)}, indent=2).encode()


def unseal(content: dict[str, Any]) -> Manifest:
    """Raises `ValueError` if the content is not what was sealed."""
    checksum = content.pop("checksum", None)
    if (checksum or is_sealed(content["format_version"])) and checksum != _checksum(content):
        raise ValueError("The manifest does not match its checksum.")
    return Manifest.model_validate(content)


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
