"""What `serve` does between runs: notice killed and hung ones, repeat, and keep `status` told."""

import datetime as dt
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from uuid import UUID

import httpx
import psutil
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed, Scheduled

from sector_xi.config import Settings, load_settings
from sector_xi.config.loading import salvage_notify
from sector_xi.errors import SectorXiError
from sector_xi.operations.status import export_problems, held_back, is_behind
from sector_xi.store.side_files import ServeRecord
from sector_xi.store.workspace import Workspace
from sector_xi_flows import failures, notifications
from sector_xi_flows.connection import server_problem
from sector_xi_flows.request import RETRY_TAG

_UNFINISHED = ["PENDING", "RUNNING", "CANCELLING"]
_FINISHED = ["COMPLETED", "FAILED", "CRASHED"]
_LATEST_RUNS = 20
# Children that last as long as the runner: multiprocessing's, and a Windows console.
_NOT_RUNS = ("resource_tracker", "conhost")
# A run stops itself at its time limit, with a better message, if it can.
_GRACE_SECONDS = 30
# Prefect's scheduler looks once a minute, and a server may be restarting.
_PATIENCE_SECONDS = 300


class Watch:
    def __init__(
        self,
        client: SyncPrefectClient,
        deployment: UUID,
        parameters: dict[str, Any],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._client, self._deployment, self._parameters = client, deployment, parameters
        self._clock, self._workspace = clock, Workspace(parameters["workspace"])
        self._settings = self._read_settings()
        self._seen = {run.id for run in self._runs(_FINISHED)}
        self._repeats, self._last_scheduled = 0, clock()
        self._announced_problem = self._announced_crash = self._why_killed = ""

    def clear_crashed_runs(self, host_tag: str) -> None:
        """Prefect shows a run as running for good if its runner was killed with it."""
        runs = [run for run in self._runs(_UNFINISHED) if host_tag in run.tags]
        if self._workspace.is_locked():
            # The latest run may have outlived its runner, and be the one at work.
            runs = runs[1:]
        for run in runs:
            self._client.set_flow_run_state(run.id, Crashed(message=failures.KILLED), force=True)
            self._seen.add(run.id)
        if runs:
            self._report_crash(runs[0], f"{failures.KILLED} It is being run again.")

    def look(self) -> None:
        self._kill_hung_run()
        address = str(self._client.api_url).rstrip("/")
        try:
            for run in reversed(self._runs(_FINISHED)):
                if run.id not in self._seen:
                    self._after(run)
                    self._seen.add(run.id)
            next_run, problem = self._schedule()
        except httpx.HTTPError as error:
            next_run, problem = None, self._if_it_lasts(server_problem(error, address))
        if problem and problem != self._announced_problem:
            body = f"No run is scheduled for {self._workspace.root}: {problem}"
            notifications.send(self._settings.notify, "sector-xi: no run scheduled", body)
        self._announced_problem = problem
        record = ServeRecord(api_url=address, next_run=next_run, problem=problem)
        if record != self._workspace.serve_record.read():
            with suppress(OSError):
                self._workspace.serve_record.write(record)

    def _after(self, run: FlowRun) -> None:
        assert run.state is not None
        if RETRY_TAG not in run.tags:
            self._repeats, self._announced_crash = 0, ""
        schedule = self._fresh_settings().schedule
        # A restatement, or a run up to some day, is its owner's to repeat.
        asked = {name: value for name, value in run.parameters.items() if value}
        is_ordinary = asked.keys() <= self._parameters.keys()
        may_repeat = is_ordinary and self._repeats < schedule.retries
        wait = schedule.retry_wait
        if run.state.is_crashed():
            if not self._why_killed and not self._repeats:
                wait = 0
            reason, self._why_killed = self._why_killed or failures.KILLED, ""
            if reason != self._announced_crash:
                self._report_crash(run, reason + " It will be run again." * may_repeat)
            self._announced_crash = reason
        if may_repeat and not (run.state.is_completed() and self._is_up_to_date()):
            self._repeat(wait)

    def _report_crash(self, run: FlowRun, reason: str) -> None:
        workspace, started = self._workspace, run.start_time or self._now()
        last = workspace.last_run()
        ended = run.end_time or self._now()
        if last and last.started > ended:
            # A later run has found the record of this one, and told of it.
            return
        if workspace.takes_a_run_record():
            workspace.record_failure(started, reason)
        notify = salvage_notify(self._parameters["config"], self._parameters["overrides"])
        failures.announce(workspace, notify, reason)

    def _is_up_to_date(self) -> bool:
        try:
            release = self._workspace.release()
            if export_problems(self._workspace, release, self._settings):
                return False
            return held_back(release).empty and not is_behind(release, self._settings, 0)
        except SectorXiError:
            return False

    def _repeat(self, wait: float) -> None:
        moment, next_run = self._now() + dt.timedelta(seconds=wait), self._next_run()
        if next_run is None or next_run > moment:
            self._client.create_flow_run_from_deployment(
                self._deployment, state=Scheduled(scheduled_time=moment), tags=[RETRY_TAG]
            )
            self._repeats += 1
            print(f"The index is not up to date; again at {moment:%H:%M} UTC.", file=sys.stderr)

    def _schedule(self) -> tuple[dt.datetime | None, str]:
        """When the next run is due, or why none is."""
        try:
            deployment = self._client.read_deployment(self._deployment)
        except ObjectNotFound:
            return None, "the deployment sector-xi/daily was deleted. Restart `serve`."
        if deployment.paused or not any(schedule.active for schedule in deployment.schedules):
            return None, "sector-xi/daily is paused. Resume it in Prefect, or restart `serve`."
        if deployment.parameters.get("workspace") != self._parameters["workspace"]:
            return None, "another workspace took over sector-xi/daily. Give each its own server."
        if (next_run := self._next_run()) is None:
            return None, self._if_it_lasts("Prefect's scheduler has planned none. Restart `serve`.")
        self._last_scheduled = self._clock()
        return next_run, ""

    def _if_it_lasts(self, problem: str) -> str:
        return problem if self._clock() - self._last_scheduled > _PATIENCE_SECONDS else ""

    def _next_run(self) -> dt.datetime | None:
        runs = self._runs(["SCHEDULED"], FlowRunSort.EXPECTED_START_TIME_ASC)
        return runs[0].expected_start_time if runs else None

    def _runs(
        self, states: list[str], order: FlowRunSort = FlowRunSort.EXPECTED_START_TIME_DESC
    ) -> list[FlowRun]:
        wanted = FlowRunFilter.model_validate(
            {"deployment_id": {"any_": [self._deployment]}, "state": {"type": {"any_": states}}}
        )
        runs = self._client.read_flow_runs(flow_run_filter=wanted, sort=order, limit=_LATEST_RUNS)
        own = self._parameters["workspace"]
        return [run for run in runs if run.parameters.get("workspace", own) == own]

    def _kill_hung_run(self) -> None:
        """The runner starts each run as a child process."""
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if any(helper in " ".join(child.cmdline()) for helper in _NOT_RUNS):
                    continue
                limit = self._fresh_settings().schedule.timeout
                if self._clock() - child.create_time() > limit + _GRACE_SECONDS:
                    self._why_killed = failures.timed_out(limit)
                    for process in (*child.children(recursive=True), child):
                        process.kill()

    def _fresh_settings(self) -> Settings:
        """A file that is broken now fails the next run, which says so."""
        with suppress(SectorXiError):
            self._settings = self._read_settings()
        return self._settings

    def _read_settings(self) -> Settings:
        return load_settings(self._parameters["config"], self._parameters["overrides"])

    def _now(self) -> dt.datetime:
        return dt.datetime.fromtimestamp(self._clock(), dt.UTC)
