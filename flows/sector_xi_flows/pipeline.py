"""A run from its lock to its report. The flow and `--direct` differ only in their `Executor`."""

from dataclasses import dataclass
from pathlib import Path

from sector_xi.config import Settings
from sector_xi.export.stage import export_stage
from sector_xi.index.stages import Executor
from sector_xi.job.plan import Plan, resume
from sector_xi.job.preview import Preview, preview_run
from sector_xi.job.publication import publish_stage
from sector_xi.job.stages import draft_release
from sector_xi.report.analysis import Analysis
from sector_xi.report.files import PAGE
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.writing import write_report
from sector_xi.store.manifest import MANIFEST
from sector_xi.store.workspace import Workspace
from sector_xi_flows import announcements
from sector_xi_flows.failures import guarded_run
from sector_xi_flows.request import Request


@dataclass(frozen=True)
class Outcome:
    analysis: Analysis
    report: Path
    published: bool
    """False where the release was already up to date."""
    warnings: list[str]


def run(request: Request, executor: Executor) -> Outcome:
    workspace = Workspace(request.workspace)
    with guarded_run(request) as settings:
        plan = _plan(workspace, settings, request)
        release = executor.stage(
            publish_stage, workspace, draft_release(workspace.cache, plan, executor)
        )
        analysis = Analysis(Snapshot.of(release))
        is_new = plan.previous is None or plan.previous.path != release.path
        warnings: list[str] = []
        report = workspace.reports / "latest" / PAGE
        if is_new or not _has_its_report(workspace, analysis.snapshot):
            report = executor.stage(write_report, workspace, analysis, warnings.append)
        not_exported: dict[str, str] = {}
        if settings.export.targets() or workspace.exported.path.exists():
            not_exported = executor.stage(
                export_stage, workspace, analysis, settings.export, take_over=request.take_over
            )
        warnings += not_exported.values()
        warnings += announcements.after_success(workspace, settings, analysis, report, not_exported)
    return Outcome(analysis, report, is_new, warnings)


def preview(request: Request) -> Preview:
    """What `run` would do. It takes no lock, writes nothing and tells nobody."""
    workspace = Workspace(request.workspace)
    return preview_run(workspace, _plan(workspace, request.settings(), request))


def _has_its_report(workspace: Workspace, snapshot: Snapshot) -> bool:
    """Whether `latest` and the day's folder have the same files, all younger than the release."""
    published = (snapshot.release.path / MANIFEST).stat().st_mtime
    sizes = []
    for name in (f"{snapshot.day:%Y-%m-%d}", "latest"):
        files = {path.name: path.stat() for path in (workspace.reports / name).glob("[!.~]*")}
        if PAGE not in files or any(file.st_mtime <= published for file in files.values()):
            return False
        sizes.append({name: file.st_size for name, file in files.items()})
    return sizes[0] == sizes[1]


def _plan(workspace: Workspace, settings: Settings, request: Request) -> Plan:
    return resume(
        workspace.current(),
        settings,
        request.restate_from,
        accept=request.accept,
        replace_inputs=request.replace_inputs,
    )
