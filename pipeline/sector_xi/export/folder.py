"""Make a folder or a bucket hold the latest report, and each day's page."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from sector_xi import atomic
from sector_xi.export.ownership import Claim, Owner
from sector_xi.ingest.remote.buckets import FileSystem
from sector_xi.report.files import PAGE

# The owner, and the checksum of each file that an export wrote. No other file is ever deleted.
_CONTENTS = ".sector-xi.json"
_UNCERTAIN = ""
_OURS = re.compile(r"(latest|\d{4}-\d\d-\d\d)/\w+\.\w+")
_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".csv": "text/csv; charset=utf-8",
    ".json": "application/json",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


@dataclass(frozen=True)
class Folder:
    file_system: FileSystem
    root: str

    def export(self, claim: Claim, reports: Path, day: str) -> int:
        """Copy the report of `day`, and the pages up to it. Returns the number of files written."""
        listed = self._contents()
        before = {name: sha for name, sha in listed.items() if _OURS.fullmatch(name)}
        # An old folder names no owner. With a day that we have not reached, it is another's.
        is_ahead = any(day < name[:10] < "latest" for name in before)
        if "owner" in listed or (before and (is_ahead or not claim.may_adopt)):
            claim.check(
                Owner.model_validate(listed.get("owner", {"path": "that last wrote to it"}))
            )
        pages = {f"{page.parent.name}/{PAGE}": page for page in reports.glob(f"????-??-??/{PAGE}")}
        files = {name: page for name, page in sorted(pages.items()) if page.parent.name <= day}
        # The page comes last, so that whoever sees the new one finds its tables.
        for path in sorted((reports / day).iterdir(), key=lambda path: path.name == PAGE):
            if _OURS.fullmatch(name := f"latest/{path.name}"):
                files[name] = path
        changed = {}
        for name, path in files.items():
            checksum = hashlib.sha256(path.read_bytes()).hexdigest()
            if before.get(name) != checksum or self._size(name) != path.stat().st_size:
                changed[name] = checksum
        # A later page is taken back only if this workspace made it, and so has been rolled back.
        ours = (name for name in before if name.startswith("latest/") or name in pages)
        withdrawn = [name for name in ours if name not in files]
        owner = {"owner": claim.owner.model_dump()}
        if changed or withdrawn or listed != before | owner:
            # Noted first, so that after a kill none of them passes for the file that it was.
            self._note(owner | before | dict.fromkeys([*changed, *withdrawn], _UNCERTAIN))
            for name in changed:
                self._write(name, files[name].read_bytes())
            for name in withdrawn:
                with suppress(FileNotFoundError):
                    self.file_system.rm_file(self._path(name))
                del before[name]
            self._note(owner | before | changed)
        return len(changed)

    def _contents(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self.file_system.cat_file(self._path(_CONTENTS))))
        except (FileNotFoundError, ValueError, TypeError):
            return {}
        except PermissionError as refusal:
            # Without s3:ListBucket, that is also S3's answer for a missing key.
            try:
                self.file_system.pipe_file(self._path(_CONTENTS), b"{}", mode="create")
            except OSError:
                raise refusal from None
            return {}

    def _note(self, contents: dict[str, Any]) -> None:
        self._write(_CONTENTS, json.dumps(contents, indent=2, sort_keys=True).encode())

    def _size(self, name: str) -> int | None:
        with suppress(FileNotFoundError, PermissionError):
            return int(self.file_system.size(self._path(name)))
        return None

    def _write(self, name: str, content: bytes) -> None:
        """A browser downloads a bucket's page unless it is told the type."""
        path, protocols = self._path(name), self.file_system.protocol
        kind = _CONTENT_TYPES.get(PurePosixPath(name).suffix, "application/octet-stream")
        options: dict[str, Any] = {}
        match protocols if isinstance(protocols, str) else protocols[0]:
            case "file":
                atomic.write_bytes(Path(path), content)
                return
            case "s3":
                options = {"ContentType": kind, "CacheControl": "no-cache"}
            case "gs" | "gcs":
                options = {"content_type": kind}
            case "abfs":
                from azure.storage.blob import ContentSettings

                options = {"content_settings": ContentSettings(kind, cache_control="no-cache")}
            case _:
                self.file_system.makedirs(path.rpartition("/")[0], exist_ok=True)
        self.file_system.pipe_file(path, content, **options)

    def _path(self, name: str) -> str:
        return f"{self.root.rstrip('/')}/{name}"
