"""Open a release of an older format as one of today's. No other code knows those formats.

The old folder stays as it is. The next run publishes the migrated tables.
"""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from sector_xi.index.aggregation import add_missing_measures
from sector_xi.index.columns import STORED_COLUMNS
from sector_xi.market.precision import FINEST
from sector_xi.market.renames import none_applied
from sector_xi.store.manifest import FORMAT_VERSION, MANIFEST, Manifest, read_manifest
from sector_xi.store.release import Release

_LATER_MEASURES = ["move", "dispersion", "level_typical"]
_DAY = pd.Timedelta(days=1)


def open_release(path: Path, manifest: Manifest | None = None) -> Release:
    """The release in a folder. A table that has changed since is migrated when it is first read."""
    manifest = manifest or read_manifest(path / MANIFEST)
    stored = Release(path, manifest)
    if manifest.format_version == FORMAT_VERSION:
        return stored

    steps = {"holdings": _holdings} if "holdings" in stored.names else {}
    if manifest.format_version < 3:
        steps |= {"findings": _findings}
    if manifest.format_version < 2:
        steps |= {"index": _index, "inputs": _inputs, "sectors": _sectors}
        steps |= {"renames": lambda stored: none_applied()}
    # Its results rest on every return. The method lacks the key, so later runs may set a limit.
    quality = {"fit_limit": "inf"} | manifest.settings["quality"]
    manifest = manifest.model_copy(update={"settings": manifest.settings | {"quality": quality}})
    migrated = {name: cache(partial(step, stored)) for name, step in steps.items()}
    release = Release(path, manifest, migrated)
    if manifest.format_version < 2:
        # Its tails lack the shared part, and its change points are those of volatility.
        release.names -= {"tails", "change_points"}
    return release


def _holdings(stored: Release) -> pd.DataFrame:
    """Before format 4, they had weights and no amounts."""
    table = stored.table("holdings")
    if "amount" in table:
        return table
    return table.assign(
        amount=table["weight"], base=1.0, base_name="gross weight", role="portfolio"
    )


def _findings(stored: Release) -> pd.DataFrame:
    """Before format 3, the message alone named the sector or portfolio."""
    table = stored.table("findings")
    if "release" not in table:
        table["release"] = stored.manifest.changes.previous_release or stored.manifest.release
    messages = table["message"]
    return table.assign(
        sector=messages.str.extract(r"^(.+) is withheld (?:on|from) ")[0],
        portfolio=messages.str.extract(r"^Portfolio (.+?): ")[0],
        remark=messages.str.extract(r"(?s)^(?:Portfolio .+?|[^:]+\.\w+): (.*)")[0],
    )


def _index(stored: Release) -> pd.DataFrame:
    """The measures that came later follow from the contributions."""
    index = stored.index.drop(columns=_LATER_MEASURES, errors="ignore")
    contributions = stored.table("contributions", compact=True)
    robust_cap = stored.manifest.method["index.robust_cap"]
    return add_missing_measures(index, contributions, robust_cap)[STORED_COLUMNS]


def _screened_returns(stored: Release) -> pd.DataFrame:
    """Format 1 kept the screened returns behind final rows, with each day's sector.

    The contributions have the published days at full precision, the provisional ones too.
    """
    tables = [stored.table("contributions", columns=["date", "ticker", "sector", "return"])]
    if "inputs" in stored.names:
        tables.append(stored.table("inputs").astype({"return": float}))
    return pd.concat(tables).drop_duplicates(["date", "ticker"])


def _inputs(stored: Release) -> pd.DataFrame:
    """A corrected return is not the delivered one. Its correction will supply it again."""
    rows = _screened_returns(stored).drop(columns="sector").assign(precision=np.int8(FINEST))
    rows = rows.sort_values(["date", "ticker"])
    corrected = [(c["ticker"], pd.Timestamp(c["date"])) for c in stored.manifest.corrections]
    return rows[~pd.MultiIndex.from_frame(rows[["ticker", "date"]]).isin(corrected)]


def _sectors(stored: Release) -> pd.DataFrame:
    index = stored.index
    last_final = index["date"][index["status"] == "final"].max()
    rows = _screened_returns(stored).sort_values(["ticker", "date"], ignore_index=True)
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
