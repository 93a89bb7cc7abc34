import json

import pytest

from sector_xi.errors import ConfigError
from sector_xi_flows import pipeline
from sector_xi_flows.request import Request
from tests.support.servers import Reply


@pytest.fixture
def messages(server, monkeypatch):
    monkeypatch.setenv("SECTOR_XI_WEBHOOK", f"{server.url}/hush")
    return lambda: [json.loads(request.body)["text"] for request in server.requests]


def test_a_good_run_is_silent_and_a_failed_one_sends_one_message(project, messages):
    project.run("--end", "2020-09-22")
    assert messages() == []
    project.attempt("--prices", "absent.csv")
    [message] = messages()
    assert "failed" in message
    assert "absent.csv" in message


def test_settings_broken_under_a_schedule_are_announced(project, messages):
    project.config.write_text("[index\n")
    with pytest.raises(ConfigError):
        pipeline.run(Request(str(project.folder), str(project.config)), pipeline.Executor())
    [message] = messages()
    assert "not valid TOML" in message


def test_stale_data_is_announced_once(project, messages):
    project.run()
    project.run()
    [message] = messages()
    assert "stale: it ends on 2020-09-22" in message


def test_a_crossing_is_announced_once_even_after_a_missed_day(project, messages):
    prices = project.market.prices
    prices.loc["2020-09-21":, :"S06"] *= 1.1
    project.write(prices=prices)
    for end in ("2020-09-18", "2020-09-22", "2020-09-22"):
        project.run("--end", end, "--set", "notify.percentile=99.9")
    [message] = messages()
    assert "Energy rose to" in message
    assert "on 2020-09-21" in message
    assert "Materials" not in message


def test_a_refused_message_fails_no_run_hides_the_address_and_is_tried_again(
    project, server, messages
):
    server.answer = lambda _: Reply(status=500)
    result = project.run()
    assert "was not sent" in result.err
    assert "hush" not in result.err
    server.answer = lambda _: Reply()
    project.run()
    assert len(messages()) == 2
