"""Read the record of the inputs from a release of any format."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sector_xi.ingest.precision import FINEST
from sector_xi.record.record import Record
from sector_xi.record.tables import LISTS, record_from
from sector_xi.store.release import Release

_DAY = pd.Timedelta(days=1)


def stored_record(release: Release) -> Record:
    manifest = release.manifest
    if manifest.format_version == 1:
        return _from_format_1(release)
    return record_from(
        release.yearly("inputs", categories=True),
        release.yearly("proxies") if release.years("proxies") else None,
        {name: release.table(name) for name in ("factors", *LISTS) if release.has_table(name)},
        manifest.method["data.largest"],
        manifest.frequency,
    )


def _from_format_1(release: Release) -> Record:
    """Format 1 kept the screened returns behind final rows, with each day's sector.

    The contributions have the published days at full precision, the provisional ones among them.
    """
    columns = ["date", "ticker", "sector", "return"]
    tables = [release.yearly("contributions", columns=columns)]
    if release.years("inputs"):
        tables.append(release.yearly("inputs").astype({"return": float}))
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
    return record_from(
        rows.assign(precision=np.int8(FINEST)),
        None,
        {"factors": release.table("factors"), "sectors": spells, "renames": release.renames},
        None,
        release.manifest.frequency,
    )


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
