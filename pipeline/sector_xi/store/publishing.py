"""Write a release beside the current one, and publish it with one rename."""

import datetime as dt
import hashlib
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sector_xi import atomic
from sector_xi.errors import InputError
from sector_xi.store.migration import open_by_either_manifest
from sector_xi.store.release import (
    FORMAT_VERSION,
    MANIFEST,
    MANIFEST_COPY,
    Changes,
    Manifest,
    Release,
    table_of,
)
from sector_xi.store.workspace import FormatMarker, Workspace
from sector_xi.threads import in_order

File = tuple[str, pd.DataFrame | None]
"""A path within the release and its table, or None to take over the current release's file."""

RESTATEMENT = "restatement"
_STAGING = ".staging"
_BYTES_CHECKED_IN_TURN = 200_000_000


def write_release(
    workspace: Workspace, manifest: Manifest, files: Iterable[File], keep: int
) -> Release:
    """The new release, or the current one if nothing differs. The caller holds the lock."""
    previous = workspace.current()
    suspect = _worth_checking(previous) if previous else set()
    with _staged(workspace, files, previous, suspect) as checksums:
        manifest = manifest.model_copy(update={"files": checksums})
        is_old = previous is not None and _adds_nothing(manifest, previous)
        release = previous if previous and is_old else _publish(workspace, manifest)
    if workspace.marker.read() != (marker := FormatMarker(format_version=FORMAT_VERSION)):
        workspace.marker.write(marker)
    if not is_old:
        _prune(workspace, keep, manifest.pinned)
    return release


def roll_back(workspace: Workspace, number: int) -> Release:
    """Publish an earlier release again. The one that it replaces is kept for good if whole."""
    target = workspace.release(number)
    newest = workspace.release_numbers()[-1]
    if number == newest:
        raise InputError(f"Release {number} is the current one. Name an earlier release.")
    pinned = set(target.manifest.pinned)
    if replaced := open_by_either_manifest(workspace.release_path(newest)):
        pinned.update(replaced.manifest.pinned)
        if all(map(replaced.is_intact, replaced.manifest.files)):
            pinned.add(newest)
    return reissue(workspace, target, dict.fromkeys(target.manifest.files).items(), pinned)


def reissue(
    workspace: Workspace, base: Release, files: Iterable[File], pinned: set[int]
) -> Release:
    """Publish a release's files, or substitutes, under a new number. The caller holds the lock."""
    newest = workspace.release_numbers()[-1]
    number = base.manifest.release
    changes = Changes(previous_release=newest, rolled_back_to=None if number == newest else number)
    update = {"created": dt.datetime.now(dt.UTC), "changes": changes, "pinned": sorted(pinned)}
    files = (file for file in files if table_of(file[0]) != RESTATEMENT)
    with _staged(workspace, files, base, set(base.manifest.files)) as checksums:
        return _publish(workspace, base.manifest.model_copy(update=update | {"files": checksums}))


@contextmanager
def _staged(
    workspace: Workspace, files: Iterable[File], previous: Release | None, suspect: set[str]
) -> Iterator[dict[str, str]]:
    """Put the files in the staging folder, which goes unless it is published. Gives checksums."""
    staging = workspace.releases / _STAGING
    shutil.rmtree(staging, ignore_errors=True)
    try:
        staging.mkdir(parents=True)
        yield dict(in_order(partial(_place, staging, previous, suspect), files))
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _publish(workspace: Workspace, manifest: Manifest) -> Release:
    """Make the staging folder, which holds the manifest's files, the newest release."""
    staging = workspace.releases / _STAGING
    number = workspace.next_release_number()
    sealed = manifest.model_copy(update={"release": number}).sealed()
    for name in (MANIFEST, MANIFEST_COPY):
        atomic.write_bytes(staging / name, sealed)
    for folder in {(staging / name).parent for name in manifest.files}:
        atomic.sync(folder)
    atomic.rename(staging, workspace.release_path(number))
    atomic.sync(workspace.releases)
    return workspace.release(number)


def _worth_checking(release: Release) -> set[str]:
    """The files that were touched since they were published, and others in turn.

    Reading a long history each night would take longer than the day's work. A file keeps its
    checksum when it is linked, so whoever reads a damaged one is still told.
    """
    try:
        published = (release.path / MANIFEST).stat().st_mtime_ns
        states = {name: (release.path / name).stat() for name in release.manifest.files}
    except OSError:
        return set(release.manifest.files)
    turns = 1 + sum(state.st_size for state in states.values()) // _BYTES_CHECKED_IN_TURN
    return {
        name
        for name, state in states.items()
        if state.st_mtime_ns >= published
        or zlib.crc32(name.encode()) % turns == release.manifest.release % turns
    }


def _place(
    staging: Path, previous: Release | None, suspect: set[str], file: File
) -> tuple[str, str]:
    """Write or link one file, and give its name and checksum. One found damaged is not linked."""
    name, table = file
    target = staging / name
    stored = previous.manifest.files if previous else {}
    if table is not None:
        content = parquet_bytes(table)
        checksum = hashlib.sha256(content).hexdigest()
        if previous is None or checksum != stored.get(name) or not previous.is_intact(name):
            atomic.write_bytes(target, content)
            return name, checksum
    assert previous is not None
    if name in suspect:
        previous.check(name)
    atomic.link_or_copy(previous.path / name, target)
    return name, stored[name]


def parquet_bytes(frame: pd.DataFrame) -> bytes:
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


def _adds_nothing(manifest: Manifest, previous: Release) -> bool:
    """A restatement is always published, and so is a whole copy of a release found damaged."""
    ignored: dict[str, Any] = dict.fromkeys(["release", "created", "changes"], True)
    ignored["files"] = {f"{RESTATEMENT}.parquet"}
    new, old = (
        one.model_dump(mode="json", exclude=ignored) for one in (manifest, previous.manifest)
    )
    return new == old and manifest.changes.restated_from is None and not previous.damaged


def _prune(workspace: Workspace, keep: int, pinned: list[int]) -> None:
    trash = workspace.releases / ".trash"
    shutil.rmtree(trash, ignore_errors=True)
    for number in [n for n in workspace.release_numbers() if n not in pinned][:-keep]:
        # Windows cannot move a release that someone is reading. It goes with a later one.
        with suppress(OSError):
            # Renamed first, so that a crash cannot leave half a release under its number.
            workspace.release_path(number).rename(trash)
            shutil.rmtree(trash)
