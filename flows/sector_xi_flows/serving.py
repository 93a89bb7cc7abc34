"""`sector-xi serve`: a Prefect server and the runner of `sector-xi/daily`, in one process.

Neither can then outlive the other. Call `configure_prefect` before importing this module.
"""

import asyncio
import datetime as dt
import multiprocessing
import os
import signal
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Thread
from typing import cast
from uuid import UUID

import psutil
import uvicorn
from filelock import FileLock
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.context import refresh_global_settings_context
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.settings import get_current_settings
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from sector_xi.errors import ConfigError, SectorXiError
from sector_xi.store.workspace import ServeRecord
from sector_xi_flows import connection, notifications, pipeline
from sector_xi_flows.flow import daily, runs_of
from sector_xi_flows.request import Request
from sector_xi_flows.terminal import say

_GRACE_SECONDS = 30  # A run stops itself at its time limit, with a better message, if it can.
_OUTAGE_SECONDS = 300  # Prefect's scheduler looks once a minute, and a server may be restarting.


def serve(request: Request) -> None:
    """Until SIGTERM or Ctrl-C."""
    schedule, store = request.settings().schedule, request.store
    store.require_known_format()
    try:
        cron = Cron(schedule.cron, timezone=schedule.timezone)
    except ValueError:
        raise ConfigError(f"schedule.cron: {schedule.cron!r} is not a cron expression.") from None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if store.is_served():
        raise SectorXiError(f"{store.root} is already being served.")
    with FileLock(store.serve_lock, timeout=1), ExitStack() as stack:
        connection.remove_login(store.root / connection.LOGIN_FILE)
        refresh_global_settings_context()
        with suppress(KeyboardInterrupt):
            if get_current_settings().api.url is None:
                _start_server(store.root / connection.LOGIN_FILE, schedule.port, stack)
            Supervisor(stack.enter_context(get_client(sync_client=True)), request).take_runs(cron)
        # After a failure the record stays, so that `status` fails.
        store.serve_record.path.unlink(missing_ok=True)


def _start_server(login_file: Path, port: int, until: ExitStack) -> None:
    address = os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError:
        advice = f"Set schedule.port or, if that is a Prefect server, PREFECT_API_URL={address}."
        raise SectorXiError(f"Port {port} is in use. {advice}") from None
    until.callback(connection.remove_login, login_file)
    connection.write_login(login_file, address, connection.require_password())
    from prefect.server.api.server import create_app

    server = uvicorn.Server(uvicorn.Config(create_app(final=True), log_level="warning"))
    thread = Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    until.callback(thread.join, timeout=20)
    until.callback(server.handle_exit, signal.SIGTERM, None)
    while not server.started:
        if not thread.is_alive():
            raise SectorXiError("The Prefect server did not start; its messages are above.")
        time.sleep(0.1)


class Supervisor:
    """What Prefect's runner leaves to us: kill a run that cannot stop itself, and tell `status`."""

    def __init__(self, client: SyncPrefectClient, request: Request) -> None:
        self._client, self._address = client, str(client.api_url).rstrip("/")
        self._request, self._settings = request, request.settings()
        # From the file, since systemd may start a failing `serve` again and again.
        self._record = request.store.serve_record.read()
        self._last_scheduled = time.time()

    def take_runs(self, schedule: Schedule) -> None:
        client, request, runner = self._client, self._request, Runner(name="sector-xi", limit=1)
        try:
            added = runner.add_flow(
                daily,
                name="daily",
                schedule=schedule,
                parameters=request.parameters(),
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            deployment = cast("UUID", added)
            client.resume_deployment(deployment)
            # Prefect shows a run as running for good if its runner was killed with it.
            for run in runs_of(client, deployment, "PENDING", "RUNNING", "CANCELLING"):
                is_own = run.parameters.get("workspace") == request.workspace
                if is_own and not request.store.is_locked():
                    client.set_flow_run_state(run.id, Crashed(message=pipeline.KILLED), force=True)
            client.create_flow_run_from_deployment(deployment, tags=["catch-up"])
            say(f"Serving sector-xi/daily on '{schedule.cron}' ({schedule.timezone}); catching up.")
            say(f"For a run now, in {request.workspace}: prefect deployment run sector-xi/daily")
            signal.signal(signal.SIGINT, runner.handle_sigterm)
            asyncio.run(self._watch(runner, deployment))
        except Exception as error:
            problem = connection.server_problem(error, self._address)
            self._note(None, problem)
            raise SectorXiError(problem) from error

    async def _watch(self, runner: Runner, deployment: UUID) -> None:
        serving = asyncio.create_task(runner.start())
        while not (serving.done() or runner.stopping):
            await asyncio.to_thread(self.look, deployment)
            await asyncio.wait([serving], timeout=runner.query_seconds)
        await serving

    def look(self, deployment: UUID) -> None:
        for child in multiprocessing.active_children():  # The runner starts each run as such.
            with suppress(SectorXiError):  # A broken file fails the next run, which says so.
                self._settings = self._request.settings()
            with suppress(psutil.NoSuchProcess):
                age = time.time() - psutil.Process(child.pid).create_time()
                if age > self._settings.schedule.timeout + _GRACE_SECONDS:
                    child.kill()
        try:
            self._note(*self._next_run(deployment))
        except ObjectNotFound:
            self._note(None, "the deployment sector-xi/daily was deleted. Restart `serve`.")
        except Exception as error:
            self._note(None, self._if_it_lasts(connection.server_problem(error, self._address)))

    def _next_run(self, identifier: UUID) -> tuple[dt.datetime | None, str]:
        """When it is due, or why none is."""
        deployment = self._client.read_deployment(identifier)
        if deployment.paused or not any(schedule.active for schedule in deployment.schedules):
            return None, "sector-xi/daily is paused. Resume it in Prefect, or restart `serve`."
        if deployment.parameters.get("workspace") != self._request.workspace:
            return None, "another workspace took over sector-xi/daily. Give each its own server."
        if not (planned := runs_of(self._client, identifier, "SCHEDULED")):
            return None, self._if_it_lasts("Prefect's scheduler has planned none. Restart `serve`.")
        self._last_scheduled = time.time()
        return planned[0].expected_start_time, ""

    def _if_it_lasts(self, problem: str) -> str:
        return problem if time.time() - self._last_scheduled > _OUTAGE_SECONDS else ""

    def _note(self, due: dt.datetime | None, problem: str) -> None:
        if problem and not (self._record and self._record.problem == problem):
            body = f"No run is scheduled for {self._request.workspace}: {problem}"
            notifications.send(self._settings.notify, "sector-xi: no run scheduled", body)
        self._record = ServeRecord(api_url=self._address, next_run=due, problem=problem)
        if self._record != self._request.store.serve_record.read():
            with suppress(OSError):
                self._request.store.serve_record.write(self._record)
