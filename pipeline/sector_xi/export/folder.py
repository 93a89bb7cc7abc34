"""Make a folder or a bucket hold the latest report, and each day's page."""

import hashlib
import json
import mimetypes
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from fsspec.implementations.dirfs import DirFileSystem

from sector_xi import atomic
from sector_xi.export.ownership import Claim, Owner
from sector_xi.report.files import PAGE

# The owner, and the checksum of each file that an export wrote. No other file is ever deleted.
_CONTENTS = ".sector-xi.json"
_OURS = re.compile(r"(latest|\d{4}-\d\d-\d\d)/\w+\.\w+")


def export_report(file_system: Any, root: str, claim: Claim, reports: Path, day: str) -> int:
    """Copy the report of `day`, and the pages up to it. Returns the number of files written."""
    folder = DirFileSystem(root, file_system, skip_instance_cache=True)
    listed = _contents(folder)
    before = {name: checksum for name, checksum in listed.items() if _OURS.fullmatch(name)}
    # An old folder names no owner. With a day that we have not reached, it is another's.
    is_ahead = any(day < name[:10] < "latest" for name in before)
    if "owner" in listed or (before and (is_ahead or not claim.may_adopt)):
        claim.check(Owner.model_validate(listed.get("owner", {"path": "that last wrote to it"})))
    pages = {f"{page.parent.name}/{PAGE}": page for page in reports.glob(f"????-??-??/{PAGE}")}
    files = {name: page for name, page in sorted(pages.items()) if page.parent.name <= day}
    # The page comes last, so that whoever sees the new one finds its tables.
    for path in sorted((reports / day).iterdir(), key=lambda path: path.name == PAGE):
        if _OURS.fullmatch(name := f"latest/{path.name}"):
            files[name] = path
    changed = {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in files.items()}
    for name, path in files.items():
        with suppress(FileNotFoundError, PermissionError):
            if before.get(name) == changed[name] and folder.size(name) == path.stat().st_size:
                del changed[name]
    # A later page is taken back only if this workspace made it, and so has been rolled back.
    withdrawn = {name for name in before if name[:7] == "latest/" or name in pages} - files.keys()
    contents = before | {"owner": claim.owner.model_dump()}
    if changed or withdrawn or listed != contents:
        # Checksums are cleared first, so that after a kill no file passes for the one that it was.
        unknown = dict.fromkeys([*changed, *withdrawn], "")
        _write(folder, _CONTENTS, json.dumps(contents | unknown, indent=2).encode())
        for name in changed:
            _write(folder, name, files[name].read_bytes())
        for name in withdrawn:
            with suppress(FileNotFoundError):
                folder.rm_file(name)
            del contents[name]
        _write(folder, _CONTENTS, json.dumps(contents | changed, indent=2).encode())
    return len(changed)


def _contents(folder: DirFileSystem) -> dict[str, Any]:
    try:
        return dict(json.loads(folder.cat_file(_CONTENTS)))
    except (FileNotFoundError, ValueError, TypeError):
        return {}
    except PermissionError:
        # Without s3:ListBucket, that is also S3's answer for a missing key.
        with suppress(OSError):
            folder.pipe_file(_CONTENTS, b"{}", mode="create")
            return {}
        raise


def _write(folder: DirFileSystem, name: str, content: bytes) -> None:
    """A browser downloads a bucket's page unless it is told the type."""
    kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
    kind += "; charset=utf-8" if kind.startswith("text/") else ""
    protocols = folder.fs.protocol
    match protocols if isinstance(protocols, str) else protocols[0]:
        case "file":
            atomic.write_bytes(Path(folder.path, name), content)
        case "s3":
            folder.pipe_file(name, content, ContentType=kind, CacheControl="no-cache")
        case "gs" | "gcs":
            folder.pipe_file(name, content, content_type=kind)
        case "abfs":
            from azure.storage.blob import ContentSettings

            settings = ContentSettings(kind, cache_control="no-cache")
            folder.pipe_file(name, content, content_settings=settings)
        case _:
            folder.makedirs(name.rpartition("/")[0], exist_ok=True)
            folder.pipe_file(name, content)
