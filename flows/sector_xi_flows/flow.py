"""The Prefect flow `sector-xi`, its tasks, and the hook that repeats a run."""

import datetime as dt
import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast
from uuid import UUID

from prefect import flow, get_client, get_run_logger, runtime, task
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import FlowRun, State, filters, sorting
from prefect.logging.handlers import APILogHandler
from prefect.settings import temporary_settings
from prefect.states import Scheduled

from sector_xi.config import Settings
from sector_xi.errors import ConfigError, SectorXiError
from sector_xi.index.stages import Executor, YearJob, YearResult, compute_year
from sector_xi.operations.status import export_problems, held_back, is_behind
from sector_xi_flows import pipeline
from sector_xi_flows.outcome import Outcome, as_markdown, correlation_rows
from sector_xi_flows.request import Request

T = TypeVar("T")

# A repeat's labels say how many came before it, and of which crash people were told.
_REPEATS, _CRASH = "sector-xi.repeats", "sector-xi.crash"
_LOCAL_CLUSTER = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
}


@task(persist_result=False)
def call(work: Callable[[], T]) -> T:
    """Arguments come bound, so that Prefect neither walks, hashes nor copies large frames."""
    # The stages know nothing of Prefect, and may be on a worker that has only this function.
    log = logging.getLogger("sector_xi")
    log.handlers = [APILogHandler()]
    log.setLevel(logging.INFO)
    return work()


class TaskExecutor(Executor):
    """Runs each stage as a task, or each year as one on a Dask cluster, if one is configured."""

    # Prefect cannot see what flows through bound arguments, so the edges are given by hand.
    _before: Any = None

    def stage(self, function: Callable[..., T], *args: Any, **kwargs: Any) -> T:
        def work() -> Callable[[], T]:
            result = function(*args, **kwargs)
            # Prefect knows a returned dict by its id. A later one with that id gets a false edge.
            return lambda: result

        named = call.with_options(name=function.__name__.removesuffix("_stage").replace("_", "-"))
        state = named(work, wait_for=self._before, return_state=True)
        self._before = [_edge(state)]
        return cast("Callable[[], T]", state.result())()

    def years(self, jobs: Iterable[YearJob], cluster: str | None) -> Iterator[YearResult]:
        if cluster is None:
            yield from super().years(jobs, None)
            return
        edges = []
        for future in _on_cluster(jobs, cluster, self._before):
            yield future.result()
            edges.append(_edge(future.state))
        self._before = edges or self._before


def _edge(state: State[Any]) -> State[Any]:
    """Without its result, which Prefect would walk, and send to workers."""
    return state.model_copy(update={"data": True})


def _on_cluster(jobs: Iterable[YearJob], address: str, after: Any) -> Iterator[Any]:
    """Each job's future. Only as many are under way as the workers can take, to bound memory."""
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise ConfigError("cluster.dask needs the extra `dask`: pip install '.[dask]'.") from None
    runner, shared = DaskTaskRunner(address=address), {}
    if address == "local":
        runner = DaskTaskRunner(cluster_kwargs=_LOCAL_CLUSTER)
        # Without the address of a temporary server, each worker would start another.
        shared = {"api.url": str(get_client(sync_client=True).api_url)}
    with runner:
        try:
            client: Any = runner.client
        except OSError as error:
            raise SectorXiError(f"Cannot reach the Dask cluster at {address}: {error}") from None
        year_task: Any = call.with_options(name="compute-year")
        running: deque[Any] = deque()
        for job in jobs:
            # One core a year: the cluster, not the engine, shares out the cores.
            alone = job._replace(fitting=job.fitting._replace(jobs=1))
            work = partial(compute_year, alone, Executor())
            with temporary_settings(cast("Any", shared)):
                running.append(runner.submit(year_task, {"work": work}, after))
            while len(running) > sum(client.nthreads().values()) + 1:
                yield running.popleft()
        yield from running


def enter_workspace() -> dict[str, str]:
    """The pull step of `prefect.yaml`, which runs on a work pool's worker."""
    if not (workspace := os.environ.get("SECTOR_XI_WORKSPACE")):
        raise ConfigError("Set SECTOR_XI_WORKSPACE for the pool's workers.")
    os.chdir(workspace)
    return {"directory": workspace}


@flow(name="sector-xi", persist_result=False)
def daily(
    workspace: str = ".",
    config: str | None = None,
    overrides: list[str] | None = None,
    end: dt.date | None = None,
    restate_from: dt.date | None = None,
    accept: bool = False,
    replace_inputs: bool = False,
    take_over: bool = False,
) -> Outcome:
    """Bring the sector risk index and its report up to date.

    Args:
        workspace: The folder that holds data/ and reports/.
        config: The TOML file; by default sector-xi.toml, if there is one.
        overrides: Settings as section.key=value.
        end: The last day to publish.
        restate_from: Recompute final rows from this day on.
        accept: Take what the last run held or doubted as right.
        replace_inputs: In a restatement, drop what the present inputs lack.
        take_over: Export to destinations that belong to another workspace, from now on.
    """
    request = Request(**locals())
    outcome = pipeline.run(request, TaskExecutor(), is_retry="retry" in runtime.flow_run.tags)
    for line in outcome.remarks():
        get_run_logger().warning(line)
    day, rows = outcome.analysis.snapshot.day.date(), outcome.analysis.correlation
    create_markdown_artifact(as_markdown(outcome), "sector-xi-summary", f"Sector risk on {day}")
    create_table_artifact(correlation_rows(rows), "sector-xi-correlations", f"To {day}")
    return outcome


@daily.on_completion
@daily.on_failure
@daily.on_crashed
def after_run(flow: object, flow_run: FlowRun, state: State[Any]) -> None:
    """Tell of a kill, and plan a repeat. Prefect's own `retries` would hold up all other runs."""
    if (deployment := flow_run.deployment_id) is None:
        return
    given = {name: value for name, value in flow_run.parameters.items() if value}
    request, settings = Request(**given), Settings()
    with suppress(SectorXiError):
        settings = request.settings()
    schedule, repeats = settings.schedule, int(flow_run.labels.get(_REPEATS, 0))
    # A run with any other parameter, such as a restatement, is its owner's to repeat.
    may_repeat = given.keys() <= {"workspace", "config", "overrides"} and repeats < schedule.retries
    wait, crash = schedule.retry_wait, ""
    with get_client(sync_client=True) as client:
        if state.is_crashed():
            states = client.read_flow_run_states(flow_run.id)
            began = min(one.timestamp for one in states if not one.is_scheduled())
            has_hung = (state.timestamp - began).total_seconds() > schedule.timeout
            crash = pipeline.TIMED_OUT.format(schedule.timeout) if has_hung else pipeline.KILLED
            is_news = crash != flow_run.labels.get(_CRASH)
            reason = crash + " It will be run again." * may_repeat
            pipeline.report_failure(request, reason, began, is_news=is_news)
            wait = wait if has_hung or not is_news else 0
        elif may_repeat and state.is_completed():
            release = request.store.release()
            is_late = len(held_back(release)) > 0 or is_behind(release, settings, 0)
            may_repeat = is_late or bool(export_problems(request.store, release, settings))
        moment = dt.datetime.now(dt.UTC) + dt.timedelta(seconds=wait)
        planned = runs_of(client, deployment, "SCHEDULED")
        if may_repeat and all((run.expected_start_time or moment) > moment for run in planned):
            client.create_flow_run_from_deployment(
                deployment,
                parameters=given,
                state=Scheduled(scheduled_time=moment),
                tags=["retry"],
                labels={_REPEATS: repeats + 1, _CRASH: crash},
            )


def runs_of(client: SyncPrefectClient, deployment: UUID, *states: str) -> list[FlowRun]:
    """Those in any of the states, the earliest first."""
    fields: Any = {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": states}}}
    wanted, order = filters.FlowRunFilter(**fields), sorting.FlowRunSort.EXPECTED_START_TIME_ASC
    return client.read_flow_runs(flow_run_filter=wanted, sort=order)
