"""The runner behind `serve`: registers `sector-xi/daily`, catches up, then takes its runs."""

import asyncio
import json
import socket
import sys
import traceback
from contextlib import suppress
from threading import Event, Thread
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import get_client
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from sector_xi.config import load_settings
from sector_xi_flows import tether
from sector_xi_flows.connection import server_problem
from sector_xi_flows.flow import daily
from sector_xi_flows.watch import Watch


def serve_deployment(parameters: dict[str, Any]) -> None:
    schedule = load_settings(parameters["config"], parameters["overrides"]).schedule
    host_tag = f"host:{socket.gethostname()}"
    supervisor = tether.supervisor()
    runner = Runner(name="sector-xi", limit=1, pause_on_shutdown=False)
    identifier = runner.add_flow(
        daily,
        name="daily",
        schedule=Cron(schedule.cron, timezone=schedule.timezone),
        parameters=parameters,
        tags=[host_tag],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    assert isinstance(identifier, UUID)
    with get_client(sync_client=True) as client:
        client.resume_deployment(identifier)
        watch, stop = Watch(client, identifier, parameters), Event()
        watch.clear_crashed_runs(host_tag)
        client.create_flow_run_from_deployment(identifier, tags=["catch-up"])
        watch.look()
        print(
            f"Serving sector-xi/daily on '{schedule.cron}' ({schedule.timezone}); catching up now."
            "\nTo start a run yourself:\n\n"
            f"    PREFECT_API_URL={get_current_settings().api.url} "
            "prefect deployment run sector-xi/daily\n",
            file=sys.stderr,
            flush=True,
        )
        watcher = Thread(target=_keep_watch, args=(watch, runner, stop), daemon=True)
        watcher.start()
        try:
            asyncio.run(runner.start())
        finally:
            stop.set()
            watcher.join()
        # An orphan must not pause the deployment, which a new `serve` may have taken over by now.
        if tether.is_alive(supervisor):
            client.pause_deployment(identifier)


def _keep_watch(watch: Watch, runner: Runner, stop: Event) -> None:
    while not stop.wait(runner.query_seconds) and not runner.stopping:
        try:
            watch.look()
        except Exception:
            # The schedule goes on, and the next look may succeed.
            traceback.print_exc()


if __name__ == "__main__":
    try:
        with suppress(KeyboardInterrupt):
            serve_deployment(json.loads(sys.argv[1]))
    except httpx.HTTPError as error:
        sys.exit(f"Error: {server_problem(error, get_current_settings().api.url)}")
