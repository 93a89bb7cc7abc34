"""Read one release."""

import hashlib
import json
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sector_xi.errors import StoreError
from sector_xi.index.aggregation import add_missing_measures
from sector_xi.index.columns import MEASURES, STORED_COLUMNS
from sector_xi.record.record import none_applied
from sector_xi.record.renames import with_current_tickers
from sector_xi.store.manifest import FORMAT_VERSION, Manifest, unseal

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
    def __init__(self, path: Path, manifest: Manifest | None = None) -> None:
        self.path, self._intact = path, set[str]()
        self.manifest = manifest or read_manifest(path / MANIFEST)

    @cached_property
    def index(self) -> pd.DataFrame:
        index = self.yearly("index")
        if not set(MEASURES) <= set(index.columns):
            contributions = self.yearly("contributions", categories=True)
            cap = self.manifest.method["index.robust_cap"]
            index = add_missing_measures(index, contributions, cap)
        return index[STORED_COLUMNS]

    @property
    def mode(self) -> str:
        return str(self.manifest.method["index.mode"])

    def years(self, name: str) -> list[int]:
        return sorted(set(self._parts(name).values()))

    def has_table(self, name: str) -> bool:
        return f"{name}.parquet" in self.manifest.files

    def table(self, name: str) -> pd.DataFrame:
        table = self._read([f"{name}.parquet"])
        if name == "findings" and "release" not in table:
            # Format 1 did not say when a finding was new.
            return table.assign(
                release=self.manifest.changes.previous_release or self.manifest.release
            )
        return table

    @cached_property
    def renames(self) -> pd.DataFrame:
        return self.table("renames") if self.has_table("renames") else none_applied()

    def with_current_tickers(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give rows with a `date` and a `ticker` the present name of a renamed stock."""
        return with_current_tickers(table, self.renames)

    def is_intact(self, file: str) -> bool:
        """Whether a file still has the checksum with which it was published."""
        return file in self._intact or self._checked_content(file) is not None

    def damage(self, file: str) -> DamageError:
        return DamageError(f"{self.path / file} is missing or damaged. {_ADVICE}")

    def yearly(
        self,
        name: str,
        years: Iterable[int] | None = None,
        columns: list[str] | None = None,
        *,
        categories: bool = False,
    ) -> pd.DataFrame:
        """A table kept by year; `categories` reads tickers and sectors compactly."""
        parts = self._parts(name)
        chosen = set(parts.values() if years is None else years)
        wanted = [file for file, year in parts.items() if year in chosen]
        table = self._read(wanted or list(parts)[:1], columns, categories)
        return table if wanted else table.iloc[:0]

    def contributions(self, day: pd.Timestamp) -> pd.DataFrame:
        terms = self.yearly("contributions", [day.year])
        return terms[terms["date"] == day]

    def model(self, day: pd.Timestamp) -> pd.DataFrame:
        """The models in force on a day."""
        if self.mode == "full-sample":
            return self.yearly("models")
        models = self.yearly("models", [day.year])
        return models[models["month"] == day.replace(day=1)]

    def _read(
        self, files: list[str], columns: list[str] | None = None, categories: bool = False
    ) -> pd.DataFrame:
        tables = []
        for file in files:
            content = self._checked_content(file)
            if content is None:
                raise self.damage(file)
            parquet = pq.ParquetFile(pa.BufferReader(content))
            if categories:
                coded = {"ticker", "sector"}.intersection(parquet.schema.names)
                parquet = pq.ParquetFile(pa.BufferReader(content), read_dictionary=coded)
            tables.append(parquet.read(columns))
        frame: pd.DataFrame = pa.concat_tables(tables).to_pandas()
        return frame

    def _parts(self, name: str) -> dict[str, int]:
        """A long table's files in the order of their dates, each with its year."""
        files = sorted(file for file in self.manifest.files if file.startswith(f"{name}/"))
        return {file: int(file.removeprefix(f"{name}/")[:4]) for file in files}

    def _checked_content(self, file: str) -> bytes | None:
        try:
            content = (self.path / file).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content).hexdigest() != self.manifest.files.get(file):
            return None
        self._intact.add(file)
        return content
