"""Writes that a crash or a full disk cannot leave half done."""

import ctypes
import errno
import os
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2
# On Windows and its shares, a virus scanner holds each new file for a moment.
_SCANNER_SECONDS = 10.0
# A report's file is more likely held by its reader, who will not let go.
_READER_SECONDS = 1.0
_FIRST_PAUSE_SECONDS = 0.01
# What shares and FUSE mounts answer when they cannot flush a folder.
_CANNOT_FLUSH = {errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EBADF}


def sync(path: Path) -> None:
    """Flush a file to disk, or a folder's entries where the file system can."""
    if not path.is_dir():
        access = os.O_RDWR if sys.platform == "win32" else os.O_RDONLY
        _patiently(lambda: _flush(path, access), _SCANNER_SECONDS)
    elif sys.platform != "win32":
        try:
            _flush(path, os.O_RDONLY)
        except OSError as error:
            if error.errno not in _CANNOT_FLUSH and not isinstance(error, PermissionError):
                raise


def rename(source: Path, target: Path, seconds: float = _SCANNER_SECONDS) -> None:
    """Move a file or folder into place, waiting so long for another program to let go of it."""
    move = source.rename if source.is_dir() else source.replace
    _patiently(lambda: move(target), seconds)


def write_bytes(path: Path, content: bytes) -> None:
    """Replace a file's content, or leave it as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        sync(partial)
        rename(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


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
        rename(staged, target)
    else:
        if not _exchange(staged, target):
            locked = _replace_each_file(staged, target)
        shutil.rmtree(staged, ignore_errors=True)
    sync(target.parent)
    return locked


def _flush(path: Path, access: int) -> None:
    descriptor = os.open(path, access)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _patiently(action: Callable[[], object], seconds: float) -> None:
    """Try again while access is refused. The pauses double, and add up to about `seconds`."""
    pause = _FIRST_PAUSE_SECONDS
    while pause < seconds * 0.75:
        try:
            action()
        except PermissionError:
            time.sleep(pause)
            pause *= 2
        else:
            return
    action()


def _replace_each_file(staged: Path, target: Path) -> list[Path]:
    new = {file.name for file in staged.iterdir()}
    locked = []
    for name in sorted(new | {file.name for file in target.iterdir() if file.is_file()}):
        try:
            if name in new:
                seconds = _READER_SECONDS if (target / name).exists() else _SCANNER_SECONDS
                rename(staged / name, target / name, seconds)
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
