"""A table is its first rows as text, to find the layout in, and whole columns on request."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sector_xi.arrays import Ints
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

    def rows(self, start: int, stop: int) -> "Body":
        def within(rows: list[int]) -> list[int]:
            return [row - start for row in rows if start <= row < stop]

        # Decoded, or the other rows' texts would stay among a column's distinct ones.
        columns = {
            number: column.slice(start, stop - start).cast(
                getattr(column.type, "value_type", column.type)
            )
            for number, column in self.columns.items()
        }
        return Body(columns, self.first_row + start, within(self.overlong), within(self.short))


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
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def distinct(column: Column) -> tuple[list[str], Ints]:
    """A column's distinct texts in order of appearance, and each row's position among them."""
    coded = pa.chunked_array([column]) if isinstance(column, pa.Array) else column
    if not pa.types.is_dictionary(coded.type):
        coded = pc.dictionary_encode(coded)
    coded = coded.unify_dictionaries().combine_chunks()
    texts = [cell_text(value) for value in coded.dictionary.to_pylist()]
    if coded.null_count:
        return [*texts, ""], coded.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy()
    return texts, coded.indices.to_numpy()


def texts_of(column: Column) -> list[str]:
    """The text of each of a column's cells."""
    texts, codes = distinct(column)
    return [texts[code] for code in codes]


def padded(rows: list[list[str]]) -> list[list[str]]:
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]
