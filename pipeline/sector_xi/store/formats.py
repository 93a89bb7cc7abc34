"""All that differs between the store's formats. Other code sees only today's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sector_xi.index.aggregation import add_missing_measures
from sector_xi.index.columns import MEASURES, STORED_COLUMNS
from sector_xi.market.grid import Grid
from sector_xi.market.precision import FINEST
from sector_xi.market.renames import none_applied
from sector_xi.record.outline import DAYS, OUTLINE, STOCKS, grids_of_rows, outlined_grids
from sector_xi.record.record import Record
from sector_xi.record.tables import SMALL_TABLES, record_from
from sector_xi.store.side_files import Announced

if TYPE_CHECKING:
    from sector_xi.store.release import Release

FORMAT_VERSION = 3

_COLUMNS_ADDED_IN = {
    2: {"index": ["move", "dispersion", "level_typical"], "findings": ["release"]},
    3: {"findings": ["sector", "portfolio", "remark"]},
}
_DAY = pd.Timedelta(days=1)


def is_sealed(version: int) -> bool:
    """Whether a manifest of this format has a checksum and a copy."""
    return version != 1


def usable_tables(release: Release, stored: set[str]) -> set[str]:
    """Format 1's tails lack the shared part, and its change points are those of volatility."""
    return stored - {"tails", "change_points"} if release.manifest.format_version == 1 else stored


def absent_table(release: Release, name: str) -> pd.DataFrame:
    """Format 1 knew no renames. Any other table that a release should have is lost."""
    if name == "renames":
        return none_applied()
    raise release.damage(f"{name}.parquet")


def upgraded(release: Release, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """A stored table with the columns that were added after it was published."""
    manifest = release.manifest
    if name == "index" and not set(MEASURES) <= set(table.columns):
        first, last = table["date"].min(), table["date"].max()
        contributions = release.table("contributions", first, last, compact=True)
        table = add_missing_measures(table, contributions, manifest.method["index.robust_cap"])
    if name == "findings" and "release" not in table:
        table = table.assign(release=manifest.changes.previous_release or manifest.release)
    if name == "findings" and "sector" not in table:
        messages = table["message"]
        table = table.assign(
            sector=messages.str.extract(r"^(.+) is withheld (?:on|from) ")[0],
            portfolio=messages.str.extract(r"^Portfolio (.+?): ")[0],
            remark=messages.str.extract(r"(?s)^(?:Portfolio .+?|[^:]+\.\w+): (.*)")[0],
        )
    return table[STORED_COLUMNS] if name == "index" else table


def as_written(name: str, table: pd.DataFrame, version: int) -> pd.DataFrame | None:
    """Today's table as a release of that format held it; None where it cannot be."""
    if version == 1 and name == "inputs":
        return None
    for later in range(version + 1, FORMAT_VERSION + 1):
        table = table.drop(columns=_COLUMNS_ADDED_IN[later].get(name, []), errors="ignore")
    return table


def alerts_among_events(announced: Announced) -> set[str]:
    """Format 1 kept each announced alert among the events, as its date and sector."""
    return {event for event in announced.events if event[:1].isdigit()}


def stored_record(release: Release) -> Record:
    """The record of the inputs, from a release of any format."""
    manifest = release.manifest
    if manifest.format_version == 1:
        return _from_format_1(release)
    return record_from(
        stored_returns(release, is_outlined=set(OUTLINE) <= release.names),
        {name: release.table(name) for name in release.names & SMALL_TABLES},
        manifest.method["data.largest"],
        manifest.frequency,
    )


def stored_returns(release: Release, is_outlined: bool) -> tuple[Grid, Grid]:
    """The returns and their precision. Without the outline, every year must be read at once."""
    years = release.yearly("inputs", compact=True).years
    if not is_outlined:
        return grids_of_rows(read() for read in years.values())
    days = release.table(DAYS)
    return outlined_grids(days, release.table(STOCKS, compact=True), lambda year: years[year]())


def _from_format_1(release: Release) -> Record:
    """Format 1 kept the screened returns behind final rows, with each day's sector.

    The contributions have the published days at full precision, the provisional ones among them.
    """
    columns = ["date", "ticker", "sector", "return"]
    tables = [release.table("contributions", columns=columns)]
    if "inputs" in release.names:
        tables.append(release.table("inputs").astype({"return": float}))
    rows = pd.concat(tables).drop_duplicates(["date", "ticker"])
    rows = rows.sort_values(["ticker", "date"], ignore_index=True)
    index = release.index
    last_final = index["date"][index["status"] == "final"].max()
    types = {"ticker": "str", "sector": "str", "start": "datetime64[ns]", "end": "datetime64[ns]"}
    spells = pd.DataFrame(_spells(rows, last_final), columns=list(types)).astype(types)

    # A corrected return is not the one that was delivered; the correction will supply it again.
    corrected = [(c["ticker"], pd.Timestamp(c["date"])) for c in release.manifest.corrections]
    if corrected:
        rows = rows[~pd.MultiIndex.from_frame(rows[["ticker", "date"]]).isin(corrected)]
    record = record_from(
        grids_of_rows([rows.assign(precision=np.int8(FINEST))]),
        {
            "factors": release.table("factors"),
            "sectors": spells,
            "renames": release.table("renames"),
        },
        None,
        release.manifest.frequency,
    )
    return replace(record, is_approximate=True)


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
