"""Read one release."""

import json
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sector_xi.errors import StoreError
from sector_xi.index.aggregation import add_missing_measures
from sector_xi.index.columns import MEASURES, STORED_COLUMNS
from sector_xi.store.manifest import FORMAT_VERSION, Manifest

MANIFEST = "manifest.json"
_ADVICE = "Restore it from a backup, or delete the release's folder to fall back on the one before."


def read_versioned(path: Path) -> dict[str, Any]:
    """A JSON file of the store, refused if a later sector-xi wrote it."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        newer = content["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        raise StoreError(f"{path} is missing or damaged. {_ADVICE}") from None
    if newer:
        raise StoreError(
            f"{path} has store format {content['format_version']}, and this sector-xi knows "
            f"formats up to {FORMAT_VERSION}. Upgrade sector-xi. Nothing was changed."
        )
    return content


class Release:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.manifest = Manifest.model_validate(read_versioned(path / MANIFEST))
        except ValueError:
            raise StoreError(f"{path / MANIFEST} is damaged. {_ADVICE}") from None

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
        files = map(Path, self.manifest.files)
        return sorted(int(file.stem) for file in files if file.parent.name == name)

    def table(self, name: str) -> pd.DataFrame:
        return self._read([f"{name}.parquet"])

    def yearly(
        self,
        name: str,
        years: Iterable[int] | None = None,
        columns: list[str] | None = None,
        *,
        categories: bool = False,
    ) -> pd.DataFrame:
        """A table kept by year; `categories` reads tickers and sectors compactly."""
        stored = self.years(name)
        wanted = stored if years is None else sorted(set(years) & set(stored))
        files = [f"{name}/{year}.parquet" for year in wanted or stored[:1]]
        table = self._read(files, columns, categories)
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
        tables, coded = [], ["ticker", "sector"] if categories else None
        for file in files:
            try:
                tables.append(pq.ParquetFile(self.path / file, read_dictionary=coded).read(columns))
            except (OSError, pa.ArrowException):
                raise StoreError(f"{self.path / file} is missing or damaged. {_ADVICE}") from None
        frame: pd.DataFrame = pa.concat_tables(tables).to_pandas()
        return frame
