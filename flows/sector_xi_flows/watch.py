"""What Prefect leaves to `serve`: kill a run that cannot stop itself, and keep `status` told."""

import datetime as dt
import logging
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread
from uuid import UUID

import httpx
import psutil
from prefect.client.orchestration import SyncPrefectClient
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

from sector_xi.config.secrets import scrubbed
from sector_xi.errors import SectorXiError
from sector_xi.store.side_files import ServeRecord
from sector_xi.store.workspace import Workspace
from sector_xi_flows import failures, notifications
from sector_xi_flows.connection import server_problem
from sector_xi_flows.repeats import next_run, runs_of
from sector_xi_flows.request import Request

# A run stops itself at its time limit, with a better message, if it can.
_GRACE_SECONDS = 30
# Prefect's scheduler looks once a minute, and a server may be restarting.
_OUTAGE_SECONDS = 300


class Watch:
    def __init__(self, client: SyncPrefectClient, request: Request) -> None:
        self._client, self._request = client, request
        self._address = str(client.api_url).rstrip("/")
        self._workspace, self._settings = Workspace(request.workspace), request.settings()
        # From the file, since systemd may start a failing `serve` again and again.
        self._record = self._workspace.serve_record.read() or ServeRecord(api_url=self._address)
        self._last_scheduled = time.time()

    def clear_crashed_runs(self, deployment: UUID) -> None:
        """Prefect shows a run as running for good if its runner was killed with it."""
        for run in runs_of(self._client, deployment, "PENDING", "RUNNING", "CANCELLING"):
            is_own = run.parameters.get("workspace") == self._request.workspace
            if is_own and not self._workspace.is_locked():
                self._client.set_flow_run_state(run.id, Crashed(message=failures.KILLED), True)

    @contextmanager
    def telling_of_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            problem = f"`serve` stopped: {scrubbed(repr(error))}"
            if isinstance(error, httpx.HTTPError):
                problem = server_problem(error, self._address)
            self._note(None, problem)
            raise SectorXiError(problem) from error

    @contextmanager
    def looking(self, deployment: UUID, every: float) -> Iterator[None]:
        """Look now, and then every so many seconds in a thread."""
        stop = Event()

        def keep_looking() -> None:
            while not stop.wait(every):
                try:
                    self.look(deployment)
                except Exception:
                    logging.getLogger("sector_xi").exception("The next look may succeed.")

        self.look(deployment)
        thread = Thread(target=keep_looking, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def look(self, deployment: UUID) -> None:
        # The runner starts each run as such a child.
        for child in multiprocessing.active_children():
            # A file that is broken now fails the next run, which says so.
            with suppress(SectorXiError):
                self._settings = self._request.settings()
            with suppress(psutil.NoSuchProcess):
                age = time.time() - psutil.Process(child.pid).create_time()
                if age > self._settings.schedule.timeout + _GRACE_SECONDS:
                    child.kill()
        try:
            self._note(*self._schedule(deployment))
        except httpx.HTTPError as error:
            self._note(None, self._if_it_lasts(server_problem(error, self._address)))

    def _schedule(self, identifier: UUID) -> tuple[dt.datetime | None, str]:
        """When the next run is due, or why none is."""
        try:
            deployment = self._client.read_deployment(identifier)
        except ObjectNotFound:
            return None, "the deployment sector-xi/daily was deleted. Restart `serve`."
        if deployment.paused or not any(schedule.active for schedule in deployment.schedules):
            return None, "sector-xi/daily is paused. Resume it in Prefect, or restart `serve`."
        if deployment.parameters.get("workspace") != self._request.workspace:
            return None, "another workspace took over sector-xi/daily. Give each its own server."
        if (due := next_run(self._client, identifier)) is None:
            return None, self._if_it_lasts("Prefect's scheduler has planned none. Restart `serve`.")
        self._last_scheduled = time.time()
        return due, ""

    def _if_it_lasts(self, problem: str) -> str:
        return problem if time.time() - self._last_scheduled > _OUTAGE_SECONDS else ""

    def _note(self, due: dt.datetime | None, problem: str) -> None:
        if problem and problem != self._record.problem:
            body = f"No run is scheduled for {self._workspace.root}: {problem}"
            notifications.send(self._settings.notify, "sector-xi: no run scheduled", body)
        self._record = ServeRecord(api_url=self._address, next_run=due, problem=problem)
        if self._record != self._workspace.serve_record.read():
            with suppress(OSError):
                self._workspace.serve_record.write(self._record)
