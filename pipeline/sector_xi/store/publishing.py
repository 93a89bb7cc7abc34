"""Write a release beside the current one, and publish it with one rename."""

import hashlib
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sector_xi import atomic
from sector_xi.store.manifest import Manifest
from sector_xi.store.release import MANIFEST, Release
from sector_xi.store.workspace import Workspace

File = tuple[str, pd.DataFrame | None]
"""A path within the release and its table, or None to take over the current release's file."""

RESTATEMENT = "restatement"


def write_release(
    workspace: Workspace, manifest: Manifest, files: Iterable[File], keep: int
) -> Release:
    """The new release, or the current one if nothing differs. The caller holds the lock."""
    previous, staging = workspace.current(), workspace.releases / ".staging"
    shutil.rmtree(staging, ignore_errors=True)
    try:
        staging.mkdir(parents=True)
        checksums = {name: _place(staging, name, table, previous) for name, table in files}
        number = workspace.next_release_number()
        manifest = manifest.model_copy(update={"release": number, "files": checksums})
        ordinary = manifest.changes.restated_from is None
        if previous and ordinary and _substance(manifest) == _substance(previous.manifest):
            return previous
        atomic.write_bytes(staging / MANIFEST, manifest.model_dump_json(indent=2).encode())
        for folder in {(staging / name).parent for name in checksums}:
            atomic.sync(folder)
        staging.rename(workspace.release_path(number))
        atomic.sync(workspace.releases)
        if previous and previous.manifest.format_version < manifest.format_version:
            workspace.mark_format()
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    _prune(workspace, keep, manifest.pinned)
    return Release(workspace.release_path(number))


def _place(staging: Path, name: str, table: pd.DataFrame | None, previous: Release | None) -> str:
    """Write or link one file, and return its checksum. A damaged file is never linked."""
    target, stored = staging / name, previous.manifest.files if previous else {}
    if table is not None:
        content = _parquet(table)
        checksum = hashlib.sha256(content).hexdigest()
        if previous is None or checksum != stored.get(name) or not previous.is_intact(name):
            atomic.write_bytes(target, content)
            return checksum
    assert previous is not None
    if not previous.is_intact(name):
        raise previous.damage(name)
    atomic.link_or_copy(previous.path / name, target)
    return stored[name]


def _parquet(frame: pd.DataFrame) -> bytes:
    """Plain types and no pandas metadata, so that equal tables give equal bytes."""
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    table = table.cast(pa.schema((f.name, _plain_type(f.type)) for f in table.schema))
    repetitive = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table.combine_chunks(),
        sink,
        use_dictionary=repetitive,
        write_statistics=[name for name in repetitive if name in ("date", "month")],
    )
    return bytes(sink.getvalue())


def _plain_type(kind: Any) -> Any:
    if pa.types.is_timestamp(kind):
        return pa.timestamp("ns")
    is_number = pa.types.is_floating(kind) or pa.types.is_integer(kind)
    return kind if is_number else pa.string()


def _substance(manifest: Manifest) -> dict[str, Any]:
    content = manifest.model_dump(mode="json", exclude={"release", "created", "changes"})
    content["files"].pop(f"{RESTATEMENT}.parquet", None)
    return content


def _prune(workspace: Workspace, keep: int, pinned: list[int]) -> None:
    trash = workspace.releases / ".trash"
    shutil.rmtree(trash, ignore_errors=True)
    for number in [n for n in workspace.release_numbers() if n not in pinned][:-keep]:
        # Renamed first, so that a crash cannot leave half a release under its number.
        workspace.release_path(number).rename(trash)
        shutil.rmtree(trash)
