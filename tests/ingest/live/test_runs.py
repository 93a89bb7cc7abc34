"""The live path, through the command line."""

import pandas as pd
import pytest

from rehearsals.live import Rehearsal
from sector_xi import load_index
from sector_xi.ingest.delivery import STYLE_ETFS
from sector_xi.store.workspace import Workspace
from tests.support import yahoo
from tests.support.live import TOKEN
from tests.support.projects import cli
from tests.support.real import needs_real_data
from tests.support.servers import free_port

pytestmark = pytest.mark.without_page


def market_rows():
    return load_index().query("sector == 'Market'").set_index("date")


def test_init_then_run_needs_no_file_and_no_key(world, monkeypatch):
    monkeypatch.delenv("TIINGO_API_KEY")
    assert cli("init").code == 0
    result = world.run("--debug")
    assert result.code == 0, result.err
    last = load_index().groupby("status")["date"].max().astype(str).to_dict()
    assert last == {"final": "2020-07-31", "provisional": "2020-09-01"}
    assert cli("status").code == 0
    world.evening("2020-09-09")
    assert "stale" in cli("status").err
    assert "5 new days" in world.run().out
    assert cli("status").code == 0


def test_without_a_network_it_names_the_source_and_the_ways_forward(world):
    result = world.run("--set", f"download.constituents_url=http://127.0.0.1:{free_port()}/")
    assert result.code == 1
    assert all(
        words in result.err for words in ("constituents list", "--sectors", "sector-xi demo")
    )
    assert sum(world.slept) < 10


def test_an_unfinished_day_in_a_file_does_not_count(world, project):
    world.now = "2020-09-22 15:00"
    project.write(factors=project.market.factors[:"2020-07-31"])
    project.run("--set", "data.calendar=XNYS")
    assert project.index["date"].max() == pd.Timestamp("2020-09-21")


def test_a_first_download_that_lost_stocks_is_published_only_on_request(world):
    world.fail(["S02", "S03"], yahoo.SERVER_ERROR)
    for _ in range(2):
        result = world.run()
        assert result.code == 1
        assert "(S02, S03): HTTP status 500" in result.err
        assert Workspace(".").current() is None
    assert world.run("--accept").code == 0
    assert market_rows()["n_stocks"].max() == 16


@pytest.mark.long
def test_the_etfs_are_optional_and_are_used_once_they_arrive(world):
    world.quota = 18
    result = world.run("--proxies", "yahoo")
    assert result.code == 0, result.err
    assert f"style ETFs {', '.join(STYLE_ETFS)} are not up to date" in result.err
    without = market_rows()["level"]
    world.quota, world.asked = 6, []
    assert "ETFs" not in world.run("--proxies", "yahoo").err
    changed = market_rows()["level"] != without
    assert changed["2020-08-01":].all()
    assert not changed[:"2020-07-31"].any()


@pytest.mark.long
def test_new_members_and_renames_do_not_disturb_the_past(world):
    world.ciks = dict.fromkeys(["S01", "NEW"], ("42", "First Corp"))
    newcomer, world.sectors = world.sectors["S18"], world.sectors.drop("S18")
    world.run()
    world.sectors["S18"], world.now = newcomer, "2020-09-02 15:00"
    world.fail(["S18"], yahoo.SERVER_ERROR)
    assert world.run().code == 0
    world.replies.clear()
    # The vendor drops the old name, and has no past under the new one to recognise it by.
    world.sectors = world.sectors.rename({"S01": "NEW"})
    world.prices["NEW"] = world.prices.pop("S01")["2020-09-01":]
    world.evening("2020-09-03")
    result = world.run()
    assert "S01 is NEW from 2020-09-04" in result.err
    assert "CIK" in result.err
    assert "Warning" not in result.err
    assert market_rows()["n_stocks"].tolist()[-3:] == [17, 18, 18]


@pytest.mark.long
def test_the_day_after_an_unknown_closure_comes_with_the_factors(world):
    world.prices = world.prices.drop(pd.Timestamp("2020-08-12"))
    assert "2020-08-12" in world.run().err
    assert pd.Timestamp("2020-08-13") not in market_rows().index
    world.factors = world.all_factors.drop(pd.Timestamp("2020-08-12"))[:"2020-08-31"]
    assert world.run().code == 0
    assert market_rows().loc["2020-08-13", ["status", "n_stocks"]].tolist() == ["final", 18]


@pytest.mark.parametrize(("token", "code"), [(TOKEN, 0), (f"wrong-{TOKEN}", 1), (f"a\n{TOKEN}", 2)])
def test_token_appears_nowhere(world, server, tmp_path, monkeypatch, caplog, token, code):
    monkeypatch.setenv("TIINGO_API_KEY", token)
    caplog.set_level("DEBUG")
    result = world.run("--debug", "--prices", "tiingo")
    assert result.code == code
    queries = [request.query for request in server.requests]
    assert TOKEN not in result.out + result.err + caplog.text + str(queries)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [path for path in files if TOKEN.encode() in path.read_bytes()]


@needs_real_data
@pytest.mark.long
def test_a_few_evenings_of_the_live_rehearsal(tmp_path):
    rehearsal = Rehearsal(tmp_path, "2023-05-16", "2023-05-19", stocks=44, seed=0)
    rehearsal.play()
    assert rehearsal.broken == []
    expected = {"first downloads stopped": 1, "renames followed": 1, "uneventful evenings": 1}
    assert {name: rehearsal.counts[name] for name in expected} == expected
