"""Check every file of every release against its checksum."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sector_xi.store.formats import is_sealed
from sector_xi.store.release import MANIFEST, MANIFEST_COPY, DamageError, Release, read_manifest
from sector_xi.store.workspace import Workspace


@dataclass(frozen=True)
class DamagedFile:
    """One content, which releases share by hard links, and so lose together."""

    name: str
    checksum: str
    releases: list[int]


@dataclass
class Survey:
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
    survey, checksums = Survey(), _Checksums()
    damaged: dict[tuple[str, str], list[int]] = {}
    for number in workspace.release_numbers():
        folder = workspace.release_path(number)
        release, twins = open_release(folder)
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


def open_release(folder: Path) -> tuple[Release | None, dict[Path, Path]]:
    """By its manifest or the copy. Also gives the one that is damaged, with the other."""
    first, second = folder / MANIFEST, folder / MANIFEST_COPY
    manifests = {}
    for path in (first, second):
        with suppress(DamageError):
            manifests[path] = read_manifest(path)
    if not manifests:
        return None, {}
    good, manifest = next(iter(manifests.items()))
    other = second if good == first else first
    never_had_copy = (
        not is_sealed(manifest.format_version) and other == second and not other.exists()
    )
    is_whole = other in manifests or never_had_copy
    return Release(folder, manifest), {} if is_whole else {other: good}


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
