"""Read factor returns: the French library's files, or any dated table."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.frequency import FEW_ROWS, TRADING_DAYS, likely_frequency
from sector_xi.ingest.files.assemble import joined, pivot
from sector_xi.ingest.files.cells import read_cells
from sector_xi.ingest.files.containers import single_table
from sector_xi.ingest.files.header import Header, require_header
from sector_xi.ingest.files.layout import find_layout
from sector_xi.ingest.files.panel import in_percent
from sector_xi.ingest.files.source import Source
from sector_xi.market.grid import Grid
from sector_xi.market.names import FACTOR_NAMES
from sector_xi.market.units import HIGHEST_DAILY_RATE, apparent_kind

_MOST_PERCENT = 15


@dataclass(frozen=True)
class FactorTable:
    values: pd.DataFrame
    vintage: str | None
    """The CRSP database named in a French file's first line."""


def read_factor_table(source: Source) -> FactorTable:
    """Decimal returns by date, under the factors' usual names."""
    with single_table(source) as table:
        header = require_header(table)
        layout = find_layout(table, header, None)
        source.understood["layout"] = layout.description
        parts = read_cells(table, header, layout)
        values = pivot(joined(parts, source), source).frame().dropna(how="all")
    if values.empty:
        raise source.error("has dates and no values.")
    if len(empty := values.columns[values.isna().all()]):
        raise source.error(f"the column {empty[0]} has no values.")
    risky = values.drop(columns="RF", errors="ignore")
    is_french = _is_french_percent(header, risky)
    if apparent_kind(risky) == "prices" and not (is_french and len(risky) < FEW_ROWS):
        raise source.error("the values are never negative, so they are levels, not factor returns.")
    judged = Grid.of(risky if risky.shape[1] else values)
    if in_percent(judged, parts[0].is_percent or is_french, source):
        values = values / 100
    days = TRADING_DAYS[likely_frequency(values.index, source.frequency)]
    if "RF" in values and values["RF"].abs().median() / days > HIGHEST_DAILY_RATE:
        raise source.error("RF is too high. It must be a rate per period, in the factors' unit.")
    vintage = re.search(r"(\d{6}) CRSP", header.titles, re.IGNORECASE)
    source.understood["values"] = f"factors {', '.join(values.columns)}"
    if vintage:
        source.understood["vintage"] = vintage[1]
    return FactorTable(values, vintage[1] if vintage else None)


def _is_french_percent(header: Header, risky: pd.DataFrame) -> bool:
    """The French library's names with its two decimals. A few calm days would pass for decimals."""
    cells = risky.stack().dropna().to_numpy(dtype=float)
    has_two_decimals = len(cells) > 0 and np.allclose(cells, cells.round(2), rtol=0, atol=1e-9)
    is_compact = header.sample[0][header.date_column].isdigit()
    is_library = "database" in header.titles or (is_compact and not header.rows[0][0])
    is_plausible = len(cells) > 0 and np.median(np.abs(cells)) < _MOST_PERCENT
    return (
        has_two_decimals
        and is_library
        and bool(is_plausible)
        and set(risky) <= {*FACTOR_NAMES.values()}
    )
