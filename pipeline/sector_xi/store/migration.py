"""Open a release of an older format as one of today's. No other code knows those formats.

The old folder stays as it is. The next run publishes the migrated tables.
"""

from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from sector_xi.index.aggregation import STORED_COLUMNS, add_missing_measures
from sector_xi.market.renames import none_applied
from sector_xi.market.units import FINEST
from sector_xi.store.release import MANIFEST, MANIFEST_COPY, DamageError, Release, read_manifest

_LATER_MEASURES = ["move", "dispersion", "level_typical"]


def open_release(path: Path, manifest_name: str = MANIFEST) -> Release:
    """The release in a folder. A table that has changed since is migrated when it is first read."""
    manifest = read_manifest(path / manifest_name)
    release = Release(path, manifest)
    if not release.is_migrated:
        return release

    # Its results rest on every return. The method lacks the key, so later runs may set a limit.
    manifest.settings["quality"].setdefault("fit_limit", "inf")
    steps = {"holdings": _holdings} if "holdings" in release.names else {}
    if manifest.format_version < 3:
        steps |= {"findings": _findings}
    if manifest.format_version < 2:
        steps |= {"index": _index, "inputs": _inputs, "sectors": _sectors}
        steps |= {"renames": lambda stored: none_applied()}
        # Its tails lack the shared part, and its change points are those of volatility.
        release.names -= {"tails", "change_points"}
    stored = Release(path, manifest)
    release.migrated = {name: cache(partial(step, stored)) for name, step in steps.items()}
    release.names |= steps.keys()
    return release


def open_by_either_manifest(path: Path) -> Release | None:
    """None if both the manifest and its copy are damaged."""
    for name in (MANIFEST, MANIFEST_COPY):
        with suppress(DamageError):
            return open_release(path, name)
    return None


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
    """A spell for each stretch of one stock's rows in one sector."""
    rows = _screened_returns(stored).sort_values(["ticker", "date"], ignore_index=True)
    places = rows[["ticker", "sector"]].fillna("")
    spells = rows[(places != places.shift()).any(axis=1)]
    last_final = stored.index.query("status == 'final'")["date"].max()
    is_open = ~spells["ticker"].duplicated() & ~(spells["date"] > last_final)
    spells["start"] = spells["date"].mask(is_open)
    spells["end"] = spells.groupby("ticker")["date"].shift(-1) - pd.Timedelta(days=1)
    return spells.dropna(subset="sector", ignore_index=True)[["ticker", "sector", "start", "end"]]
