"""Read factor returns: the French library's files, or any dated table."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sector_xi.frequency import TRADING_DAYS, infer_frequency
from sector_xi.ingest.files.assemble import assemble
from sector_xi.ingest.files.cells import read_cells
from sector_xi.ingest.files.containers import single_table
from sector_xi.ingest.files.layout import wide_layout
from sector_xi.ingest.files.panel import require_header
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.units import apparent_kind, in_percent
from sector_xi.ingest.files.vocabulary import key

_NAMES = {name.lower(): name for name in ("SMB", "HML", "RMW", "CMA", "Mom", "RF")}
_NAMES |= {"mktrf": "Mkt-RF", "umd": "Mom", "riskfree": "RF", "riskfreerate": "RF"}
_FRENCH_MISSING = (-99.99, -999)
_HIGHEST_DAILY_RATE = 0.003


@dataclass(frozen=True)
class FactorTable:
    values: pd.DataFrame
    vintage: str | None
    """The CRSP database named in a French file's first line."""


def factor_name(header: str) -> str:
    return _NAMES.get(key(header), header)


def read_factor_table(source: Source) -> FactorTable:
    with single_table(source) as table:
        header = require_header(table)
        layout = wide_layout(header, table.source)
        series = [one._replace(name=factor_name(one.name)) for one in layout.series]
        groups = read_cells(table, header, replace(layout, series=series))
    known = [
        replace(
            cells, values=np.where(np.isin(cells.values, _FRENCH_MISSING), np.nan, cells.values)
        )
        for cells in groups
    ]
    values = assemble(known, source, sort_names=False).dropna(how="all")
    if values.empty:
        raise source.error("has dates and no values.")
    if len(empty := values.columns[values.isna().all()]):
        raise source.error(f"the column {empty[0]} has no values.")
    risky = values.drop(columns="RF", errors="ignore")
    if apparent_kind(risky) == "prices":
        raise source.error("the values are never negative, so they are levels, not factor returns.")
    if in_percent(risky if risky.shape[1] else values, groups[0].percent_signs, source):
        values = values / 100
    days = TRADING_DAYS[infer_frequency(values.index)]
    if "RF" in values and values["RF"].abs().median() / days > _HIGHEST_DAILY_RATE:
        raise source.error("RF is too high. It must be a rate per period, in the factors' unit.")
    titles = " ".join(cell for row in header.rows[1:] for cell in row)
    vintage = re.search(r"(\d{6}) CRSP", titles, re.IGNORECASE)
    source.understood["values"] = f"factors {', '.join(values.columns)}"
    if vintage:
        source.understood["vintage"] = vintage[1]
    return FactorTable(values, vintage[1] if vintage else None)
