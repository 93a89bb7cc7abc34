"""Read one release."""

import hashlib
import json
from functools import cached_property, partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sector_xi.errors import StoreError
from sector_xi.index.yearly import Day, YearlyTable, between
from sector_xi.store import formats
from sector_xi.store.formats import FORMAT_VERSION
from sector_xi.store.manifest import Manifest, unseal
from sector_xi.store.partitions import days_of, overlaps, table_of

MANIFEST = "manifest.json"
MANIFEST_COPY = "manifest.copy.json"
_ADVICE = "Run `sector-xi verify --repair`, or restore it from a backup."


class DamageError(StoreError):
    """A file of the store is missing, or not as it was written."""


def refuse_newer_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} has store format {version}, and this sector-xi knows formats up to "
            f"{FORMAT_VERSION}. Upgrade sector-xi. Nothing was changed. If no later version has "
            "used this store, the number is damaged: delete that one file, and run "
            "`sector-xi verify --repair`."
        )


def read_manifest(path: Path) -> Manifest:
    """Refuses a manifest that is damaged, or that a later sector-xi wrote."""
    try:
        content = json.loads(path.read_bytes())
        refuse_newer_format(path, content["format_version"])
        return unseal(content)
    except (OSError, ValueError, KeyError, TypeError):
        raise DamageError(f"{path} is missing or damaged. {_ADVICE}") from None


class Release:
    """A release's tables as they were published, in today's format and checked as they are read."""

    def __init__(self, path: Path, manifest: Manifest | None = None) -> None:
        self.path = path
        self.manifest = manifest or read_manifest(path / MANIFEST)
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
    def names(self) -> set[str]:
        """Those of its tables."""
        return formats.usable_tables(self, set(map(table_of, self.manifest.files)))

    def table(
        self,
        name: str,
        first: Day = None,
        last: Day = None,
        columns: list[str] | None = None,
        compact: bool = False,
    ) -> pd.DataFrame:
        """A table, or some days of a long one. `compact` makes tickers and sectors categories."""
        files = sorted(file for file in self.manifest.files if table_of(file) == name)
        if not files:
            return formats.absent_table(self, name)
        wanted = [file for file in files if overlaps(file, first, last)] or files[-1:]
        parts = [self._read(file, columns, compact) for file in wanted]
        table = between(pa.concat_tables(parts).to_pandas(), first, last)
        return formats.upgraded(self, name, table.reset_index(drop=True))

    def yearly(self, name: str, compact: bool = False) -> YearlyTable:
        """A long table, none of which is read yet."""
        files = [file for file in sorted(self.manifest.files) if table_of(file) == name]
        starts = [first for first, _ in map(days_of, files) if first]
        if not starts:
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

    def damage(self, file: str) -> DamageError:
        """The error to raise for a file that is not intact."""
        return DamageError(f"{self.path / file} is missing or damaged. {_ADVICE}")

    def _read(self, file: str, columns: list[str] | None, compact: bool) -> pa.Table:
        content = self._checked_content(file)
        if content is None:
            raise self.damage(file)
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
