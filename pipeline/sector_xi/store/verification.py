"""Check every file of every release against its checksum."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from sector_xi.store.manifest import MANIFEST, MANIFEST_COPY, DamageError, Manifest, read_manifest
from sector_xi.store.migration import open_release
from sector_xi.store.release import Release
from sector_xi.store.workspace import Workspace


@dataclass(frozen=True)
class DamagedFile:
    """One content, which releases share by hard links, and so lose together."""

    name: str
    checksum: str
    releases: list[int]


@dataclass
class Survey:
    """What is whole and what is damaged in a workspace's releases."""

    releases: dict[int, Release] = field(default_factory=dict)
    """Those of which the manifest or its copy can be read."""
    unreadable: list[int] = field(default_factory=list)
    manifests: dict[Path, Path] = field(default_factory=dict)
    """Each damaged manifest, with its intact twin."""
    files: list[DamagedFile] = field(default_factory=list)
    intact: dict[str, Path] = field(default_factory=dict)
    """A place for each checksum that some file still has."""
    checked: int = 0

    def damaged_in(self, number: int) -> list[str]:
        return [file.name for file in self.files if number in file.releases]

    def whole_releases(self) -> list[int]:
        return [number for number in self.releases if not self.damaged_in(number)]


def survey_releases(workspace: Workspace) -> Survey:
    """Takes no lock and writes nothing. Refuses a store of a newer format."""
    workspace.require_known_format()
    survey = Survey()
    checksums = _Checksums()
    damaged: dict[tuple[str, str], list[int]] = {}
    for number in workspace.release_numbers():
        folder = workspace.release_path(number)
        release = open_by_either_manifest(folder)
        twins = _damaged_manifest(release) if release else {}
        files = release.manifest.files if release else {}
        found = {name: checksums.of(folder / name) for name in files}
        if not folder.exists():
            # A run has pruned it meanwhile.
            continue
        if release is None:
            survey.unreadable.append(number)
            continue
        survey.releases[number] = release
        survey.manifests |= twins
        survey.checked += len(files) + 1
        for name, checksum in files.items():
            if found[name] == checksum:
                survey.intact[checksum] = folder / name
            else:
                damaged.setdefault((name, checksum), []).append(number)
    survey.files = [DamagedFile(*key, numbers) for key, numbers in damaged.items()]
    return survey


def open_by_either_manifest(folder: Path) -> Release | None:
    """None if both the manifest and its copy are damaged."""
    manifest = _if_intact(folder / MANIFEST) or _if_intact(folder / MANIFEST_COPY)
    return open_release(folder, manifest) if manifest else None


def _damaged_manifest(release: Release) -> dict[Path, Path]:
    """The one of its two manifests that is damaged, if any, with the other."""
    first, copy = release.path / MANIFEST, release.path / MANIFEST_COPY
    if not _if_intact(first):
        return {first: copy}
    return {copy: first} if release.manifest.is_sealed and not _if_intact(copy) else {}


def _if_intact(path: Path) -> Manifest | None:
    try:
        return read_manifest(path)
    except DamageError:
        return None


class _Checksums:
    """Reads a file once, however many releases link it."""

    def __init__(self) -> None:
        self._known: dict[object, str] = {}

    def of(self, path: Path) -> str | None:
        try:
            found = path.stat()
            key = (found.st_dev, found.st_ino, found.st_mtime_ns) if found.st_ino else path
            if key not in self._known:
                with path.open("rb") as file:
                    self._known[key] = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return None
        return self._known[key]
