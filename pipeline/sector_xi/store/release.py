"""Read one release. Its long tables are split by period, so that a new day rewrites little."""

import hashlib
from collections.abc import Mapping
from functools import cache, cached_property, partial
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sector_xi.market.yearly import Day, Reader, YearlyTable, between
from sector_xi.store.manifest import DamageError, Manifest


class Release:
    """A release's tables as they were published, checked as they are read."""

    def __init__(
        self, path: Path, manifest: Manifest, migrated: Mapping[str, Reader] | None = None
    ) -> None:
        self.path = path
        self.manifest = manifest
        # These tables take the place of an older format's files.
        self._migrated = migrated or {}
        self.names = {*map(table_of, manifest.files), *self._migrated}
        self._intact: set[str] = set()
        self.damaged: set[str] = set()
        """The files that were found not to be intact, of those that have been looked at."""

    @cached_property
    def index(self) -> pd.DataFrame:
        return self.table("index")

    @property
    def mode(self) -> str:
        return str(self.manifest.method["index.mode"])

    def files_of(self, name: str) -> list[str]:
        """A table's files, oldest first."""
        return sorted(file for file in self.manifest.files if table_of(file) == name)

    def table(
        self,
        name: str,
        first: Day = None,
        last: Day = None,
        columns: list[str] | None = None,
        compact: bool = False,
    ) -> pd.DataFrame:
        """A table, or some days of a long one. `compact` makes tickers and sectors categories."""
        if name in self._migrated:
            table = between(self._migrated[name](), first, last).reset_index(drop=True)
            return table[columns] if columns else table
        files = self.files_of(name) or [f"{name}.parquet"]
        wanted = [file for file in files if _overlaps(file, first, last)] or files[-1:]
        parts = [self._read(file, columns, compact) for file in wanted]
        # A year that an earlier sector-xi wrote may lack columns that later ones have.
        table = pa.concat_tables(parts, promote_options="permissive").to_pandas()
        return between(table, first, last).reset_index(drop=True)

    def yearly(self, name: str, compact: bool = False) -> YearlyTable:
        """A long table, none of which is read yet."""
        starts = [first for first, _ in map(days_of, self.files_of(name)) if first]
        if not starts or name in self._migrated:
            return YearlyTable.of(self.table(name, compact=compact))
        return YearlyTable(
            {
                day.year: partial(self.table, name, *days_of(f"{name}/{day.year}"), None, compact)
                for day in starts
            }
        )

    def is_intact(self, file: str) -> bool:
        """Whether a file still has the checksum with which it was published."""
        return file in self._intact or self._checked_content(file) is not None

    def check(self, file: str) -> None:
        """Raise unless a file is intact."""
        if not self.is_intact(file):
            raise DamageError.of(self.path / file)

    def _read(self, file: str, columns: list[str] | None, compact: bool) -> pa.Table:
        content = self._checked_content(file)
        if content is None:
            raise DamageError.of(self.path / file)
        parquet = pq.ParquetFile(pa.BufferReader(content))
        if compact:
            coded = {"ticker", "sector"}.intersection(parquet.schema.names)
            parquet = pq.ParquetFile(pa.BufferReader(content), read_dictionary=coded)
        return parquet.read(columns)

    def _checked_content(self, file: str) -> bytes | None:
        try:
            content = (self.path / file).read_bytes()
        except OSError:
            content = b""
        if hashlib.sha256(content).hexdigest() != self.manifest.files.get(file):
            self.damaged.add(file)
            return None
        self._intact.add(file)
        return content


def table_of(file: str) -> str:
    """The table to which a release's file belongs."""
    return file.partition("/")[0].removesuffix(".parquet")


@cache
def days_of(file: str) -> tuple[Day, Day]:
    """The first and the last day that a file can hold. None for a table that is one file."""
    if "/" not in file:
        return None, None
    period = pd.Period(PurePosixPath(file).stem)
    return period.start_time, period.end_time.floor("D")


def _overlaps(file: str, first: Day, last: Day) -> bool:
    """Whether a file can hold any day from `first` to `last`."""
    start, end = days_of(file)
    return not ((first and end and end < first) or (last and start and start > last))


def files_for(name: str, dates: pd.Index, finer_at_the_end: bool) -> list[str]:
    """A file for each year; if finer, for each month of the last year and day of the last month."""
    days = pd.DatetimeIndex(dates.unique()).sort_values()
    periods = list(days.to_period("Y").unique())
    if len(days) and finer_at_the_end:
        month = days[-1].replace(day=1)
        this_year = days[(days >= month.replace(month=1)) & (days < month)]
        periods[-1:] = [*this_year.to_period("M").unique(), *days[days >= month].to_period("D")]
    return [f"{name}/{period}.parquet" for period in periods]
