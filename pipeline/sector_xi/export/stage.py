"""Stage: bring each export up to the current release. No failure here fails the run."""

import logging
import uuid

import pandas as pd

from sector_xi.config.secrets import scrubbed
from sector_xi.config.services import Export
from sector_xi.errors import SectorXiError, count
from sector_xi.report.analysis import Analysis
from sector_xi.store.side_files import Exported, ExportState
from sector_xi.store.workspace import Workspace

_log = logging.getLogger("sector_xi")


def export_stage(
    workspace: Workspace, analysis: Analysis, export: Export, forget_others: bool = True
) -> dict[str, str]:
    """What went wrong, by the export's setting. The caller holds the lock, and wrote the report.

    With `forget_others`, `status` stops watching exports that are no longer set.
    """
    targets = export.targets()
    record = workspace.exported.read()
    if record is None and not targets:
        return {}
    record = record or Exported(workspace_id=uuid.uuid4().hex)
    if forget_others:
        record.targets = {name: own for name, own in record.targets.items() if name in targets}
    # Should the run be killed, each export counts as behind.
    record.targets |= dict.fromkeys(targets, ExportState())
    workspace.exported.write(record)

    release = analysis.snapshot.release.manifest.release
    problems = {}
    for name, address in targets.items():
        try:
            if name == "export.database":
                written = _to_database(workspace, analysis, record, address, export.timeout)
            else:
                written = _to_folder(workspace, analysis, address, export.timeout)
        except Exception as error:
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
    workspace: Workspace, analysis: Analysis, record: Exported, address: str, seconds: float
) -> str:
    from sector_xi.export.database import Stamp, export_tables

    snapshot = analysis.snapshot
    release = snapshot.release.manifest.release
    stamp = Stamp(release, snapshot.day.date(), str(workspace.root.resolve()), record.workspace_id)
    return count(export_tables(_published_tables(analysis), stamp, address, seconds), "row")


def _to_folder(workspace: Workspace, analysis: Analysis, address: str, seconds: float) -> str:
    from sector_xi.export.folder import export_files

    day = f"{analysis.snapshot.day:%Y-%m-%d}"
    written = export_files(workspace.reports, day, address, seconds)
    return count(written, "file")


def _published_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """By their names in the database, from the objects that write the report's files."""
    history = analysis.snapshot.history
    return {
        "sector_xi_index": history.index,
        "sector_xi_outlook": analysis.outlook.forecasts,
        "sector_xi_stock_risk": analysis.outlook.stock_risk,
        "sector_xi_portfolios": analysis.portfolios.history,
        "sector_xi_findings": history.findings,
        **{f"sector_xi_{name}": table for name, table in analysis.portfolios.risk.tables.items()},
    }
