"""Stage: bring each export up to the current release. No failure here fails the run."""

import logging
import uuid
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pandas as pd

from sector_xi.config.secrets import scrubbed
from sector_xi.config.services import Export
from sector_xi.errors import SectorXiError, StoreError, count
from sector_xi.export.ownership import Claim, Owner, OwnershipError
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import standings
from sector_xi.store.side_files import Exported, ExportState
from sector_xi.store.workspace import Workspace

_log = logging.getLogger("sector_xi")


def export_stage(
    workspace: Workspace,
    analysis: Analysis,
    export: Export,
    forget_others: bool = True,
    take_over: bool = False,
) -> dict[str, str]:
    """What went wrong, by the export's setting. The caller holds the lock, and wrote the report.

    With `forget_others`, `status` stops watching exports that are no longer set. With
    `take_over`, another workspace's destinations become this one's.
    """
    targets = export.targets()
    record = workspace.exported.read()
    if record is None and not targets:
        return {}
    record = record or Exported(workspace_id=uuid.uuid4().hex, names_itself=True)
    claim = Claim(Owner.of(workspace, record.workspace_id), take_over, not record.names_itself)
    release = analysis.snapshot.release.manifest.release
    was_sent = record.targets.get("export.database") == ExportState(release=release)
    if forget_others:
        record.targets = {name: own for name, own in record.targets.items() if name in targets}
    # Should the run be killed, each export counts as behind.
    record.targets |= dict.fromkeys(targets, ExportState())
    workspace.exported.write(record)

    problems = {}
    for name, address in targets.items():
        try:
            if name == "export.database":
                written = _to_database(
                    workspace, analysis, claim, address, export.timeout, was_sent
                )
            else:
                written = _to_folder(workspace, analysis, claim, address, export.timeout)
        except Exception as error:
            if isinstance(error, OwnershipError):
                # A database has always named its owner, and so speaks for an old folder too.
                claim = replace(claim, may_adopt=False)
            cause = str(error) if isinstance(error, SectorXiError) else repr(error)
            problems[name] = (
                f"Release {release} stands, but did not reach {name}, and the next run tries "
                f"again: {scrubbed(cause, address)}"
            )
            record.targets[name] = ExportState(problem=problems[name])
        else:
            _log.info("%s has release %d; %s written.", name, release, written)
            record.targets[name] = ExportState(release=release)
        workspace.exported.write(record)
    return problems


def _to_database(
    workspace: Workspace,
    analysis: Analysis,
    claim: Claim,
    address: str,
    timeout: float,
    was_sent: bool,
) -> str:
    from sector_xi.export.database import STAMP, export_tables, exported_release
    from sector_xi.ingest.remote.database import transaction

    connect = partial(transaction, address, "export.database", timeout, writes=True)
    release, owner = analysis.snapshot.release.manifest.release, claim.owner
    with connect() as connection:
        exported, is_whole = exported_release(connection, claim)
    if was_sent and exported == release and is_whole and not claim.take_over:
        return count(0, "row")
    # What was issued while the database was away is still in the releases that are kept.
    issued = {}
    for number in workspace.release_numbers():
        with suppress(StoreError):
            if exported < number < release and "stock_risk" in workspace.release(number).names:
                issued[number] = _issued_tables(Analysis(Snapshot.of(workspace.release(number))))
    issued[release] = _issued_tables(analysis)
    stamp = {"release": release, "date": analysis.snapshot.day, "workspace": owner.path}
    tables = {STAMP: pd.DataFrame([stamp | {"workspace_id": owner.workspace_id}])}
    tables |= _published_tables(analysis)
    with connect() as connection:
        return count(export_tables(connection, claim, release, tables, issued), "row")


def _to_folder(
    workspace: Workspace, analysis: Analysis, claim: Claim, address: str, timeout: float
) -> str:
    from sector_xi.export.folder import Folder
    from sector_xi.ingest.remote.buckets import open_file_system

    day = f"{analysis.snapshot.day:%Y-%m-%d}"
    with open_file_system(address, timeout) as (file_system, root):
        return count(Folder(file_system, root).export(claim, workspace.reports, day), "file")


def _published_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """By their names in the database, from the objects that write the report's files."""
    history, themes = analysis.snapshot.history, analysis.themes
    return {
        "sector_xi_index": history.index,
        "sector_xi_outlook": analysis.outlook.forecasts,
        "sector_xi_stock_risk": analysis.outlook.stock_risk,
        "sector_xi_portfolios": analysis.portfolios.history,
        "sector_xi_findings": history.findings,
        **{f"sector_xi_{name}": table for name, table in analysis.portfolios.risk.tables.items()},
        "sector_xi_states": standings(analysis.snapshot),
        "sector_xi_themes": themes.table.rename(columns={"end": "date"}),
        "sector_xi_theme_stocks": themes.stocks.assign(date=history.day),
    }


def _issued_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """The day's rows of the tables that only grow."""
    return {
        "sector_xi_outlook_history": analysis.outlook.forecasts,
        "sector_xi_stock_risk_history": analysis.outlook.stock_risk,
        "sector_xi_themes_history": analysis.themes.table.rename(columns={"end": "date"}),
    }
