"""Stage: read the user's portfolios, and match them to the record."""

import hashlib
import logging
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sector_xi.findings import Finding
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.holdings.files import read_holdings
from sector_xi.job.intake import Intake
from sector_xi.job.plan import Plan
from sector_xi.portfolios.holdings import about_portfolio, join_files, settle_holdings

_log = logging.getLogger("sector_xi")


def read_portfolios_stage(plan: Plan, intake: Intake) -> Intake:
    """The intake with the holdings, and with their files' findings and checksums."""
    named = plan.settings.data.portfolios or []
    findings = list(intake.findings)
    checksums = dict(intake.checksums)
    files = []
    for path in map(Path, dict.fromkeys([named] if isinstance(named, str) else named)):
        source = Source(path, "portfolios", plan.settings.read.portfolios)
        if path.is_dir():
            raise source.error("is a folder. List its files in data.portfolios.")
        files.append((str(path), read_holdings(source)))
        findings += source.findings
        checksums[f"portfolios:{path.name}"] = hashlib.sha256(path.read_bytes()).hexdigest()

    # The record, and not the screened data, so that a held delivery changes no match.
    record = intake.merged.record
    known = record.returns.columns.intersection(record.universe.spells["ticker"].tolist())
    holdings, remarks = settle_holdings(join_files(files), known, record.renames)
    findings += [*remarks, *_not_begun(holdings, intake.data.dates[-1])]
    _log.info("Read %d holdings of %d portfolios.", len(holdings), holdings["portfolio"].nunique())
    return replace(intake, holdings=holdings, findings=findings, checksums=checksums)


def _not_begun(holdings: pd.DataFrame, last_day: pd.Timestamp) -> list[Finding]:
    starts = holdings.groupby("portfolio")["date"].min()
    remark = (
        "it has no values before its first weights, of {:%Y-%m-%d}. "
        "Without the column of dates, the weights would apply to the whole history."
    )
    return [
        about_portfolio(str(name), "not_begun", "warning", remark.format(start))
        for name, start in starts[starts > last_day].items()
    ]
