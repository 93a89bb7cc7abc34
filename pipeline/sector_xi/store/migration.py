"""Open a release of an older format as one of today's. No other code knows those formats.

The old folder stays as it is. The next run publishes the migrated tables.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from sector_xi.index.aggregation import add_missing_measures
from sector_xi.index.columns import STORED_COLUMNS
from sector_xi.market.precision import FINEST
from sector_xi.market.renames import none_applied
from sector_xi.market.yearly import Day, YearlyTable, between
from sector_xi.store.manifest import FORMAT_VERSION, MANIFEST, Manifest, read_manifest
from sector_xi.store.release import Release

_LATER_MEASURES = ["move", "dispersion", "level_typical"]
_DAY = pd.Timedelta(days=1)


def open_release(path: Path, manifest: Manifest | None = None) -> Release:
    """The release in a folder, whatever its format."""
    manifest = manifest or read_manifest(path / MANIFEST)
    is_old = manifest.format_version < FORMAT_VERSION
    return _MigratedRelease(path, manifest) if is_old else Release(path, manifest)


class _MigratedRelease(Release):
    """Each table that has changed since is migrated when it is first read."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        # Its results rest on every return. The method lacks the key, so runs may set a limit.
        quality = {"fit_limit": "inf"} | manifest.settings["quality"]
        settings = manifest.settings | {"quality": quality}
        super().__init__(path, manifest.model_copy(update={"settings": settings}))
        self._stored = Release(path, manifest)
        self._migrated: dict[str, pd.DataFrame] = {}
        self._steps: dict[str, Callable[[], pd.DataFrame]] = {}
        self._dropped: set[str] = set()
        if "holdings" in self._stored.names:
            self._steps["holdings"] = self._holdings
        if manifest.format_version < 3:
            self._steps["findings"] = self._findings
        if manifest.format_version < 2:
            self._steps["index"] = self._index
            self._steps["inputs"] = self._inputs
            self._steps["sectors"] = self._sectors
            self._steps["renames"] = none_applied
            # Its tails lack the shared part, and its change points are those of volatility.
            self._dropped = {"tails", "change_points"}

    @property
    def names(self) -> set[str]:
        return (super().names | set(self._steps)) - self._dropped

    def table(
        self,
        name: str,
        first: Day = None,
        last: Day = None,
        columns: list[str] | None = None,
        compact: bool = False,
    ) -> pd.DataFrame:
        if name not in self._steps:
            return super().table(name, first, last, columns, compact)
        if name not in self._migrated:
            self._migrated[name] = self._steps[name]()
        table = between(self._migrated[name], first, last).reset_index(drop=True)
        return table[columns] if columns else table

    def yearly(self, name: str, compact: bool = False) -> YearlyTable:
        if name in self._steps:
            return YearlyTable.of(self.table(name))
        return super().yearly(name, compact)

    def _holdings(self) -> pd.DataFrame:
        """Before format 4, they had weights and no amounts."""
        table = self._stored.table("holdings")
        if "amount" in table:
            return table
        return table.assign(
            amount=table["weight"], base=1.0, base_name="gross weight", role="portfolio"
        )

    def _findings(self) -> pd.DataFrame:
        """Before format 3, the message alone named the sector or portfolio."""
        table = self._stored.table("findings")
        if "release" not in table:
            table["release"] = self.manifest.changes.previous_release or self.manifest.release
        messages = table["message"]
        return table.assign(
            sector=messages.str.extract(r"^(.+) is withheld (?:on|from) ")[0],
            portfolio=messages.str.extract(r"^Portfolio (.+?): ")[0],
            remark=messages.str.extract(r"(?s)^(?:Portfolio .+?|[^:]+\.\w+): (.*)")[0],
        )

    def _index(self) -> pd.DataFrame:
        """The measures that came later follow from the contributions."""
        index = self._stored.index.drop(columns=_LATER_MEASURES, errors="ignore")
        contributions = self.table("contributions", compact=True)
        robust_cap = self.manifest.method["index.robust_cap"]
        return add_missing_measures(index, contributions, robust_cap)[STORED_COLUMNS]

    @cached_property
    def _returns(self) -> pd.DataFrame:
        """Format 1 kept the screened returns behind final rows, with each day's sector.

        The contributions have the published days at full precision, the provisional ones too.
        """
        tables = [self.table("contributions", columns=["date", "ticker", "sector", "return"])]
        if "inputs" in self._stored.names:
            tables.append(self._stored.table("inputs").astype({"return": float}))
        return pd.concat(tables).drop_duplicates(["date", "ticker"])

    def _inputs(self) -> pd.DataFrame:
        """A corrected return is not the delivered one. Its correction will supply it again."""
        rows = self._returns.drop(columns="sector").assign(precision=np.int8(FINEST))
        rows = rows.sort_values(["date", "ticker"])
        corrected = [(c["ticker"], pd.Timestamp(c["date"])) for c in self.manifest.corrections]
        return rows[~pd.MultiIndex.from_frame(rows[["ticker", "date"]]).isin(corrected)]

    def _sectors(self) -> pd.DataFrame:
        index = self._stored.index
        last_final = index["date"][index["status"] == "final"].max()
        rows = self._returns.sort_values(["ticker", "date"], ignore_index=True)
        days = "datetime64[ns]"
        types = {"ticker": "str", "sector": "str", "start": days, "end": days}
        return pd.DataFrame(_spells(rows, last_final), columns=list(types)).astype(types)


def _spells(rows: pd.DataFrame, last_final: pd.Timestamp) -> Iterator[tuple[object, ...]]:
    """A spell for each stretch of one stock's rows in one sector."""
    sectors = rows["sector"].fillna("")
    begins = (rows["ticker"] != rows["ticker"].shift()) | (sectors != sectors.shift())
    for ticker, stretches in rows[begins].groupby("ticker"):
        starts = list(stretches["date"])
        ends = [*(start - _DAY for start in starts[1:]), None]
        if not starts[0] > last_final:
            starts[0] = None
        for sector, start, end in zip(stretches["sector"], starts, ends, strict=True):
            if pd.notna(sector):
                yield ticker, sector, start, end
