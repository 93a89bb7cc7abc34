"""The run, as the list of its stages. The flow and `--direct` differ only in their `Executor`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import ParamSpec, TypeVar

import pandas as pd

from sector_xi.config import Settings
from sector_xi.index.schedule import plan_years
from sector_xi.index.variances import FitJob, fit_variances, plan_fits
from sector_xi.job import stages
from sector_xi.job.history import History, resume
from sector_xi.job.publication import publish
from sector_xi.progress import track
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.writing import write_report
from sector_xi.store.release import Release
from sector_xi.store.workspace import Workspace
from sector_xi_flows import notifications
from sector_xi_flows.request import Request

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Outcome:
    analysis: Analysis
    report: Path
    published: bool
    """False where the release was already up to date."""
    warnings: list[str]


class Executor:
    """Runs each stage as a plain call."""

    def stage(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return function(*args, **kwargs)

    def fit(self, jobs: list[FitJob], cluster: str | None) -> list[pd.DataFrame]:
        return [fit_variances(job) for job in track(jobs, "Fitting variances")]


def run(request: Request, executor: Executor) -> Outcome:
    workspace = Workspace(request.workspace)
    # A file broken since `serve` started can still be announced, to the environment's webhook.
    with notifications.on_failure(workspace, Settings()):
        settings = request.settings()
    with (
        notifications.on_failure(workspace, settings),
        workspace.locked(settings.store.lock_wait),
        workspace.recorded_run(),
    ):
        previous = workspace.current()
        release = _update(workspace, resume(previous, settings, request.restate_from), executor)
        analysis = Analysis(Snapshot.of(release))
        report = executor.stage(write_report, workspace, analysis)
        warnings = notifications.after_success(workspace, settings, release)
    return Outcome(analysis, report, previous is None or previous.path != release.path, warnings)


def _update(workspace: Workspace, history: History, executor: Executor) -> Release:
    stage, settings = executor.stage, history.settings
    inputs = stage(stages.ingest, workspace, history)
    years = plan_years(inputs.data, settings, history.after)
    models = stage(stages.remove_factors, years, history)
    models = executor.fit(plan_fits(years, models, settings.volatility.jobs), settings.cluster.dask)
    models = stage(stages.diagnose, years, models)
    new = stage(stages.aggregate, years, models)
    index = stage(stages.smooth, new, models, history, inputs.data)
    tails = stage(stages.estimate_moments, index, new, history, inputs.data)
    return stage(publish, workspace, history, inputs, years, models, new, index, tails)
