"""A table is its first rows as text, to find the layout in, and whole columns on request."""

import ast
import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from sector_xi.errors import name_some
from sector_xi.ingest.files.source import Source

HEAD_ROWS = 100
Column = Any
"""A pyarrow array, chunked or not."""


@dataclass(frozen=True)
class Body:
    columns: dict[int, Column]
    first_row: int
    overlong: list[int] = field(default_factory=list)
    """Body rows with more filled fields than the header has."""
    short: list[int] = field(default_factory=list)


class Table(ABC):
    source: Source
    head: list[list[str]]
    delimiter = ""

    @abstractmethod
    def body(
        self, first_row: int, width: int, wanted: Sequence[int], repetitive: Collection[int] = ()
    ) -> Body:
        """Columns from `first_row` down; `repetitive` ones may come dictionary-encoded."""

    def place(self, row: int) -> str:
        return f"row {row + 1}"


def cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return "" if value != value else repr(value).removesuffix(".0")
    if isinstance(value, dt.date):
        return value.isoformat()
    return str(value).strip()


def padded(rows: list[list[str]]) -> list[list[str]]:
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


class ParquetTable(Table):
    def __init__(self, source: Source) -> None:
        import pyarrow.parquet as pq

        self.source = source
        source.understood["format"] = "Parquet"
        try:
            self._file = pq.ParquetFile(source.path)
            self._names = self._file.schema_arrow.names
            # A long table's few columns become one cell a row.
            source.check_cells(self._file.metadata.num_rows, max(1, len(self._names) - 20))
            batch = next(self._file.iter_batches(20), None)
        except (pa.ArrowException, OSError) as error:
            raise source.error(f"the Parquet file is cut off or damaged ({error}).") from None
        headers = self._header_rows()
        self._headers = len(headers)
        columns = [] if batch is None else [column.to_pylist() for column in batch.columns]
        self.head = headers + [list(map(cell_text, row)) for row in zip(*columns, strict=True)]

    def _header_rows(self) -> list[list[str]]:
        """pandas writes two levels of column names as the text of a tuple."""
        names = ["" if name.startswith("__index_level_") else name for name in self._names]
        if len((self._file.schema_arrow.pandas_metadata or {}).get("column_indexes", [])) != 2:
            return [[name.strip() for name in names]]
        pairs = [ast.literal_eval(name) if name.startswith("(") else ("", name) for name in names]
        return [list(map(cell_text, level)) for level in zip(*pairs, strict=True)]

    def body(
        self, first_row: int, width: int, wanted: Sequence[int], repetitive: Collection[int] = ()
    ) -> Body:
        try:
            table = self._file.reader.read_all(column_indices=list(wanted))
        except (pa.ArrowException, OSError) as error:
            raise self.source.error(f"the Parquet file is damaged ({error}).") from None
        table = table.slice(max(0, first_row - self._headers))
        return Body(dict(zip(wanted, table.columns, strict=True)), first_row)

    def place(self, row: int) -> str:
        return super().place(row - self._headers)


class WorkbookTable(Table):
    def __init__(self, source: Source) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        self.source, chosen = source, source.options.sheet
        try:
            with source.path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            names = book.sheet_names
            if chosen is not None and chosen not in names:
                raise source.error(f"has no sheet {chosen!r}, only {name_some(names)}.")
            sheets = [book.get_sheet_by_name(name) for name in ([chosen] if chosen else names)]
        except CalamineError as error:
            raise source.error(f"the workbook cannot be opened ({error}).") from None
        filled = [sheet for sheet in sheets if sheet.height]
        if not filled:
            raise source.error("the workbook is empty.")
        sheet = max(filled, key=lambda sheet: sheet.height * sheet.width)
        if len(filled) > 1:
            others = name_some(other.name for other in filled if other is not sheet)
            source.remark(
                "other_sheets",
                "warning",
                f"read the largest sheet, {sheet.name!r}, and not {others}. "
                f"Set {source.setting('sheet')} to choose.",
            )
        source.check_cells(sheet.total_height + 1, sheet.total_width + 1)
        source.understood["format"] = f"workbook, sheet {sheet.name!r}"
        self._rows = sheet.to_python(skip_empty_area=False)
        self.head = [list(map(cell_text, row)) for row in self._rows[:HEAD_ROWS]]

    def body(
        self, first_row: int, width: int, wanted: Sequence[int], repetitive: Collection[int] = ()
    ) -> Body:
        rows = self._rows[first_row:]
        columns = {
            column: pa.array([cell_text(row[column]) or None for row in rows], pa.string())
            for column in wanted
        }
        return Body(columns, first_row)
