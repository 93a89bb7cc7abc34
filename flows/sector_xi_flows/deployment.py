"""The runner behind `serve`: registers `sector-xi/daily`, catches up, then takes its runs."""

import asyncio
import json
import socket
import sys
from contextlib import suppress
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from sector_xi.config import Settings, load_settings
from sector_xi.store.workspace import Workspace
from sector_xi_flows import notifications
from sector_xi_flows.flow import daily

_UNFINISHED = ["PENDING", "RUNNING", "CANCELLING"]


def serve_deployment(parameters: dict[str, Any]) -> None:
    settings = load_settings(parameters["config"], parameters["overrides"])
    schedule, host = settings.schedule, f"host:{socket.gethostname()}"
    runner = Runner(name="sector-xi", limit=1, pause_on_shutdown=True)
    identifier = runner.add_flow(
        daily,
        name="daily",
        schedule=Cron(schedule.cron, timezone=schedule.timezone),
        parameters=parameters,
        tags=[host],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    assert isinstance(identifier, UUID)
    with get_client(sync_client=True) as client:
        _clear_crashed_runs(client, identifier, host, parameters["workspace"], settings)
        client.create_flow_run_from_deployment(identifier, tags=["catch-up"])
    print(
        f"Serving sector-xi/daily on '{schedule.cron}' ({schedule.timezone}); catching up now.\n"
        "To start a run yourself:\n\n"
        f"    PREFECT_API_URL={get_current_settings().api.url} "
        "prefect deployment run sector-xi/daily\n",
        file=sys.stderr,
        flush=True,
    )
    asyncio.run(runner.start())


def _clear_crashed_runs(
    client: SyncPrefectClient, deployment: UUID, host: str, workspace: str, settings: Settings
) -> None:
    """Prefect shows a killed run as running for good. Only this host's and workspace's count."""
    wanted = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": [deployment]},
            "state": {"type": {"any_": _UNFINISHED}},
            "tags": {"all_": [host]},
        }
    )
    runs = client.read_flow_runs(flow_run_filter=wanted)
    runs = [run for run in runs if run.parameters.get("workspace") == workspace]
    if Workspace(workspace).is_locked():
        # The latest run may have outlived its runner, and be the one at work.
        runs = sorted(runs, key=lambda run: run.start_time or run.created or 0)[:-1]
    for run in runs:
        client.set_flow_run_state(run.id, Crashed(message="Its process was killed."), force=True)
    if runs:
        body = f"A run in {workspace} was killed before it finished. It is being run again."
        notifications.send(settings, "sector-xi: run failed", body)


if __name__ == "__main__":
    try:
        with suppress(KeyboardInterrupt):
            serve_deployment(json.loads(sys.argv[1]))
    except httpx.HTTPError as error:
        sys.exit(
            f"Error: the Prefect server refused or did not answer ({type(error).__name__}). Check "
            "PREFECT_API_URL and, if it needs one, PREFECT_API_AUTH_STRING or PREFECT_API_KEY."
        )
