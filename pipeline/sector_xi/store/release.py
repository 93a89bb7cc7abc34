"""One release: its manifest, and its tables, which are checked as they are read.

Long tables are split by period, so that a new day rewrites little.
"""

import datetime as dt
import hashlib
import json
from functools import cache, cached_property, partial
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from sector_xi.errors import StoreError
from sector_xi.frequency import Frequency
from sector_xi.market.yearly import Day, Reader, YearlyTable, between

FORMAT_VERSION = 4
MANIFEST = "manifest.json"
MANIFEST_COPY = "manifest.copy.json"


class DamageError(StoreError):
    """A file of the store is missing, or not as it was written."""

    @classmethod
    def of(cls, path: Path) -> "DamageError":
        advice = "Run `sector-xi verify --repair`, or restore it from a backup."
        return cls(f"{path} is missing or damaged. {advice}")


class Changes(BaseModel):
    """Against the release before."""

    previous_release: int | None = None
    new_days: int = 0
    finalised_days: int = 0
    revised_rows: int = 0
    """Provisional rows whose level moved."""
    largest_revision: float = 0.0
    restated_from: dt.date | None = None
    restated_rows: int = 0
    """Final rows that changed, came or went."""
    largest_restatement: float = 0.0
    removed_days: int = 0
    rolled_back_to: int | None = None
    """The earlier release that this one repeats."""


class Manifest(BaseModel):
    """What a release says about itself."""

    format_version: int = FORMAT_VERSION
    package_version: str
    release: int = 0
    created: dt.datetime
    settings: dict[str, Any]
    method: dict[str, Any]
    """What must not change within a point-in-time history."""
    frequency: Frequency
    inputs: dict[str, str]
    """SHA-256 by input."""
    factor_vintage: str | None
    factors_until: dt.date
    complete_until: dt.date | None = None
    """Later days are provisional whatever their factors, as the next file may mend them."""
    provisional_error: float | None = None
    """Mean relative error of provisional sector levels, over the last year of final ones."""
    corrections: list[dict[str, Any]]
    changes: Changes = Changes()
    pinned: list[int] = []
    """Releases that a restatement replaced, which are never pruned."""
    files: dict[str, str] = {}
    """SHA-256 by path within the release."""

    @property
    def is_sealed(self) -> bool:
        """Whether it was written with a checksum and a copy, as all are since format 2."""
        return self.format_version != 1

    def sealed(self) -> bytes:
        """As JSON, with a checksum of its own content."""
        content = json.loads(self.model_dump_json())
        return json.dumps(content | {"checksum": _checksum(content)}, indent=2).encode()


class Release:
    """A release's tables as they were published. `migration.open_release` opens one."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path = path
        self.manifest = manifest
        self.names = set(map(table_of, manifest.files))
        self.migrated: dict[str, Reader] = {}
        """Tables that take the place of an older format's files."""
        self._intact: set[str] = set()
        self.damaged: set[str] = set()
        """The files that were found not to be intact, of those that have been looked at."""

    @cached_property
    def index(self) -> pd.DataFrame:
        return self.table("index")

    @property
    def mode(self) -> str:
        return str(self.manifest.method["index.mode"])

    @property
    def is_migrated(self) -> bool:
        """Whether an earlier sector-xi wrote it."""
        return self.manifest.format_version < FORMAT_VERSION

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
        if name in self.migrated:
            table = between(self.migrated[name](), first, last).reset_index(drop=True)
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
        if not starts or name in self.migrated:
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


def read_manifest(path: Path) -> Manifest:
    """Refuses a manifest that is damaged, or that a later sector-xi wrote."""
    try:
        content = json.loads(path.read_bytes())
        refuse_newer_format(path, content["format_version"])
        checksum = content.pop("checksum", None)
        manifest = Manifest.model_validate(content)
    except (OSError, ValueError, KeyError, TypeError):
        raise DamageError.of(path) from None
    if (checksum or manifest.is_sealed) and checksum != _checksum(content):
        raise DamageError.of(path)
    return manifest


def refuse_newer_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} has store format {version}, and this sector-xi knows formats up to "
            f"{FORMAT_VERSION}. Upgrade sector-xi. Nothing was changed. If no later version has "
            "used this store, the number is damaged: delete that one file, and run "
            "`sector-xi verify --repair`."
        )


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


def files_for(name: str, dates: pd.Index, finer_at_the_end: bool) -> list[str]:
    """A file for each year; if finer, for each month of the last year and day of the last month."""
    days = pd.DatetimeIndex(dates.unique()).sort_values()
    periods = list(days.to_period("Y").unique())
    if len(days) and finer_at_the_end:
        month = days[-1].replace(day=1)
        this_year = days[(days >= month.replace(month=1)) & (days < month)]
        periods[-1:] = [*this_year.to_period("M").unique(), *days[days >= month].to_period("D")]
    return [f"{name}/{period}.parquet" for period in periods]


def _overlaps(file: str, first: Day, last: Day) -> bool:
    """Whether a file can hold any day from `first` to `last`."""
    start, end = days_of(file)
    return not ((first and end and end < first) or (last and start and start > last))


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
