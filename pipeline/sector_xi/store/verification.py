"""Check every file of every release against its checksum."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from sector_xi.store.migration import open_by_either_manifest
from sector_xi.store.release import MANIFEST, MANIFEST_COPY, DamageError, Release, read_manifest
from sector_xi.store.workspace import Workspace


class Content(NamedTuple):
    """A file that releases share by hard links, and so lose together."""

    name: str
    checksum: str


class Survey:
    """What is whole and what is damaged in a workspace's releases.

    It takes no lock and writes nothing, and refuses a store of a newer format.
    """

    def __init__(self, workspace: Workspace) -> None:
        workspace.require_known_format()
        self.releases: dict[int, Release] = {}
        """Those of which the manifest or its copy can be read, oldest first."""
        self.unreadable: list[int] = []
        self.manifests: dict[Path, Path] = {}
        """Each damaged manifest, with its intact twin."""
        self.damaged: dict[Content, list[int]] = defaultdict(list)
        """With the releases that have lost it."""
        self.intact: dict[str, Path] = {}
        """A place for each checksum that some file still has."""
        for number in workspace.release_numbers():
            self._add(number, workspace.release_path(number))

    @property
    def whole_releases(self) -> list[int]:
        return [number for number, release in self.releases.items() if not release.damaged]

    def _add(self, number: int, folder: Path) -> None:
        release = open_by_either_manifest(folder)
        if release is None:
            # A folder that is gone was pruned by a run meanwhile.
            self.unreadable += [number] if folder.exists() else []
            return
        files = release.manifest.files
        for name, checksum in files.items():
            if _is_link(folder / name, self.intact.get(checksum)) or release.is_intact(name):
                self.intact[checksum] = folder / name
        twins = _damaged_manifest(release)
        if folder.exists():
            self.releases[number] = release
            self.manifests |= twins
            for name in release.damaged:
                self.damaged[Content(name, files[name])].append(number)


def _is_link(path: Path, other: Path | None) -> bool:
    """A file is read once, however many releases link it. Some shares give no file a number."""
    try:
        return other is not None and path.samefile(other) and path.stat().st_ino != 0
    except OSError:
        return False


def _damaged_manifest(release: Release) -> dict[Path, Path]:
    """The one of its two manifests that is damaged, if any, with the other."""
    first, copy = release.path / MANIFEST, release.path / MANIFEST_COPY
    twins = {first: copy, copy: first} if release.manifest.is_sealed else {first: copy}
    for path, twin in twins.items():
        try:
            read_manifest(path)
        except DamageError:
            return {path: twin}
    return {}
