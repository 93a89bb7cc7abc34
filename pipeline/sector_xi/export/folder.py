"""Make a folder or a bucket hold the latest report, and each day's page."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from sector_xi import atomic
from sector_xi.ingest.remote.buckets import FileSystem, on_file_system
from sector_xi.ingest.remote.patience import Patience
from sector_xi.report.files import PAGE

# The checksum of each file that an export wrote. No other file is ever deleted.
_CONTENTS = ".sector-xi.json"
_UNCERTAIN = ""
_OURS = re.compile(r"(latest|\d{4}-\d\d-\d\d)/\w+\.\w+")
_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".csv": "text/csv; charset=utf-8",
    ".json": "application/json",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def export_files(reports: Path, day: str, address: str, seconds: float) -> int:
    """Copy the report of `day`, and the pages up to it. Returns the number of files written."""
    pages = sorted(reports.glob(f"????-??-??/{PAGE}"))
    files = {f"{page.parent.name}/{PAGE}": page for page in pages if page.parent.name <= day}
    # The page comes last, so that whoever sees the new one finds its tables.
    for path in sorted((reports / day).iterdir(), key=lambda path: path.name == PAGE):
        if _OURS.fullmatch(name := f"latest/{path.name}"):
            files[name] = path

    def work(file_system: FileSystem, root: str, patience: Patience) -> int:
        return _update(_Folder(file_system, root.rstrip("/"), patience), files, day)

    return on_file_system(work, address, seconds, "export.timeout")


@dataclass(frozen=True)
class _Folder:
    file_system: FileSystem
    root: str
    patience: Patience

    def contents(self) -> dict[str, str]:
        try:
            listed = json.loads(self.file_system.cat_file(self._path(_CONTENTS)))
            return {name: sha for name, sha in listed.items() if _OURS.fullmatch(name)}
        except (FileNotFoundError, ValueError, AttributeError):
            return {}

    def note(self, contents: dict[str, str]) -> None:
        self.write(_CONTENTS, json.dumps(contents, indent=2, sort_keys=True).encode())

    def size(self, name: str) -> int | None:
        try:
            return int(self.file_system.size(self._path(name)))
        except FileNotFoundError:
            return None

    def write(self, name: str, content: bytes) -> None:
        """A browser downloads a bucket's page unless it is told the type."""
        path = self._path(name)
        kind = _CONTENT_TYPES.get(PurePosixPath(name).suffix, "application/octet-stream")
        protocols = self.file_system.protocol
        protocol = protocols if isinstance(protocols, str) else protocols[0]
        if protocol == "file":
            atomic.write_bytes(Path(path), content)
        elif protocol == "s3":
            self.file_system.pipe_file(path, content, ContentType=kind, CacheControl="no-cache")
        elif protocol in ("gs", "gcs"):
            self.file_system.pipe_file(path, content, content_type=kind)
        else:
            self.file_system.makedirs(path.rpartition("/")[0], exist_ok=True)
            self.file_system.pipe_file(path, content)

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self.file_system.rm_file(self._path(name))

    def _path(self, name: str) -> str:
        # Every step asks for a path first.
        self.patience.renew()
        return f"{self.root}/{name}"


def _update(folder: _Folder, files: dict[str, Path], day: str) -> int:
    before = folder.contents()
    changed = {}
    for name, path in files.items():
        content = path.read_bytes()
        checksum = hashlib.sha256(content).hexdigest()
        if before.get(name) != checksum or folder.size(name) != len(content):
            changed[name] = checksum
    withdrawn = [name for name in before if name not in files and _is_outdated(name, day)]
    if not (changed or withdrawn):
        return 0
    # Noted first, so that after a kill none of them passes for the file that it was.
    folder.note(before | dict.fromkeys([*changed, *withdrawn], _UNCERTAIN))
    for name in changed:
        folder.write(name, files[name].read_bytes())
    for name in withdrawn:
        folder.delete(name)
    folder.note({name: sha for name, sha in (before | changed).items() if name not in withdrawn})
    return len(changed)


def _is_outdated(name: str, day: str) -> bool:
    """Earlier days' pages stay for good. Later ones are those that a rollback took back."""
    folder = name.partition("/")[0]
    return folder == "latest" or folder > day
