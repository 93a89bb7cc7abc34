"""Publish an earlier release again, as the newest."""

import datetime as dt

from sector_xi import atomic
from sector_xi.errors import InputError
from sector_xi.store.manifest import Changes, Manifest
from sector_xi.store.publishing import RESTATEMENT, publish_staged, staging_folder
from sector_xi.store.release import Release
from sector_xi.store.verification import open_release
from sector_xi.store.workspace import Workspace


def roll_back(workspace: Workspace, number: int) -> Release:
    """The replaced release is kept for good if it is whole. The caller holds the lock."""
    target, newest = workspace.release(number), workspace.release_numbers()[-1]
    if number == newest:
        raise InputError(f"Release {number} is the current one. Name an earlier release.")
    replaced, _ = open_release(workspace.release_path(newest))
    pinned = {*target.manifest.pinned, *(replaced.manifest.pinned if replaced else ())}
    if replaced and all(map(replaced.is_intact, replaced.manifest.files)):
        pinned.add(newest)
    changes = Changes(previous_release=newest, rolled_back_to=number)
    manifest = reissued(target.manifest, changes, pinned)
    with staging_folder(workspace) as staging:
        for name in manifest.files:
            if not target.is_intact(name):
                raise target.damage(name)
            atomic.link_or_copy(target.path / name, staging / name)
        return publish_staged(workspace, staging, manifest)


def reissued(manifest: Manifest, changes: Changes, pinned: set[int]) -> Manifest:
    """For the same tables under a new number."""
    files = {name: sha for name, sha in manifest.files.items() if name != f"{RESTATEMENT}.parquet"}
    created = dt.datetime.now(dt.UTC)
    return manifest.model_copy(
        update={"created": created, "changes": changes, "pinned": sorted(pinned), "files": files}
    )
