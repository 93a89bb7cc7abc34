"""A table is its first rows as text, to find the layout in, and whole columns on request."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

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
