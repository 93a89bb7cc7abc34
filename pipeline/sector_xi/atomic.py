"""Writes that a crash or a full disk cannot leave half done."""

import ctypes
import os
import shutil
import sys
from pathlib import Path

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def sync(path: Path) -> None:
    """Flush a file or a folder's entries to disk."""
    if sys.platform == "win32" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_bytes(path: Path, content: bytes) -> None:
    """Replace a file's content, or leave it as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        sync(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def link_or_copy(source: Path, target: Path) -> None:
    """Give a file a second name, storing it again only where links are not supported."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)
        sync(target)


def replace_folder(staged: Path, target: Path) -> list[Path]:
    """Put a finished folder of files in place of another, in one step where the system can.

    Returns the files that stay as they were, since another program holds them open (Windows).
    """
    locked = []
    if not target.exists():
        staged.rename(target)
    else:
        if not _exchange(staged, target):
            locked = _replace_each_file(staged, target)
        shutil.rmtree(staged, ignore_errors=True)
    sync(target.parent)
    return locked


def _replace_each_file(staged: Path, target: Path) -> list[Path]:
    new = {file.name for file in staged.iterdir()}
    locked = []
    for name in sorted(new | {file.name for file in target.iterdir() if file.is_file()}):
        try:
            if name in new:
                (staged / name).replace(target / name)
            else:
                (target / name).unlink()
        except PermissionError:
            if not (target / name).exists():
                raise
            # Excel's own `~$` file goes when the workbook is closed.
            locked += [] if name.startswith("~$") else [target / name]
    return locked


def _exchange(first: Path, second: Path) -> bool:
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        return False
    return bool(rename(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE) == 0)
