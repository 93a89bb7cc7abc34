"""The Prefect flow `sector-xi`. Its stages are listed in `sector_xi.job.stages`."""

import datetime as dt
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, ParamSpec, TypeVar, cast

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run

from sector_xi.errors import ConfigError
from sector_xi.index.stages import Executor, YearJob, YearResult
from sector_xi_flows import artifacts, pipeline
from sector_xi_flows.cli.news import finding_lines
from sector_xi_flows.repeats import after_run
from sector_xi_flows.request import RETRY_TAG, Request, find_config, restored

P = ParamSpec("P")
T = TypeVar("T")


@task(cache_policy=NO_CACHE, persist_result=False)
def call(work: Callable[[], T]) -> T:
    """Arguments come bound, so that Prefect neither walks, hashes nor copies large frames."""
    with _stage_log_to_prefect():
        return work()


class _ToRunLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._run_log = get_run_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._run_log.log(record.levelno, record.getMessage())


@contextmanager
def _stage_log_to_prefect() -> Iterator[None]:
    """The stages know nothing of Prefect, and write to the standard logger `sector_xi`."""
    logger, handler = logging.getLogger("sector_xi"), _ToRunLog()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


class TaskExecutor(Executor):
    """Runs each stage as a task, or each year as one on a Dask cluster, if one is configured."""

    def __init__(self) -> None:
        self._before: list[Any] = []

    def stage(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return self._call(
            function.__name__.removesuffix("_stage").replace("_", "-"),
            partial(function, *args, **kwargs),
        )

    def years(self, jobs: Iterable[YearJob], cluster: str | None) -> Iterator[YearResult]:
        if cluster is None:
            yield from super().years(jobs, None)
            return
        from sector_xi_flows.cluster import years_on_cluster

        task = call.with_options(name="compute-year")
        states = []
        with _stage_log_to_prefect():
            for result, state in years_on_cluster(task, jobs, cluster, self._before):
                states.append(_without_result(state))
                yield result
        self._before = states or self._before

    def _call(self, name: str, work: Callable[[], T]) -> T:
        # Prefect cannot see what flows through bound arguments, so the edge is given by hand.
        state = call.with_options(name=name)(work, wait_for=self._before, return_state=True)
        self._before = [_without_result(state)]
        return cast("T", state.result())


def _without_result(state: State[Any]) -> State[Any]:
    """Enough for an edge. With its result, Prefect would walk it, and send it to workers."""
    return state.model_copy(update={"data": True})


def enter_workspace() -> dict[str, str]:
    """The pull step of `prefect.yaml`, which runs on a work pool's worker."""
    if not (workspace := os.environ.get("SECTOR_XI_WORKSPACE")):
        raise ConfigError("Set SECTOR_XI_WORKSPACE for the pool's workers.")
    os.chdir(workspace)
    return {"directory": workspace}


@flow(
    name="sector-xi",
    persist_result=False,
    on_completion=[after_run],
    on_failure=[after_run],
    on_crashed=[after_run],
)
def daily(
    workspace: str = ".",
    config: str | None = None,
    overrides: list[str] | None = None,
    end: dt.date | None = None,
    restate_from: dt.date | None = None,
    accept: bool = False,
    replace_inputs: bool = False,
    take_over: bool = False,
) -> pipeline.Outcome:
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
    changes = (*restored(overrides or ()), *([f"index.end={end}"] if end else ()))
    config = find_config(config, workspace)
    is_retry = RETRY_TAG in flow_run.tags
    request = Request(
        workspace, config, changes, restate_from, accept, replace_inputs, take_over, is_retry
    )
    outcome = pipeline.run(request, TaskExecutor())
    for line in (*finding_lines(outcome.analysis.snapshot, outcome.published), *outcome.warnings):
        get_run_logger().warning(line)
    artifacts.attach(outcome)
    return outcome
