"""Prices that a vendor lacks or has wrong at first, and mends on a later evening."""

from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from sector_xi import load_index
from tests.support.projects import assert_same_index, cli
from tests.support.servers import MockServer

pytestmark = pytest.mark.without_page

DAYS = ["2020-09-01", "2020-09-02", "2020-09-03", "2020-09-04", "2020-09-08"]
TICKERS = ["S01", "S02", "S03"]


@contextmanager
def serving(world, days, tickers=None, times=np.nan):
    """For a while, the vendor's prices on these days are null, or wrong by a factor."""
    true = world.prices
    world.prices = true.copy()
    world.prices.loc[days, tickers or true.columns] *= times
    yield
    world.prices = true


def assert_undisturbed(world, service, null_days=()):
    with serving(world, list(null_days)):
        found = world.download(service)
    pd.testing.assert_frame_equal(
        found,
        world.true_returns(),
        atol=1e-12,
        rtol=0,
        check_freq=False,
        check_names=False,
        check_index_type=False,
    )
    assert world.findings == []


def held(world):
    found = [one for one in world.findings if one.action == "held_back"]
    return [f"{one.date:%F} to {one.end:%F}" for one in found]


@pytest.mark.parametrize("service", ["yahoo", "tiingo"])
class TestEachVendor:
    def test_a_null_for_yesterday_every_evening_costs_no_day(self, world, service):
        world.download(service)
        for yesterday, today in pairwise(DAYS):
            world.evening(today)
            world.prices["S01"] *= 0.5
            assert_undisturbed(world, service, null_days=[yesterday])

    def test_a_day_never_served_is_held_and_asked_for_in_every_run(self, world, service):
        world.download(service)
        with serving(world, [DAYS[1]]):
            for today in [DAYS[1], DAYS[2], DAYS[2], DAYS[3]]:
                world.evening(today)
                returns = world.download(service)
                assert held(world) == [f"{DAYS[1]} to {today}"]
                assert sorted(world.asked_for) == TICKERS
                assert returns[DAYS[1] : DAYS[2]].empty
        assert_undisturbed(world, service)
        world.asked = []
        world.download(service)
        assert world.asked == []

    @pytest.mark.parametrize("times", [0.99, 100], ids=["midday", "wrong"])
    def test_a_last_price_that_is_mended_the_next_night(self, world, service, times):
        with serving(world, [DAYS[0]], times=times):
            world.download(service)
        world.evening(DAYS[1])
        assert_undisturbed(world, service)

    def test_a_history_of_a_few_days_is_completed(self, world, service):
        with serving(world, slice(None, "2020-08-26"), ["S02"]):
            for today in DAYS[:2]:
                world.evening(today)
                assert world.download(service)["S02"].count() < 6
        assert_undisturbed(world, service)


def test_a_first_download_on_an_evening_with_a_null_catches_up(world):
    with serving(world, ["2020-08-31"]):
        world.download("yahoo")
    assert held(world) == ["2020-08-31 to 2020-09-01"]
    world.evening(DAYS[1])
    assert_undisturbed(world, "yahoo", null_days=[DAYS[0]])


def test_the_last_price_of_a_stock_that_leaves_is_mended(world):
    ends = {"S01": DAYS[0]}
    with serving(world, [DAYS[0]], ["S01"], times=2):
        world.download("tiingo", ends=ends)
    world.evening(DAYS[1])
    mended = world.download("tiingo", ends=ends).loc[DAYS[0], "S01"]
    assert mended == pytest.approx(world.true_returns().loc[DAYS[0], "S01"])
    world.evening(DAYS[4])
    world.download("tiingo", ends=ends)
    assert sorted(world.asked_for) == ["S02", "S03"]


def test_a_gap_is_filled_months_later(world):
    with serving(world, ["2020-05-05"], ["S01"]):
        for today in ["2020-05-06", "2020-06-15", "2020-08-03"]:
            world.evening(today)
            assert world.download("tiingo")["S01"].isna().sum() == 2
            assert world.findings == []
    world.evening(DAYS[0])
    assert_undisturbed(world, "tiingo")


def test_a_wrong_price_that_is_withdrawn_for_weeks_is_mended(world):
    world.evening("2020-07-01")
    with serving(world, ["2020-07-01"], ["S01"], times=2):
        world.download("tiingo")
    with serving(world, ["2020-07-01"], ["S01"]):
        for today in ["2020-07-02", "2020-07-31", "2020-08-31"]:
            world.evening(today)
            world.download("tiingo")
    world.evening(DAYS[0])
    assert_undisturbed(world, "tiingo")


def test_an_update_of_only_a_few_days_after_a_long_break_is_completed(world):
    world.evening("2020-06-01")
    world.download("tiingo")
    world.evening(DAYS[0])
    with serving(world, slice(None, "2020-08-26"), ["S01"]):
        world.download("tiingo")
    world.evening(DAYS[1])
    assert_undisturbed(world, "tiingo")


def test_young_and_halted_stocks_draw_no_warning_and_no_extra_request(world):
    world.prices.loc[:"2020-03-02", "S01"] = np.nan
    world.prices.loc["2020-05-04":"2020-05-08", "S02"] = np.nan
    first = world.download("tiingo")
    # Asking for an old gap must not let in what the vendor has wrong around it tonight.
    world.prices.loc["2020-06-01", ["S01", "S02"]] *= 100
    for today in DAYS[1:]:
        world.evening(today)
        for _ in range(2):
            returns = world.download("tiingo")
            assert world.findings == []
        assert sorted(world.asked_for) == TICKERS
    assert returns[: DAYS[0]].equals(first)


def test_a_day_that_never_comes_is_held_for_two_weeks(world):
    with serving(world, ["2020-08-12"]):
        world.evening("2020-08-26")
        world.download("tiingo")
        assert held(world) == ["2020-08-12 to 2020-08-26"]
        world.evening("2020-08-27")
        world.download("tiingo")
        assert held(world) == []


def test_an_outage_neither_starts_nor_ends_a_hold(world):
    world.download("tiingo")
    world.evening(DAYS[1])
    world.quota = 0
    world.download("tiingo", allow_gaps=True)
    assert held(world) == []
    world.evening(DAYS[2])
    world.quota = 3
    with serving(world, [DAYS[1]]):
        world.download("tiingo")
    world.evening(DAYS[3])
    world.quota = 0
    world.download("tiingo", allow_gaps=True)
    assert held(world) == [f"{DAYS[1]} to {DAYS[3]}"]


class TestRuns:
    @pytest.fixture(autouse=True)
    def _quick_vendor(self, world):
        world.overrides.append("data.prices=tiingo")

    def undisturbed_index(self, world):
        assert world.run("-w", "undisturbed").code == 0
        return load_index("undisturbed")

    @pytest.mark.long
    def test_no_heartbeat_and_no_good_status_while_a_session_is_missing(self, world, monkeypatch):
        with MockServer() as monitor:
            monkeypatch.setenv("SECTOR_XI_HEARTBEAT", monitor.url)
            assert world.run().code == 0
            with serving(world, [DAYS[1]]):
                for today in [DAYS[2], DAYS[3], DAYS[3]]:
                    world.evening(today)
                    result = world.run()
                    assert f"the index lacks {DAYS[1]}, {DAYS[2]}" in result.err
                    assert (result.code, cli("status").code) == (0, 1)
            assert len(monitor.requests) == 1
            assert world.run().code == 0
            assert (cli("status").code, len(monitor.requests)) == (0, 2)
            assert_same_index(load_index(), self.undisturbed_index(world))

    @pytest.mark.long
    def test_a_stock_whose_history_comes_late_joins_the_index(self, world):
        with serving(world, slice(None, "2020-08-26"), ["S02"]):
            assert world.run().code == 0
        assert load_index()["n_stocks"].max() == 17
        world.evening(DAYS[1])
        advice = world.run().err.split("--restate-from ")[1][:10]
        assert load_index()["n_stocks"].max() == 18
        assert world.run("--restate-from", advice).code == 0
        assert_same_index(load_index(), self.undisturbed_index(world))

    def test_nothing_becomes_final_while_many_histories_are_short(self, world):
        with serving(world, slice(None, "2020-08-26"), TICKERS):
            result = world.run()
        assert result.code == 1
        assert "(S01, S02, S03): it has none, or only the last few days" in result.err
        assert world.run().code == 0
        assert set(load_index().query("sector == 'Market'")["n_stocks"]) == {18}

    @pytest.mark.long
    @pytest.mark.parametrize(("tickers", "times"), [(["S01"], 1.3), (None, 0.995)])
    def test_the_index_takes_a_mended_price(self, world, tickers, times):
        world.run()
        world.evening(DAYS[1])
        with serving(world, [DAYS[1]], tickers, times):
            world.run()
        world.evening(DAYS[2])
        assert world.run().code == 0
        assert_same_index(load_index(), self.undisturbed_index(world))
