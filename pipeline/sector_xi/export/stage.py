"""Stage: bring each export up to the current release. No failure here fails the run."""

import logging
import socket
import uuid

from sector_xi.config.operation import Export
from sector_xi.config.secrets import scrubbed
from sector_xi.errors import SectorXiError
from sector_xi.export.ownership import Claim, Owner
from sector_xi.report.analysis import Analysis
from sector_xi.store.workspace import Exported, ExportState, Workspace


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
    if not targets and not workspace.exported.path.exists():
        return {}
    record = workspace.exported.read() or Exported(workspace_id=uuid.uuid4().hex, names_itself=True)
    path, host = str(workspace.root.resolve()), socket.gethostname()
    inode = workspace.data.stat().st_ino
    owner = Owner(path=path, workspace_id=record.workspace_id, host=host, inode=inode)
    claim = Claim(owner, take_over, may_adopt=not record.names_itself)
    release, day = analysis.snapshot.release.manifest.release, f"{analysis.snapshot.day:%Y-%m-%d}"
    sent = ExportState(release=release)
    was_sent = record.targets.get("export.database") == sent and not take_over
    # Should the run be killed, each export counts as behind.
    others = {} if forget_others else record.targets
    record.targets = others | dict.fromkeys(targets, ExportState())
    workspace.exported.write(record)

    problems = {}
    for name, address in targets.items():
        try:
            if name == "export.database":
                from sector_xi.export.database import export_release
                from sector_xi.ingest.remote.queries import transaction

                with transaction(address, name, export.timeout, writes=True) as connection:
                    written = export_release(connection, claim, workspace, analysis, was_sent)
            else:
                from sector_xi.export.folder import export_report
                from sector_xi.ingest.remote.addresses import open_file_system

                with open_file_system(address, export.timeout) as (system, root):
                    written = export_report(system, root, claim, workspace.reports, day)
        except Exception as error:
            cause = str(error) if isinstance(error, SectorXiError) else repr(error)
            problems[name] = (
                f"Release {release} stands, but did not reach {name}, and the next run tries "
                f"again: {scrubbed(cause, address)}"
            )
            record.targets[name] = ExportState(problem=problems[name])
        else:
            logging.getLogger("sector_xi").info("Wrote %d rows or files to %s.", written, name)
            record.targets[name] = sent
        workspace.exported.write(record)
    return problems
