import json
import re

import numpy as np
import pytest

from sector_xi.config.operation import Notify
from sector_xi.report.analysis import OutlookView
from sector_xi.report.snapshot import Snapshot
from sector_xi_flows import notifications
from tests.support.projects import cli
from tests.support.servers import Reply

pytestmark = pytest.mark.without_page

TODAY, ALERTS = ("--end", "2020-09-22"), ("--set", "notify.percentile=99.9")


def problems(project, end="2020-09-22"):
    result = cli("status", "--json", "-w", project.folder, "--set", f"index.end={end}")
    status = json.loads(result.out)
    assert (result.code, status["ok"]) == ((1, False) if status["problems"] else (0, True))
    return {problem["kind"]: problem["message"] for problem in status["problems"]}


@pytest.fixture
def heartbeats(server, project):
    with project.config.open("a") as config:
        config.write(f'[notify]\nheartbeat = "{server.url}/pulse"\n')
    return lambda: sum(request.path == "/pulse" for request in server.requests)


def test_a_good_run_beats_and_a_failed_one_sends_one_message(project, messages, heartbeats):
    project.run(*TODAY)
    assert (messages(), heartbeats()) == ([], 1)
    assert "pulse" not in (project.release.path / "manifest.json").read_text()
    project.attempt("--prices", "absent.csv")
    [message] = messages()
    assert ("failed" in message, "absent.csv" in message, heartbeats()) == (True, True, 1)


def test_stale_data_is_announced_once_and_is_no_heartbeat(project, messages, heartbeats):
    project.run()
    project.run()
    [message] = messages()
    assert ("stale: it ends on 2020-09-22" in message, heartbeats()) == (True, 0)


def test_a_hold_sends_one_message_and_fails_status_until_it_ends(project, messages, heartbeats):
    project.run("--end", "2020-09-14")
    project.write(prices=project.market.prices.iloc[:, ::2])
    for end in ("2020-09-15", "2020-09-22"):
        project.run("--end", end)
        assert "lack 9 of the 18 stocks" in problems(project, end)["delivery_held"]
    project.write(prices=project.market.prices)
    project.run(*TODAY)
    [message] = messages()
    assert message.startswith("sector-xi: delivery held\n")
    assert (problems(project), heartbeats()) == ({}, 2)


@pytest.mark.parametrize(
    ("missing", "text"),
    [(slice(0, 5), "Energy is withheld on 2020-09-21"), (slice(0, 18, 3), "2020-09-21 is held")],
    ids=["sector", "day"],
)
@pytest.mark.long
def test_what_is_withheld_is_announced_once_and_fails_status(project, messages, missing, text):
    project.run("--end", "2020-09-18")
    prices = project.market.prices
    prices.iloc[-2:, missing] = np.nan
    project.write(prices=prices)
    project.run("--end", "2020-09-21")
    assert text in problems(project, "2020-09-21")["withheld"]
    project.run(*TODAY)
    [message] = messages()
    assert text in message


def test_a_crossing_is_announced_once_even_after_a_missed_day(project, messages):
    prices = project.market.prices
    prices.loc["2020-09-21":, :"S06"] *= 1.1
    project.write(prices=prices)
    for end in ("2020-09-18", "2020-09-22", "2020-09-22"):
        project.run("--end", end, *ALERTS)
    [message] = messages()
    assert "Energy rose to" in message
    assert "on 2020-09-21" in message
    assert "rose as one" in message
    assert "Materials" not in message


def test_an_alert_names_the_suspect_stock_and_the_right_price_withdraws_it(project, messages):
    project.write(factors=project.market.factors[:"2020-08-31"])
    prices = project.market.prices
    prices.loc["2020-09-22", "S02"] *= 10
    project.write(prices=prices)
    project.run(*TODAY, *ALERTS)
    [alert] = messages()
    assert "Suspect price: S02" in alert
    assert "one stock jumped" in alert
    project.write(prices=project.market.prices)
    project.run(*TODAY, *ALERTS)
    project.run(*TODAY, *ALERTS)
    _, withdrawal = messages()
    assert "Withdrawn: the alert for Energy on 2020-09-22" in withdrawal


def test_an_alert_fires_beyond_what_was_expected_yesterday(project, messages):
    prices = project.market.prices
    prices.loc["2020-09-22", :"S06"] *= 1 + 0.1 * (-1) ** np.arange(6)
    project.write(prices=prices)
    project.config.write_text(project.config.read_text() + "[index]\nmin_observations = 60\n")
    for _ in range(2):
        project.run(*TODAY, "--set", "notify.beyond_expected=2")
    [message] = messages()
    expected = OutlookView(Snapshot.of(project.release)).against_yesterday.loc["Energy"]
    assert f"Energy was {expected['level_robust']:.2f} on 2020-09-22" in message
    assert f"{expected['lower']:.2f} to {expected['upper']:.2f} that was expected" in message
    assert "Materials" not in message


def test_a_refused_message_fails_no_run_hides_the_address_and_is_tried_again(
    project, server, messages
):
    server.answer = lambda _: Reply(status=500)
    result = project.run()
    assert "was not sent (HTTP status 500)" in result.err
    assert "hush" not in result.err + project.workspace.announced.path.read_text()
    server.answer = lambda _: Reply()
    project.run()
    first, second = messages()
    assert first == second


@pytest.mark.long
def test_a_message_that_is_always_refused_blocks_no_other(project, server, messages):
    server.answer = lambda request: Reply(status=400 if b"stale" in request.body else 200)
    assert "The next run tries again" in project.run().err
    project.write(prices=project.market.prices.iloc[:, ::2].shift(1, "B"))
    assert "given up. It said: The index is stale" in project.run("--end", "2020-09-23").err
    assert "not sent" not in project.run("--end", "2020-09-23").err
    subjects = [text.partition("\n")[0].removeprefix("sector-xi: ") for text in messages()]
    assert subjects == ["stale data", "stale data", "message refused", "delivery held"]


@pytest.mark.long
def test_an_outage_of_several_runs_loses_no_message(project, server, messages):
    server.answer = lambda _: Reply(status=503)
    for _ in range(3):
        project.run()
    server.requests.clear()
    server.answer = lambda _: Reply()
    project.run()
    [message] = messages()
    assert "The index is stale" in message


def test_damaged_side_files_fail_no_run(project, messages):
    project.run(*TODAY)
    for name, content in {"notified": b"[1]", "last_run": b"\xff", "store": b""}.items():
        (project.workspace.data / f"{name}.json").write_bytes(content)
    project.run(*TODAY)
    assert (messages(), cli("verify", "-w", project.folder).code) == ([], 0)


def test_the_record_of_a_format_1_store_is_honoured(project, messages):
    project.workspace.data.mkdir()
    record = {"until": "2020-09-22", "events": ["stale 2020-09-22"]}
    project.workspace.announced.path.write_text(json.dumps(record))
    project.run()
    assert messages() == []


def test_the_body_suits_discord(server):
    body = "@everyone " * 300 + "\nhttps://desk.test/page"
    assert notifications.send(Notify(webhook=server.url), "Subject", body) == []
    sent = json.loads(server.requests[0].body)
    assert (sent["body"], len(sent["content"])) == (body, 2000)
    assert sent["content"].endswith("…\nhttps://desk.test/page")
    assert sent["allowed_mentions"] == {"parse": []}


def test_a_doubt_without_a_date_is_announced_and_fails_no_run(project, messages):
    factors = project.market.factors
    project.write(factors=factors.sample(frac=1, random_state=0).set_axis(factors.index))
    for _ in range(2):
        project.run(*TODAY, "--mode", "full-sample")
    [message] = messages()
    assert message.startswith("sector-xi: factors unusable\n")


def test_each_stock_in_doubt_is_named(project, messages):
    project.run("--end", "2020-09-21")
    prices = project.market.prices
    prices.loc["2020-09-22", ["S02", "S09"]] *= [3, 0.3]
    project.write(prices=prices)
    project.run(*TODAY)
    [message] = messages()
    assert re.findall(r"(S\d\d) .* is rarely real", message) == ["S02", "S09"]


def with_book(project, text):
    (project.folder / "book.csv").write_text(text)
    settings = project.config.read_text().replace("[data]", '[data]\nportfolios = "book.csv"')
    project.config.write_text(f"{settings}[index]\nmin_observations = 60\n")


@pytest.mark.parametrize("late", ["prices", "holdings"])
@pytest.mark.long
def test_a_withheld_day_raises_its_alerts_when_it_comes_with_the_next(project, messages, late):
    book, prices = "ticker,weight\nS01,0.5\nS02,0.5\n", project.market.prices
    with_book(project, book)
    prices.loc["2020-09-21":, :"S06"] *= [0.9, 0.9, 1.1, 1.1, 0.9, 1.1]
    partial = prices[:"2020-09-21"].copy()
    if late == "prices":
        partial.iloc[-1, :5] = np.nan
    else:
        (project.folder / "book.csv").unlink()
    project.write(prices=partial)
    project.run("--end", "2020-09-21", "--set", "notify.beyond_expected=2")
    project.write(prices=prices)
    (project.folder / "book.csv").write_text(book)
    project.run(*TODAY, "--set", "notify.beyond_expected=2")
    sent = "\n".join(messages())
    assert sent.count("On 2020-09-21 portfolio book lost") == 1
    assert len(re.findall(r"level of Energy was \S+ on 2020-09-21", sent)) == 1


@pytest.mark.long
def test_a_loss_is_not_withdrawn_when_an_equal_weight_goes_to_another_stock(project, messages):
    with_book(project, "ticker,weight\nS01,0.5\nS02,0.5\n")
    prices = project.market.prices
    prices.loc["2020-09-21":, "S01"] *= 0.8
    project.write(prices=prices)
    project.run("--end", "2020-09-21")
    (project.folder / "book.csv").write_text("ticker,weight\nS09,0.5\nS02,0.5\n")
    project.run(*TODAY)
    sent = "\n".join(messages())
    assert ("On 2020-09-21 portfolio book lost" in sent, "Withdrawn" in sent) == (True, False)
