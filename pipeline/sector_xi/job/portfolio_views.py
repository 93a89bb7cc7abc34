"""Stages: read the user's portfolios, and weight the contributions by them."""

import hashlib
import logging
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from sector_xi.findings import Finding
from sector_xi.index.stages import Computed
from sector_xi.ingest.files.source import Source
from sector_xi.job.forecasting import contributions_between
from sector_xi.job.history import History
from sector_xi.job.intake import Inputs
from sector_xi.portfolios.files import read_holdings
from sector_xi.portfolios.holdings import KIND, first_difference, join_files, settle_holdings
from sector_xi.portfolios.levels import TERM_COLUMNS, no_levels, portfolio_levels

_log = logging.getLogger("sector_xi")


@dataclass(frozen=True)
class Portfolios:
    holdings: pd.DataFrame
    levels: pd.DataFrame


def read_portfolios_stage(history: History, inputs: Inputs) -> tuple[pd.DataFrame, Inputs]:
    """The holdings, and the inputs with the files' findings and checksums added."""
    settings, files = history.settings, []
    named = settings.data.portfolios or []
    findings, checksums = list(inputs.findings), dict(inputs.checksums)
    for path in map(Path, dict.fromkeys([named] if isinstance(named, str) else named)):
        source = Source(path, "portfolios", settings.read.portfolios)
        if path.is_dir():
            raise source.error("is a folder. List its files in data.portfolios.")
        files.append((str(path), read_holdings(source)))
        findings += source.findings
        checksums[f"portfolios:{path.name}"] = hashlib.sha256(path.read_bytes()).hexdigest()

    # The record, and not the screened data, so that a held delivery changes no match.
    record = inputs.merged.record
    known = record.returns.columns.intersection(record.universe.spells["ticker"].tolist())
    holdings, remarks = settle_holdings(join_files(files), known, record.renames)
    findings += [*remarks, *_not_begun(holdings, inputs.data.dates[-1])]
    _log.info("Read %d holdings of %d portfolios.", len(holdings), holdings["portfolio"].nunique())
    return holdings, replace(inputs, findings=findings, checksums=checksums)


def portfolios_stage(
    holdings: pd.DataFrame, computed: Computed, history: History, inputs: Inputs
) -> Portfolios:
    """A stored row is kept if neither its contributions nor its weights have changed."""
    dates, tables = computed.index["date"], []
    first, last, release = dates.min(), dates.max(), history.continued
    if release and history.after and release.has_table("holdings"):
        is_renamed = len(inputs.merged.new_renames) > 0
        changed = first if is_renamed else first_difference(release.table("holdings"), holdings)
        first = max(first, min(changed, history.after + pd.Timedelta(days=1)))
        if release.years("portfolios"):
            stored = release.yearly("portfolios")
            tables.append(stored[stored["date"] < first])

    cap = history.settings.index.robust_cap
    for year in pd.period_range(first, last, freq="Y"):
        start, end = max(first, year.start_time), year.end_time
        if parts := contributions_between(computed, history, inputs, TERM_COLUMNS, start, end):
            tables.append(portfolio_levels(pd.concat(parts), holdings, cap))
    levels = pd.concat(tables, ignore_index=True) if tables else no_levels()
    _log.info("The portfolios have %d rows.", len(levels))
    return Portfolios(holdings, levels)


def _not_begun(holdings: pd.DataFrame, last_day: pd.Timestamp) -> list[Finding]:
    starts = holdings.groupby("portfolio")["date"].min()
    return [
        Finding(
            f"{KIND}_not_begun",
            "warning",
            f"Portfolio {name}: it has no values before its first weights, of {start:%Y-%m-%d}. "
            "Without the column of dates, the weights would apply to the whole history.",
        )
        for name, start in starts[starts > last_day].items()
    ]
