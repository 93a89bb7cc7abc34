"""What `serve` decides between runs, with a stand-in for Prefect's client."""

import datetime as dt
import time
from contextlib import nullcontext
from types import SimpleNamespace
from uuid import uuid4

import pytest
from prefect.client.schemas.objects import FlowRun
from prefect.states import Completed, Crashed, Failed, Pending, Scheduled

from sector_xi.errors import SectorXiError
from sector_xi_flows import flow, serving
from sector_xi_flows.request import Request

pytestmark = pytest.mark.without_page

DEPLOYMENT = uuid4()


class Server:
    api_url = "http://127.0.0.1:1/api/"

    def __init__(self, request):
        self.request, self.scheduled = request, []

    def read_flow_runs(self, **_):
        return self.scheduled

    def read_flow_run_states(self, _):
        return [Scheduled(), Pending()]

    def read_deployment(self, _):
        schedules = [SimpleNamespace(active=True)]
        return SimpleNamespace(
            paused=False, schedules=schedules, parameters=self.request.parameters()
        )

    def create_flow_run_from_deployment(self, deployment, state, **fields):
        due = state.state_details.scheduled_time
        run = FlowRun(flow_id=uuid4(), deployment_id=deployment, expected_start_time=due, **fields)
        self.scheduled.append(run)

    def end_run(self, state, **changes):
        """The repeat that waits, or else a new run. Returns the minutes until each next one."""
        if not self.scheduled:
            parameters = self.request.parameters() | changes
            self.create_flow_run_from_deployment(DEPLOYMENT, Scheduled(), parameters=parameters)
        flow.after_run(None, self.scheduled.pop(), state)
        now = dt.datetime.now(dt.UTC)
        return [
            round((run.expected_start_time - now).total_seconds() / 60) for run in self.scheduled
        ]


@pytest.fixture
def prefect(project, monkeypatch):
    overrides = ("index.end=2020-09-22", "schedule.retries=2")
    server = Server(Request(str(project.folder), str(project.config), overrides))
    monkeypatch.setattr(flow, "get_client", lambda **_: nullcontext(server))
    return server


def test_late_prices_are_asked_for_again_until_they_come(project, prefect):
    project.run("--end", "2020-09-21")
    assert prefect.end_run(Completed()) == [60]
    project.run()
    assert prefect.end_run(Completed()) == []


def test_repeats_are_limited_each_evening_and_spare_a_restatement(prefect):
    assert [prefect.end_run(Failed()) for _ in range(6)] == [[60], [60], []] * 2
    assert prefect.end_run(Failed(), restate_from="2020-01-02") == []


def test_a_run_with_broken_settings_is_repeated(project, prefect):
    project.config.write_text("[index")
    assert prefect.end_run(Failed()) == [60]


def test_a_killed_run_is_repeated_at_once_and_announced_once(prefect, messages):
    assert [prefect.end_run(Crashed()) for _ in range(3)] == [[0], [60], []]
    [message] = messages()
    assert "killed" in message


def test_an_idle_scheduler_is_announced_once(project, prefect, messages, monkeypatch):
    watcher, start = serving.Supervisor(prefect, prefect.request), time.time()
    for seconds, count in ((10, 0), (400, 1), (800, 1)):
        monkeypatch.setattr(serving, "time", SimpleNamespace(time=lambda s=seconds: start + s))
        watcher.look(DEPLOYMENT)
        assert len(messages()) == count
    assert "planned none" in project.workspace.serve_record.read().problem


def test_a_serve_that_fails_at_each_start_is_announced_once(prefect, messages, monkeypatch):
    def give_up(*_, **__):
        raise RuntimeError("The runner gave up.")

    monkeypatch.setattr(serving.Runner, "add_flow", give_up)
    for _ in range(2):
        watcher = serving.Supervisor(prefect, prefect.request)
        with pytest.raises(SectorXiError, match="`serve` failed"):
            watcher.take_runs(serving.Cron("0 0 * * *"))
    [message] = messages()
    assert "The runner gave up" in message
