"""Parquet files, with the conventions that pandas adds to them."""

import ast
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sector_xi.errors import name_some
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.tables import Body, Column, Table, cell_text


class ParquetTable(Table):
    """The file is open only while it is read, since Windows cannot delete an open file."""

    def __init__(self, source: Source) -> None:
        self.source = source
        source.understood["format"] = source.converted_from or "Parquet"
        try:
            with pa.OSFile(str(source.path)) as stream:
                file = pq.ParquetFile(stream)
                schema = file.schema_arrow
                self._rows = file.metadata.num_rows
                batch = next(file.iter_batches(20), None)
        except (pa.ArrowException, OSError) as error:
            raise source.error(f"the Parquet file is cut off or damaged ({error}).") from None
        # The file numbers each part of a nested column, so its positions are not the table's.
        self._positions = [i for i, part in enumerate(file.schema) if part.path == part.name]
        names = [file.schema.column(position).name for position in self._positions]
        if nested := sorted(set(schema.names) - set(names)):
            message = f"not read, being lists or records: {name_some(nested)}."
            source.remark("skipped_columns", "warning", message)
        self._pandas = schema.pandas_metadata or {}
        headers = self._header_rows(names)
        self._headers = len(headers)
        columns = [] if batch is None else self._columns(batch.drop_columns(nested))
        rows = zip(*(column.to_pylist() for column in columns), strict=True)
        self.head = headers + [list(map(cell_text, row)) for row in rows]

    def body(
        self, first_row: int, width: int, wanted: Sequence[int], repetitive: Collection[int] = ()
    ) -> Body:
        self.source.check_cells(self._rows, max(1, len(wanted) - len(repetitive)))
        positions = [self._positions[i] for i in wanted]
        coded = [self._positions[i] for i in repetitive]
        try:
            with pa.OSFile(str(self.source.path)) as stream:
                file = pq.ParquetFile(stream, read_dictionary=coded, pre_buffer=False)
                table = file.reader.read_all(column_indices=positions)
        except (pa.ArrowException, OSError) as error:
            raise self.source.error(f"the Parquet file is damaged ({error}).") from None
        table = table.slice(max(0, first_row - self._headers))
        return Body(dict(zip(wanted, self._columns(table), strict=True)), first_row)

    def place(self, row: int) -> str:
        return super().place(row - self._headers)

    def _header_rows(self, names: list[str]) -> list[list[str]]:
        """pandas writes two levels of column names as the text of a tuple."""
        names = ["" if name.startswith("__index_level_") else name for name in names]
        if len(self._pandas.get("column_indexes", [])) != 2:
            return [[name.strip() for name in names]]
        pairs = [ast.literal_eval(name) if name.startswith("(") else ("", name) for name in names]
        return [list(map(cell_text, level)) for level in zip(*pairs, strict=True)]

    def _columns(self, table: Any) -> list[Column]:
        """pandas writes periods as counts from 1970, which would pass for spreadsheet dates."""
        periods = {
            column.get("field_name"): column["numpy_type"]
            for column in self._pandas.get("columns", [])
            if str(column.get("numpy_type")).startswith("period[")
        }
        return [
            _last_days(column, periods[name]) if name in periods else column
            for name, column in zip(table.column_names, table.columns, strict=True)
        ]


def _last_days(counts: Column, kind: str) -> Column:
    ordinals = counts.cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
    periods = pd.PeriodIndex.from_ordinals(ordinals, freq=kind.removeprefix("period[")[:-1])
    return pa.array(periods.end_time.normalize())
