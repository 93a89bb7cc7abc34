"""The hook that Prefect calls when a deployment's run ends: tell of a kill, and plan a repeat.

Prefect's own `retries` would wait inside the run, which holds up all others, and miss a kill.
"""

import datetime as dt
from contextlib import suppress
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Scheduled

from sector_xi.config import Settings
from sector_xi.errors import SectorXiError
from sector_xi.operations.status import export_problems, held_back, is_behind
from sector_xi.store.workspace import Workspace
from sector_xi_flows import failures
from sector_xi_flows.request import RETRY_TAG, Request, find_config, restored

# A run with any other parameter, such as a restatement, is its owner's to repeat.
_ORDINARY = {"workspace", "config", "overrides"}
_REPEATS, _CRASH = "sector-xi.repeats", "sector-xi.crash"


def after_run(flow: object, flow_run: FlowRun, state: State[object]) -> None:
    """A repeat's labels say how many came before it, and of which crash people were told."""
    if (deployment := flow_run.deployment_id) is None:
        return
    given = {name: value for name, value in flow_run.parameters.items() if value}
    root = given.get("workspace", ".")
    config, overrides = find_config(given.get("config"), root), given.get("overrides", ())
    request, settings = Request(root, config, restored(overrides)), Settings()
    with suppress(SectorXiError):
        settings = request.settings()
    repeats = int(flow_run.labels.get(_REPEATS, 0))
    may_repeat = given.keys() <= _ORDINARY and repeats < settings.schedule.retries
    wait, crash = settings.schedule.retry_wait, ""
    with get_client(sync_client=True) as client:
        if state.is_crashed():
            states = client.read_flow_run_states(flow_run.id)
            began = min(one.timestamp for one in states if not one.is_scheduled())
            limit = settings.schedule.timeout
            has_hung = (state.timestamp - began).total_seconds() > limit
            crash = failures.timed_out(limit) if has_hung else failures.KILLED
            is_news = crash != flow_run.labels.get(_CRASH)
            reason = crash + " It will be run again." * may_repeat
            failures.report(request, reason, began, is_news=is_news)
            wait = wait if has_hung or not is_news else 0
        if not may_repeat or (state.is_completed() and _is_up_to_date(Workspace(root), settings)):
            return
        moment = dt.datetime.now(dt.UTC) + dt.timedelta(seconds=wait)
        if (due := next_run(client, deployment)) is None or due > moment:
            client.create_flow_run_from_deployment(
                deployment,
                parameters=given,
                state=Scheduled(scheduled_time=moment),
                tags=[RETRY_TAG],
                labels={_REPEATS: repeats + 1, _CRASH: crash},
            )


def next_run(client: SyncPrefectClient, deployment: UUID) -> dt.datetime | None:
    runs = runs_of(client, deployment, "SCHEDULED")
    return runs[0].expected_start_time if runs else None


def runs_of(client: SyncPrefectClient, deployment: UUID, *states: str) -> list[FlowRun]:
    """Those in any of the states, the earliest first."""
    wanted = FlowRunFilter.model_validate(
        {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": states}}}
    )
    return client.read_flow_runs(flow_run_filter=wanted, sort=FlowRunSort.EXPECTED_START_TIME_ASC)


def _is_up_to_date(workspace: Workspace, settings: Settings) -> bool:
    release = workspace.release()
    if export_problems(workspace, release, settings):
        return False
    return held_back(release).empty and not is_behind(release, settings, 0)
