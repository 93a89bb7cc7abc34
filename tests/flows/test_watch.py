"""What `serve` decides between runs, with a stand-in for Prefect's client."""

import datetime as dt
import subprocess
import sys
import time
from types import SimpleNamespace
from uuid import uuid4

import psutil
import pytest
from prefect.client.schemas.objects import FlowRun
from prefect.states import Completed, Crashed, Failed

from sector_xi_flows.request import Request
from sector_xi_flows.watch import Watch


class Server:
    api_url = "http://127.0.0.1:1/api/"

    def __init__(self, parameters):
        self.parameters, self.runs, self.now = parameters, [], time.time()

    def read_flow_runs(self, flow_run_filter, **_):
        return [run for run in self.runs if run.state.type in flow_run_filter.state.type.any_]

    def read_deployment(self, _):
        schedules = [SimpleNamespace(active=True)]
        return SimpleNamespace(paused=False, schedules=schedules, parameters=self.parameters)

    def create_flow_run_from_deployment(self, _, state, tags=(), **changes):
        due, parameters = state.state_details.scheduled_time, self.parameters | changes
        run = FlowRun(
            flow_id=uuid4(), state=state, tags=tags, parameters=parameters, expected_start_time=due
        )
        self.runs.append(run)

    def end_run(self, state, **changes):
        """The retry that waits, or else a new run."""
        if self.waits():
            self.runs[-1].state = state
        else:
            self.create_flow_run_from_deployment(None, state, **changes)
        self.watch.look()

    def waits(self):
        now = dt.datetime.fromtimestamp(self.now, dt.UTC)
        scheduled = [run for run in self.runs if run.state.is_scheduled()]
        return [(run.expected_start_time - now).total_seconds() for run in scheduled]


@pytest.fixture
def prefect(project):
    overrides = ("index.end=2020-09-22", "schedule.retries=2", "schedule.timeout=100")
    server = Server(Request(str(project.folder), str(project.config), overrides).parameters())
    server.watch = Watch(server, uuid4(), server.parameters, lambda: server.now)
    return server


def test_late_prices_are_asked_for_again_until_they_come(project, prefect):
    project.run("--end", "2020-09-21")
    prefect.end_run(Completed())
    assert prefect.waits() == [3600]
    assert project.workspace.serve_record.read().next_run == prefect.runs[-1].expected_start_time
    project.run()
    prefect.end_run(Completed())
    assert prefect.waits() == []


def test_repeats_are_limited_each_evening_and_spare_a_restatement(prefect):
    for _ in range(2):
        for waits in ([3600], [3600], []):
            prefect.end_run(Failed())
            assert prefect.waits() == waits
    prefect.end_run(Failed(), restate_from="2020-01-02")
    assert prefect.waits() == []


def test_a_killed_run_is_repeated_at_once_and_announced_once(prefect, messages):
    for waits in ([0], [3600]):
        prefect.end_run(Crashed())
        assert prefect.waits() == waits
    [message] = messages()
    assert "killed" in message


def test_a_run_that_cannot_stop_itself_is_killed(prefect, messages, monkeypatch):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as run:
        # Of this process's children, only that one is the runner's.
        own = {psutil.Process().pid: [psutil.Process(run.pid)]}
        monkeypatch.setattr(psutil.Process, "children", lambda self, **_: own.get(self.pid, []))
        prefect.watch.look()
        assert run.poll() is None
        prefect.now += 200
        prefect.watch.look()
        assert run.wait(30) < 0
    prefect.end_run(Crashed())
    [message] = messages()
    assert "schedule.timeout" in message


def test_an_idle_scheduler_is_announced_once(project, prefect, messages):
    for seconds, count in ((10, 0), (400, 1), (400, 1)):
        prefect.now += seconds
        prefect.watch.look()
        assert len(messages()) == count
    assert "planned none" in project.workspace.serve_record.read().problem
