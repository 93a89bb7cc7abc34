"""A table is its first rows as text, to find the layout in, and whole columns on request."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sector_xi.arrays import Ints, Mask
from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.source import Source

HEAD_ROWS = 100
Column = Any
"""A pyarrow chunked array."""


@dataclass(frozen=True)
class Body:
    """Some columns of a table, by their numbers. Rows count from the first that was asked for."""

    columns: dict[int, Column]
    overlong: list[int] = field(default_factory=list)
    """The rows with more filled fields than the header has."""
    short: list[int] = field(default_factory=list)

    def texts(self, columns: Sequence[int], rows: Ints | None = None) -> pd.DataFrame:
        """These columns' cells as text, in all rows or in some."""
        found = {}
        for number in columns:
            column = self.columns[number]
            texts, codes = distinct(column if rows is None else column.take(rows))
            found[number] = pd.array(texts, dtype="str").take(codes)
        return pd.DataFrame(found, rows)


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

    def frame(self) -> pd.DataFrame:
        """Every cell as text, indexed by row of the file, without the empty rows."""
        last = max((number for number, row in enumerate(self.head) if any(row)), default=0)
        cells = pd.DataFrame(self.head[: last + 1], dtype="str")
        if sum(map(any, self.head)) > 1:
            width = len(self.head[0])
            # A statement's later tables may be wider than any in its first rows.
            while (body := self.body(last, width, range(width))).overlong:
                width *= 2
            cells = pd.concat([cells[:last], body.texts(range(width))], ignore_index=True).fillna(
                ""
            )
        elif not any(map(any, self.head)):
            raise self.source.no_data("the file is empty.")
        return cells[(cells != "").any(axis=1)]


def cell_text(value: object) -> str:
    """A cell of any type, as a text file would have it."""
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
    coded = pc.dictionary_encode(column).unify_dictionaries().combine_chunks()
    if pa.types.is_string(coded.dictionary.type):
        texts = pc.utf8_trim_whitespace(coded.dictionary).to_numpy(zero_copy_only=False).tolist()
    else:
        texts = list(map(cell_text, coded.dictionary.to_pylist()))
    if coded.null_count:
        return [*texts, ""], coded.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy()
    return texts, coded.indices.to_numpy()


def where(cells: pd.DataFrame, test: Callable[[str], object]) -> pd.DataFrame:
    """Which cells pass a test. Each distinct text is tested once."""
    codes, texts = pd.factorize(cells.to_numpy().ravel())
    passes = np.array([bool(test(text)) for text in texts], dtype=bool)
    return pd.DataFrame(passes[codes].reshape(cells.shape), cells.index, cells.columns)


def wanted_columns(header: Sequence[str], source: Source) -> dict[int, str]:
    """The columns that `keep_rows` names, with their names there."""
    names = source.options.wanted_rows()
    return {words.named_column(header, name, source, "keep_rows"): name for name in names}


def is_wanted(texts: Sequence[str], name: str, source: Source) -> Mask:
    """Which texts `keep_rows` accepts in a column. Spreadsheets lose leading zeros."""

    def plain(text: str) -> str:
        return str(int(text)) if text.isdecimal() else text.casefold()

    wanted = source.options.wanted_rows()[name]
    accepted = {plain(value.strip()) for value in wanted}
    found = np.array([plain(text) in accepted for text in texts], dtype=bool)
    if not found.any():
        raise source.no_data(
            f"no row has {' or '.join(wanted)} under {name} ({source.setting('keep_rows')}), "
            f"only {name_some(dict.fromkeys(filter(None, texts)))}."
        )
    return found


def chosen_titles(titles: Sequence[str], source: Source) -> list[int]:
    """Which of a file's tables the setting `table` allows."""
    wanted = source.options.table or ""
    found = [number for number, title in enumerate(titles) if wanted.casefold() in title.casefold()]
    if not found:
        raise source.error(
            f"no table's title has {wanted!r} in it ({source.setting('table')}). "
            f"They are {name_some(map(repr, dict.fromkeys(titles)))}."
        )
    return found
