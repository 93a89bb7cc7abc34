"""From a path to its tables. Archives and formats are known by content, as names often mislead."""

import ast
import gzip
import re
import struct
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import HEAD_ROWS, Body, Column, Table, TextTable, cell_text

MOST_WORKBOOK_BYTES = 10**9
# Market data packs 3 to 20 times. Far beyond that, a large file is not a table of prices.
_MOST_PACKING = 200
_ALWAYS_UNPACKED = 256 * 2**20
_MOST_NESTING = 3
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (ValueError, OSError, KeyError, EOFError, StopIteration, struct.error, pa.ArrowException)
_SAS_DATE_FORMAT = re.compile(rb"DATE$|YYMMDD|MMDDYY|DDMMYY|E8601DA|MONYY|YYMON")
# pandas reads a zero of SAS's transport format as 5e-79.
_SAS_ZERO = 1e-70
# How each format's files start. Those that are not read are named, so that the user knows.
_SIGNATURES = {
    "Parquet": rb"PAR1",
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIBRARY",
    "Feather": rb"ARROW1\x00|FEA1\x00",
    "SAS transport (version 8 or CPORT)": rb"HEADER RECORD\*{7}LIBV8|\*\*COMPRESSED\*\*",
    "SPSS": rb"\$FL[23]@",
    "R data": rb"RD[AX][23]\n|X\n\x00\x00\x00",
    "HDF5": rb"\x89HDF\r\n",
    "MATLAB": rb"MATLAB \d\.\d MAT-file",
    "Python pickle": rb"\x80[\x02-\x05][\x95c}\]]",
    "SQLite": rb"SQLite format 3\x00",
    "PDF": rb"%PDF-",
}


@contextmanager
def data_files(source: Source) -> Iterator[list[Source]]:
    """The plain files behind a path; unpacked copies last until the block ends."""
    with tempfile.TemporaryDirectory(prefix="sector-xi-", ignore_cleanup_errors=True) as scratch:
        if not (files := list(_expand(source, scratch, _MOST_NESTING))):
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


def open_table(source: Source) -> Table:
    """The table in a file that is no archive."""
    with source.path.open("rb") as file:
        start = file.read(32)
    name = next((name for name, mark in _SIGNATURES.items() if re.match(mark, start)), None)
    table: Table
    if name is None:
        table = TextTable(source)
    elif name == "workbook":
        table = _WorkbookTable(source)
    elif name == "Parquet" or name in _READERS:
        table = _ParquetTable(source, name)
    else:
        raise source.error(f"is in the {name} format, which is not read. Save it as CSV.")
    table.head[:3] = [words.spelled_out(row, source) for row in table.head[:3]]
    return table


def _expand(source: Source, scratch: str, nesting: int) -> Iterator[Source]:
    if nesting < 0:
        raise source.error("is packed too many levels deep. Unpack it first.")
    try:
        files = _listed(source) if source.path.is_dir() else _unpacked(source, scratch)
    except FileNotFoundError:
        raise source.error("no such file or folder.") from None
    except (PermissionError, NotADirectoryError) as error:
        raise source.error(f"cannot be read: {error.strerror}.") from None
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError):
        problem = "the archive is cut off or damaged. Download or save it again."
        raise source.error(problem) from None
    except RuntimeError:
        raise source.error("is encrypted or packed unusually. Unpack it first.") from None
    for file in files:
        yield from [file] if file is source else _expand(file, scratch, nesting - 1)


def _listed(folder: Source) -> list[Source]:
    paths = sorted(path for path in folder.path.rglob("*") if path.is_file())
    names = _data_names(folder, (path.relative_to(folder.path).as_posix() for path in paths))
    folder.check_bytes(sum((folder.path / name).stat().st_size for name in names), "The folder")
    return [
        replace(folder, path=folder.path / name, label=folder.label and f"{folder.label}/{name}")
        for name in names
    ]


def _unpacked(source: Source, scratch: str) -> list[Source]:
    """Copies of the files in a gzip or zip archive. Any other file stands for itself."""
    packed = source.path.stat().st_size
    source.check_bytes(packed, "The file")

    def check(size: int) -> None:
        source.check_bytes(size, "The unpacked size")
        if size > max(_ALWAYS_UNPACKED, _MOST_PACKING * packed):
            raise source.error(
                f"it unpacks to over {_MOST_PACKING} times its size, which is the limit. "
                "If it is a real table, unpack it first."
            )

    def copied(stream: Any, label: str) -> Source:
        with stream, tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
            while block := stream.read(2**22):
                copy.write(block)
                check(copy.tell())
        return replace(source, path=Path(copy.name), label=label)

    with source.path.open("rb") as file:
        start = file.read(4)
    if start.startswith(b"\x1f\x8b"):
        return [copied(gzip.open(source.path), source.name)]
    if start not in (b"PK\x03\x04", b"PK\x05\x06"):
        return [source]
    with zipfile.ZipFile(source.path) as archive:
        sizes = {one.filename: one.file_size for one in archive.infolist() if not one.is_dir()}
        check(sum(sizes.values()))
        if sizes.keys() & _WORKBOOK_PARTS:
            source.check_bytes(sum(sizes.values()), "The unpacked workbook", MOST_WORKBOOK_BYTES)
            return [source]
        names = list(sizes) if len(sizes) == 1 else _data_names(source, sorted(sizes))
        return [copied(archive.open(name), f"{source.name}/{name}") for name in names]


def _data_names(source: Source, names: Iterable[str]) -> list[str]:
    data: list[str] = []
    others: list[str] = []
    for path in map(PurePosixPath, names):
        is_data = re.fullmatch(words.DATA_SUFFIX, path.suffix.lower())
        is_about = path.stem.lower() in ("readme", "license")
        if not any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts):
            (data if is_data and not is_about else others).append(str(path))
    if others:
        source.remark("skipped_files", "note", f"not data, so not read: {name_some(others)}.")
    return data


class _WorkbookTable(Table):
    """The sheet that the settings name, or else the largest."""

    def __init__(self, source: Source) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        self.source = source
        source.check_bytes(source.path.stat().st_size, "The workbook", MOST_WORKBOOK_BYTES)
        chosen = source.options.sheet
        try:
            with source.path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            names = book.sheet_names
            if chosen is not None and chosen not in names:
                raise source.error(f"has no sheet {chosen!r}, only {name_some(names)}.")
            sheets = [book.get_sheet_by_name(name) for name in ([chosen] if chosen else names)]
        except CalamineError as error:
            raise source.error(f"the workbook cannot be opened ({error}).") from None
        sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
        if not sheet.height:
            raise source.no_data("the workbook is empty.")
        if others := [other.name for other in sheets if other.height and other is not sheet]:
            message = f"read the largest sheet, {sheet.name!r}, and not {name_some(others)}."
            source.remark("other_sheets", "warning", f"{message} Set read.*.sheet to choose.")
        source.check_cells(sheet.total_height + 1, sheet.total_width + 1)
        source.understood["format"] = f"workbook, sheet {sheet.name!r}"
        self._rows = sheet.to_python(skip_empty_area=False)
        # A date or ticker merged down its rows, as pandas saves an index, holds for them all.
        # A number does not: that would fill a price forward.
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            for row in self._rows[top + 1 : bottom + 1]:
                if left < len(row) and not isinstance(self._rows[top][left], float):
                    row[left] = self._rows[top][left]
        self.head = [list(map(cell_text, row)) for row in self._rows[:HEAD_ROWS]]

    def body(self, first_row: int, width: int, wanted: Sequence[int], keys: Sequence[int]) -> Body:
        rows = self._rows[first_row:]
        texts = {column: [cell_text(row[column]) or None for row in rows] for column in wanted}
        return Body({column: pa.chunked_array([texts[column]], pa.string()) for column in wanted})


class _ParquetTable(Table):
    """Parquet with pandas' conventions. Other formats of named columns become that in memory."""

    def __init__(self, source: Source, name: str) -> None:
        self.source = source
        self._name = name
        self._copy: Any = None
        source.understood["format"] = source.converted_from or name
        with self._opened() as file:
            self._rows = file.metadata.num_rows
            self._pandas = file.schema_arrow.pandas_metadata or {}
            # The file numbers each part of a nested column, so its positions are not the table's.
            self._positions = [i for i, part in enumerate(file.schema) if part.path == part.name]
            names = [file.schema.column(position).name for position in self._positions]
            nested = sorted(set(file.schema_arrow.names) - set(names))
            batch = next(file.iter_batches(20), None)
        if nested:
            message = f"not read, being lists or records: {name_some(nested)}."
            source.remark("skipped_columns", "warning", message)
        names = ["" if name.startswith("__index_level_") else name for name in names]
        rows: list[Sequence[object]] = [names]
        if len(self._pandas.get("column_indexes", [])) == 2:
            # pandas writes two levels of column names as the text of a tuple.
            pairs = [ast.literal_eval(name) if name[:1] == "(" else ("", name) for name in names]
            rows = list(zip(*pairs, strict=True))
        self._headers = len(rows)
        columns = [] if batch is None else self._columns(batch.drop_columns(nested))
        rows += zip(*(column.to_pylist() for column in columns), strict=True)
        self.head = [list(map(cell_text, row)) for row in rows]

    def body(self, first_row: int, width: int, wanted: Sequence[int], keys: Sequence[int]) -> Body:
        self.source.check_cells(self._rows, max(1, len(wanted) - len(keys)))
        with self._opened([self._positions[column] for column in keys]) as file:
            cells = file.reader.read_all(column_indices=[self._positions[i] for i in wanted])
        columns = self._columns(cells.slice(max(0, first_row - self._headers)))
        return Body(dict(zip(wanted, columns, strict=True)))

    def place(self, row: int) -> str:
        return super().place(row - self._headers)

    @contextmanager
    def _opened(self, coded: list[int] | None = None) -> Iterator[Any]:
        """The file is open only while it is read, since Windows cannot delete an open file."""
        try:
            if self._name in _READERS and self._copy is None:
                copy = pa.BufferOutputStream()
                pq.write_table(pa.table(_READERS[self._name](self.source.path)), copy)
                self._copy = copy.getvalue()
            with pa.input_stream(self._copy or self.source.path, compression=None) as stream:
                yield pq.ParquetFile(stream, read_dictionary=coded, pre_buffer=False)
        except _DAMAGE as error:
            raise self.source.error(
                f"the {self._name} file is cut off, damaged or of an unknown version ({error}). "
                "Save it again, or as CSV."
            ) from None

    def _columns(self, cells: Any) -> list[Column]:
        """pandas writes periods as counts from 1970, which would pass for spreadsheet dates."""
        described = self._pandas.get("columns", [])
        kinds = {one.get("field_name"): one["numpy_type"] for one in described}
        columns = list(cells.columns)
        for number, name in enumerate(cells.column_names):
            if period := re.fullmatch(r"period\[(.*)\]", str(kinds.get(name))):
                counts = columns[number].cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
                periods = pd.PeriodIndex.from_ordinals(counts, freq=period[1])
                columns[number] = pa.chunked_array([pa.array(periods.end_time.normalize())])
        return columns


def _stata(path: Path) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=UnicodeWarning):
        frame = pd.read_stata(path)
    # Stata's `encode` keeps tickers as numbers with labels.
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), "str"))


def _sas_transport(path: Path) -> pd.DataFrame:
    with pd.read_sas(path, format="xport", encoding=None, iterator=True) as reader:
        frame = reader.read()
        fields = reader.fields  # type: ignore[attr-defined]
    for name, field in zip(frame.columns, fields, strict=True):
        if field["ntype"] == "numeric":
            frame[name] = frame[name].mask(frame[name].abs() < _SAS_ZERO, 0)
            if _SAS_DATE_FORMAT.match(field["nform"].upper()):
                frame[name] = pd.to_datetime(frame[name], unit="D", origin="1960-01-01")
    return frame


_READERS: dict[str, Callable[[Path], Any]] = {
    "Stata": _stata,
    "SAS": lambda path: pd.read_sas(path, format="sas7bdat", encoding=None),
    "SAS transport": _sas_transport,
    "Feather": lambda path: feather.read_table(pa.BufferReader(path.read_bytes())),
}
