"""From a path to the tables in it, through folders, zip and gzip."""

import gzip
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from sector_xi.errors import name_some
from sector_xi.ingest.files.parquet import ParquetTable
from sector_xi.ingest.files.source import MOST_WORKBOOK_BYTES, Source
from sector_xi.ingest.files.statistical import as_parquet
from sector_xi.ingest.files.tables import Table
from sector_xi.ingest.files.text import TextTable
from sector_xi.ingest.files.vocabulary import spelled_out
from sector_xi.ingest.files.workbook import WorkbookTable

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
    with data_files(source) as files:
        if len(files) > 1:
            names = name_some(Path(file.name).name for file in files)
            raise source.error(f"holds {len(files)} files ({names}), where one is needed.")
        yield open_table(files[0])


def open_table(file: Source) -> Table:
    table = _open_by_content(file)
    options = file.options
    chosen = {options.date_column, options.ticker_column, options.value_column}
    table.head[:3] = [spelled_out(row, chosen) for row in table.head[:3]]
    return table


def _open_by_content(file: Source) -> Table:
    """Go by the content: files are often misnamed."""
    magic = _magic(file.path)
    if magic == b"PAR1":
        return ParquetTable(file)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        file.check_bytes(file.path.stat().st_size, "The workbook", MOST_WORKBOOK_BYTES)
        return WorkbookTable(file)
    return TextTable(file)


def _expand(source: Source, scratch: Path, nesting: int) -> Iterator[Source]:
    if nesting < 0:
        raise source.error("is packed too many levels deep. Unpack it first.")
    if source.path.is_dir():
        found = {
            path.relative_to(source.path).as_posix(): path
            for path in sorted(source.path.rglob("*"))
            if path.is_file()
        }
        names = _data_names(source, list(found))
        source.check_bytes(sum(found[name].stat().st_size for name in names), "The folder")
        for name in names:
            yield from _expand(replace(source, path=found[name]), scratch, nesting - 1)
        return
    source.check_bytes(source.path.stat().st_size, "The file")
    magic = _magic(source.path)
    try:
        if magic[:2] == b"\x1f\x8b":
            with gzip.open(source.path) as stream:
                unpacked = [_unpack(source, stream, source.name, scratch)]  # type: ignore[arg-type]
        elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
            unpacked = _unzip(source, scratch)
        else:
            unpacked = [source]
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError):
        problem = "the archive is cut off or damaged. Download or save it again."
        raise source.error(problem) from None
    for file in unpacked:
        if file is source:
            yield as_parquet(file, scratch / uuid.uuid4().hex)
        else:
            yield from _expand(file, scratch, nesting - 1)


def _unzip(source: Source, scratch: Path) -> list[Source]:
    with zipfile.ZipFile(source.path) as archive:
        members = {member.filename: member for member in archive.infolist() if not member.is_dir()}
        size = sum(member.file_size for member in members.values())
        _check_unpacked(source, size)
        if members.keys() & _WORKBOOK_PARTS:
            source.check_bytes(size, "The unpacked workbook", MOST_WORKBOOK_BYTES)
            return [source]
        files = []
        for name in list(members) if len(members) == 1 else _data_names(source, sorted(members)):
            try:
                stream = archive.open(name)
            except (RuntimeError, NotImplementedError):
                raise source.error("is encrypted or packed unusually. Unpack it first.") from None
            with stream:
                files.append(_unpack(source, stream, f"{source.name}/{name}", scratch))
        return files


def _unpack(source: Source, stream: IO[bytes], label: str, scratch: Path) -> Source:
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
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


def _data_names(source: Source, names: list[str]) -> list[str]:
    data, others = [], []
    for name in names:
        path = PurePosixPath(name)
        if any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts):
            continue
        if path.suffix.lower() in _DATA_SUFFIXES and path.stem.lower() not in ("readme", "license"):
            data.append(name)
        else:
            others.append(name)
    if others:
        source.remark("skipped_files", "note", f"not data, so not read: {name_some(others)}.")
    return data


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)
