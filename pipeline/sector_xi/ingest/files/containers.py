"""From a path to the plain files in it, through folders, zip and gzip."""

import gzip
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from sector_xi.errors import name_some
from sector_xi.ingest.files.formats import open_table
from sector_xi.ingest.files.source import MOST_WORKBOOK_BYTES, Source
from sector_xi.ingest.files.tables import Table

_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".txt", ".parquet", ".pq", ".xlsx", ".xls", ".gz", ".zip"),
    *(".feather", ".arrow", ".dta", ".sas7bdat", ".xpt"),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# Market data packs 3 to 20 times. Far beyond that, a large file is not a table of prices.
_MOST_RATIO = 200
_ALWAYS_UNPACKED = 256 * 2**20
_MOST_NESTING = 3


@contextmanager
def data_files(source: Source) -> Iterator[list[Source]]:
    """The plain files behind a path; unpacked copies last until the block ends."""
    with tempfile.TemporaryDirectory(prefix="sector-xi-", ignore_cleanup_errors=True) as scratch:
        try:
            files = list(_expand(source, Path(scratch), _MOST_NESTING))
        except FileNotFoundError:
            raise source.error("no such file or folder.") from None
        except (PermissionError, NotADirectoryError) as error:
            raise source.error(f"cannot be read: {error.strerror}.") from None
        if not files:
            raise source.error("holds no CSV, TSV, workbook, Parquet, Feather, Stata or SAS file.")
        yield files


@contextmanager
def single_table(source: Source) -> Iterator[Table]:
    """The one table behind a path."""
    with data_files(source) as files:
        if len(files) > 1:
            names = name_some(Path(file.name).name for file in files)
            raise source.error(f"holds {len(files)} files ({names}), where one is needed.")
        yield open_table(files[0])


def _expand(source: Source, scratch: Path, nesting: int) -> Iterator[Source]:
    if nesting < 0:
        raise source.error("is packed too many levels deep. Unpack it first.")
    try:
        files = _listed(source) if source.path.is_dir() else _unpacked(source, scratch)
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError):
        raise source.error(
            "the archive is cut off or damaged. Download or save it again."
        ) from None
    except (RuntimeError, NotImplementedError):
        raise source.error("is encrypted or packed unusually. Unpack it first.") from None
    for file in files:
        yield from [file] if file is source else _expand(file, scratch, nesting - 1)


def _listed(folder: Source) -> list[Source]:
    found = (path.relative_to(folder.path) for path in folder.path.rglob("*") if path.is_file())
    paths = [folder.path / name for name in _data_names(folder, map(Path.as_posix, sorted(found)))]
    folder.check_bytes(sum(path.stat().st_size for path in paths), "The folder")
    return [replace(folder, path=path) for path in paths]


def _unpacked(source: Source, scratch: Path) -> list[Source]:
    source.check_bytes(source.path.stat().st_size, "The file")
    with source.path.open("rb") as file:
        start = file.read(4)
    if start.startswith(b"\x1f\x8b"):
        return [_copy(source, gzip.GzipFile(source.path), source.name, scratch)]
    if start not in (b"PK\x03\x04", b"PK\x05\x06"):
        return [source]
    with zipfile.ZipFile(source.path) as archive:
        sizes = {one.filename: one.file_size for one in archive.infolist() if not one.is_dir()}
        _check_unpacked(source, sum(sizes.values()))
        if sizes.keys() & _WORKBOOK_PARTS:
            source.check_bytes(sum(sizes.values()), "The unpacked workbook", MOST_WORKBOOK_BYTES)
            return [source]
        names = list(sizes) if len(sizes) == 1 else _data_names(source, sorted(sizes))
        return [_copy(source, archive.open(n), f"{source.name}/{n}", scratch) for n in names]


def _copy(source: Source, stream: IO[bytes] | BufferedIOBase, label: str, scratch: Path) -> Source:
    with stream, tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
        while block := stream.read(2**22):
            copy.write(block)
            _check_unpacked(source, copy.tell())
    return replace(source, path=Path(copy.name), label=label)


def _check_unpacked(source: Source, size: int) -> None:
    source.check_bytes(size, "The unpacked size")
    if size > max(_ALWAYS_UNPACKED, _MOST_RATIO * source.path.stat().st_size):
        raise source.error(
            f"it unpacks to over {_MOST_RATIO} times its size, which is the limit. "
            "If it is a real table, unpack it first."
        )


def _data_names(source: Source, names: Iterable[str]) -> list[str]:
    data: list[str] = []
    others: list[str] = []
    for path in map(PurePosixPath, names):
        is_data = path.suffix.lower() in _DATA_SUFFIXES
        is_data &= path.stem.lower() not in ("readme", "license")
        if not any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts):
            (data if is_data else others).append(str(path))
    if others:
        source.remark("skipped_files", "note", f"not data, so not read: {name_some(others)}.")
    return data
