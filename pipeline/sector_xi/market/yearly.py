"""Keep a history a calendar year at a time, so that memory does not grow with its length.

`YearlyTable` does so for rows, and `market.grid.Grid` for dates by tickers.
"""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import IO, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.errors import StoreError

T = TypeVar("T")
Reader = Callable[[], pd.DataFrame]
Day = pd.Timestamp | None
Days = NDArray[np.datetime64]

_BYTES_IN_MEMORY = 100_000_000


def by_year(dates: pd.Index | Days) -> Iterator[tuple[int, slice]]:
    """Each calendar year among sorted dates, with its positions."""
    years = np.asarray(dates).astype("datetime64[Y]").astype(int) + 1970
    names, starts = np.unique(years, return_index=True)
    stops = [*starts[1:].tolist(), len(years)]
    return zip(names.tolist(), map(slice, starts.tolist(), stops), strict=False)


class YearlyTable:
    """A long table, sorted by `date` or by `month`, whose years are read when they are needed."""

    def __init__(self, years: Mapping[int, Reader] | None = None) -> None:
        self.years = dict(years or {})
        self._spill = SpillFile()
        # The last year's many small files are cut from one table.
        self._read = lru_cache(maxsize=1)(lambda reader: reader())

    @classmethod
    def of(cls, table: pd.DataFrame) -> "YearlyTable":
        """From all its rows."""
        yearly = cls()
        yearly.put(table)
        return yearly

    def put(self, table: pd.DataFrame) -> None:
        """Take these rows instead of any others of their years."""
        for year, rows in by_year(_dates(table).to_numpy()):
            part = table.iloc[rows]
            self.years[year] = self._spill.put(part, int(part.memory_usage(index=False).sum()))

    def parts(
        self, first: Day = None, last: Day = None, columns: list[str] | None = None
    ) -> list[pd.DataFrame]:
        """The rows from one day to another, for each year that may have any."""
        parts = []
        for year, reader in sorted(self.years.items()):
            if (first is None or first.year <= year) and (last is None or year <= last.year):
                part = between(self._read(reader), first, last)
                parts.append(part[columns] if columns else part)
        return parts

    def table(self, first: Day = None, last: Day = None) -> pd.DataFrame:
        """Those rows as one table."""
        return joined(self.parts(first, last) or [self._read(self.years[max(self.years)])[:0]])


def between(table: pd.DataFrame, first: Day, last: Day) -> pd.DataFrame:
    """A long table's rows from one day to another, both included. None leaves that side open."""
    if first is None and last is None:
        return table
    dates = _dates(table)
    start = 0 if first is None else dates.searchsorted(first)
    stop = len(table) if last is None else dates.searchsorted(last, "right")
    return table.iloc[start:stop]


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """One table, whose tickers and sectors are still categories."""
    if len(parts) == 1:
        return parts[0].reset_index(drop=True)
    types = {}
    for name in parts[0].select_dtypes("category"):
        labels = {label for part in parts for label in part[name].cat.categories.tolist()}
        types[name] = pd.CategoricalDtype(pd.Index(sorted(labels), dtype="str"))
    return pd.concat([part.astype(types) for part in parts], ignore_index=True)


def _dates(table: pd.DataFrame) -> pd.Series:
    return table["date" if "date" in table else "month"]


class SpillFile:
    """The first values stay in memory. Later ones go to a nameless file, which no crash leaves."""

    def __init__(self) -> None:
        self._bytes = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def put(self, value: T, size: int) -> Callable[[], T]:
        """The function that gives the value back. What it gives must not be changed."""
        self._bytes += size
        if self._bytes <= _BYTES_IN_MEMORY:
            return lambda: value
        try:
            return partial(self._read, self._write(value))
        except OSError as error:
            raise StoreError(
                f"Cannot write temporary data to {tempfile.gettempdir()}: {error.strerror}. "
                "Make room there, or set TMPDIR to another folder."
            ) from None

    def _write(self, value: object) -> int:
        with self._lock:
            if self._file is None:
                # It must outlive this call, and is closed with this object.
                self._file = tempfile.TemporaryFile(prefix="sector-xi-", buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2)
            with open(self._file.fileno(), "wb", closefd=False) as stream:
                pickle.dump(value, stream, pickle.HIGHEST_PROTOCOL)
            return offset

    def _read(self, offset: int) -> Any:
        assert self._file is not None
        with self._lock, open(self._file.fileno(), "rb", closefd=False) as stream:
            stream.seek(offset)
            return pickle.load(stream)
