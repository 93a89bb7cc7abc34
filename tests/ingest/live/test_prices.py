"""The price vendors and their cache."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from sector_xi.errors import SourceError
from sector_xi.ingest.live import integrity, migration, ticker_file, vendors
from sector_xi.ingest.live.cache_files import UNREADABLE
from sector_xi.ingest.live.wanted import OPEN_END, spells_to_download
from sector_xi.market.universe import Universe
from tests.support import yahoo
from tests.support.servers import Reply

TICKERS = [f"S{number:02}" for number in range(1, 13)]
EVENINGS = ["2020-09-02", "2020-09-03", "2020-09-04", "2020-09-08", "2020-09-09"]


def assert_true_returns(found, world):
    expected = world.true_returns(found.columns)
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("now", "last"),
    [
        ("2020-09-01 19:00", "2020-08-31"),
        ("2020-09-01 20:30", "2020-09-01"),
        ("2020-09-07 23:00", "2020-09-04"),
        ("2019-11-29 18:30", "2019-11-29"),
    ],
)
def test_only_finished_sessions_count(world, now, last):
    world.now = now
    assert world.download("yahoo").index[-1] == pd.Timestamp(last)


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "Asia/Tokyo", "America/Los_Angeles"])
def test_yahoo_gives_the_days_asked_for_in_any_zone(world, monkeypatch, zone):
    monkeypatch.setattr(yahoo, "ZONE", zone)

    def bars_that_open_within(ticker, start, end):
        opens = (world.prices.index + pd.Timedelta(hours=9.5)).tz_localize(zone).tz_convert(None)
        return yahoo.chart(ticker, world.prices[ticker][(opens >= start) & (opens < end)])

    first, last = pd.to_datetime(["2020-08-18", "2020-08-20"])
    with (
        yahoo.standing_in(bars_that_open_within),
        vendors.connect("yahoo", world.settings.download) as fetch,
    ):
        assert fetch("S01", first, last).to_dict() == world.prices["S01"][first:last].to_dict()


@pytest.mark.parametrize("service", ["yahoo", "tiingo"])
class TestEachVendor:
    @pytest.mark.parametrize("adjustment", [0.25, 0.98], ids=["split", "dividend"])
    def test_rescaled_history_makes_no_false_return(self, world, service, adjustment):
        world.download(service)
        world.prices["S01"] *= adjustment
        world.evening("2020-09-03")
        assert_true_returns(world.download(service), world)
        assert {start for _, start in world.asked} == {"2020-08-18"}

    def test_up_to_date_cache_asks_nothing_and_requests_are_paced(self, world, service):
        first = world.download(service)
        pd.testing.assert_frame_equal(world.download(service), first)
        assert (len(world.asked), sum(world.slept), world.findings) == (3, 0.5, [])

    def test_missing_bar_is_a_gap(self, world, service):
        world.prices.loc["2020-03-03", "S01"] = np.nan
        returns = world.download(service)["S01"]
        assert list(returns.index[returns.isna()].astype(str)) == ["2020-03-03", "2020-03-04"]

    def test_a_repair_is_taken_and_a_lost_bar_is_kept(self, world, service):
        world.download(service)
        world.evening("2020-09-02")
        world.prices.loc["2020-08-27", "S01"] *= 1.1
        expected = world.true_returns()
        world.prices.loc["2020-08-27", "S02"] = np.nan
        np.testing.assert_allclose(world.download(service), expected, atol=1e-12)

    def test_empty_reply_keeps_the_cache(self, world, service):
        before = world.download(service)["S01"]
        world.evening("2020-09-03")
        empty = yahoo.chart("S01", world.prices["S01"][:0]) if service == "yahoo" else Reply(b"[]")
        world.replies["S01"] = [empty]
        assert world.download(service)["S01"].dropna().equals(before)
        assert world.warnings == [
            f"{service} has no new prices for S01. Its last is of 2020-09-01."
        ]

    def test_interrupted_first_download_resumes(self, world, service):
        world.quota = 1
        with pytest.raises(SourceError, match=f"from {service} for 2 of 3 tickers.*resumes"):
            world.download(service)
        world.quota, world.asked = 2, []
        assert_true_returns(world.download(service), world)
        assert world.asked_for == ["S02", "S03"]


@pytest.mark.parametrize("failure", yahoo.FAILURES)
def test_no_failure_of_yahoo_passes_for_an_unknown_ticker(world, failure):
    world.fail(["S02"], yahoo.FAILURES[failure])
    with pytest.raises(SourceError, match=r"1 of 2 tickers \(S02\)"):
        world.download("yahoo", ["S01", "S02"])


def test_a_retry_reaches_yahoo_again(world):
    world.replies["S01"] = [yahoo.SERVER_ERROR] * 2
    assert_true_returns(world.download("yahoo"), world)
    assert world.findings == []


@pytest.mark.parametrize(
    "reply",
    [yahoo.NOT_FOUND, yahoo.chart_error(400, "Bad Request", "Data doesn't exist for startDate")],
)
def test_a_ticker_that_yahoo_says_it_lacks_is_listed(world, reply):
    world.fail(["S02"], reply)
    assert list(world.download("yahoo")) == ["S01", "S03"]
    assert world.warnings == ["yahoo has no new prices for S02."]


@pytest.mark.parametrize(
    ("failing", "reply"),
    [
        (TICKERS[:1], yahoo.RATE_LIMIT),
        (TICKERS[:2], yahoo.SERVER_ERROR),
        (TICKERS[:6], yahoo.RATE_LIMIT),
    ],
)
def test_failing_tickers_are_named_and_starve_no_other(world, failing, reply):
    world.download("yahoo", TICKERS[:9])
    world.fail(failing, reply)
    messages = set()
    for day in EVENINGS[:2]:
        world.evening(day)
        today = world.download("yahoo", TICKERS[:9], allow_gaps=True).loc[day]
        assert list(today.index[today.isna()]) == failing
        messages |= set(world.warnings)
    [message] = messages
    assert f"{', '.join(failing)} failed" in message
    world.replies.clear()
    assert_true_returns(world.download("yahoo", TICKERS[:9], allow_gaps=True), world)


def test_a_long_retry_after_is_obeyed_and_its_ticker_then_goes_last(world):
    world.download("tiingo")
    world.fail(["S01"], Reply(status=429, headers=[("Retry-After", "3600")]))
    for day, asked in zip(EVENINGS, [[], ["S02", "S03"], ["S02", "S03"]], strict=False):
        world.evening(day)
        world.download("tiingo", allow_gaps=True)
        assert world.asked_for == asked


def test_under_a_nightly_quota_every_ticker_gets_its_turn(world):
    world.download("tiingo", TICKERS)
    world.quota = 7
    for day in EVENINGS[:4]:
        world.evening(day)
        returns = world.download("tiingo", TICKERS, allow_gaps=True)
    assert returns.loc[EVENINGS[0]].notna().all()


def test_a_vendor_that_is_down_is_not_asked_for_every_ticker(world, server):
    world.fail(TICKERS, Reply(status=503))
    with pytest.raises(SourceError, match=r"12 of 12 tickers.*HTTP status 503"):
        world.download("tiingo", TICKERS)
    assert len(server.requests) == 2 * 3 + 3


def test_a_first_download_waits_three_evenings_for_a_few_tickers(world):
    world.fail(["S02"], Reply(status=500))
    for day in [EVENINGS[0]] * 3 + [EVENINGS[1]]:
        world.evening(day)
        with pytest.raises(SourceError, match="running again resumes"):
            world.download("tiingo", TICKERS[:4])
    world.evening(EVENINGS[2])
    assert list(world.download("tiingo", TICKERS[:4])) == ["S01", "S03", "S04"]
    assert "S02 failed" in world.warnings[0]


def test_former_members_block_nothing_and_are_not_asked_for_for_ever(world):
    ancient = {f"OLD{number}": "2015-06-30" for number in range(5)}
    delisted = {f"GONE{number}": "2019-06-28" for number in range(5)}
    ends = ancient | delisted | {"S02": "2019-12-31", "S03": "2020-09-02"}
    world.download("tiingo", ["S01", *ends], ends)
    assert sorted(world.asked_for) == [*delisted, "S01", "S02", "S03"]
    del world.prices["S03"]
    asked = []
    for day in EVENINGS:
        assert world.warnings == []
        world.evening(day)
        returns = world.download("tiingo", ["S01", *ends], ends)
        asked.append(sorted(world.asked_for))
    assert asked == [["S01", "S03"]] * 4 + [["S01"]]
    assert returns["S03"].last_valid_index() == pd.Timestamp("2020-09-01")


def test_the_membership_and_renames_say_what_to_download():
    def table(rows):
        frame = pd.DataFrame(rows, columns=["ticker", "start", "end"])
        return frame.astype(dict.fromkeys(["start", "end"], "datetime64[ns]"))

    sectors = table([(ticker, None, None) for ticker in ("FB", "LEFT", "NEVER")])
    membership = table([("FB", "2013-12-23", None), ("LEFT", "2001-01-02", "2010-05-03")])
    renames = pd.DataFrame({"old": ["FB"], "new": ["META"], "date": pd.to_datetime(["2022-06-09"])})
    spells = spells_to_download(Universe(sectors, membership), renames)
    assert spells.to_csv(index=False, header=False).split() == [
        "FB,,2022-06-08",
        "LEFT,,2010-05-03",
        f"META,2022-06-09,{OPEN_END:%F}",
    ]


class TestTradingDays:
    day = pd.Timestamp("2020-08-12")

    def test_a_closure_that_the_factors_show_costs_no_return(self, world):
        world.prices = world.prices.drop(self.day)
        world.evening("2020-08-13")
        assert world.download("yahoo").index[-1] == pd.Timestamp("2020-08-11")
        [held] = world.findings
        assert "lacks 2020-08-12, 2020-08-13" in held.message
        assert "If the market was closed" in held.message
        official = world.all_factors.index.drop(self.day)
        assert_true_returns(world.download("yahoo", factor_days=official), world)
        assert world.findings == []

    def test_a_day_that_the_vendor_lost_makes_no_return_over_two_days(self, world):
        world.prices = world.prices.drop(self.day)
        returns = world.download("yahoo", factor_days=world.all_factors.index)
        assert returns["2020-08-12":"2020-08-13"].empty

    def test_a_day_that_only_the_factors_lack_stays(self, world):
        official = world.all_factors.index.drop(self.day)
        assert_true_returns(world.download("yahoo", factor_days=official), world)

    def test_a_price_on_a_holiday_is_passed_over(self, world):
        expected = world.true_returns()
        world.prices.loc[pd.Timestamp("2020-07-03")] = 55.0
        world.prices = world.prices.sort_index()
        np.testing.assert_allclose(world.download("tiingo"), expected, atol=1e-12)

    def test_without_a_calendar_the_other_stocks_show_a_gap(self, world):
        world.overrides.append("data.calendar=none")
        world.prices.loc[self.day, "S01"] = np.nan
        expected = world.true_returns()[:-1]
        np.testing.assert_allclose(world.download("tiingo"), expected, atol=1e-12)


class TestCacheFiles:
    @pytest.mark.parametrize("exchange", ["XNYS", "none"])
    def test_files_of_the_first_release_are_migrated_and_extended(self, world, exchange):
        world.overrides.append(f"data.calendar={exchange}")
        # A closure that only the factors show, and a price that S01 lacks.
        world.prices = world.prices.drop(pd.Timestamp("2020-02-12"))
        world.prices.loc["2020-03-03", "S01"] = np.nan
        (world.cache / "yahoo").mkdir(parents=True)
        for ticker, returns in world.true_returns().items():
            frame = returns.dropna().rename_axis("date").to_frame("return")
            frame.attrs["asked_from"] = "2019-01-02"
            frame.to_parquet(world.cache / f"yahoo/{ticker}.parquet")
        assert integrity.damaged_files(world.cache) == {}
        world.evening("2020-09-03")
        found = world.download("yahoo", factor_days=world.prices.index)
        np.testing.assert_allclose(found, world.true_returns()[: found.index[-1]], atol=1e-12)
        assert found.index[-1] >= pd.Timestamp("2020-09-02")
        assert (dict(world.asked)["S02"], world.findings) == ("2020-08-18", [])
        migrated = pd.read_parquet(world.cache / "yahoo/S02.parquet")
        assert list(migrated["since"]) == list(world.prices.index[: len(migrated)].date)

    def test_a_file_that_lacks_its_early_days_is_migrated_once_and_outlasts_a_full_disk(
        self, world, monkeypatch
    ):
        expected = world.download("tiingo")
        path = world.cache / "tiingo/S01.parquet"
        content, cached = path.read_bytes(), ticker_file.read(path)
        cached.since[:100] = "NaT"
        ticker_file.write(path, cached)
        with monkeypatch.context() as full_disk:
            full_disk.setattr("sector_xi.atomic.write_bytes", Mock(side_effect=OSError("full")))
            with pytest.raises(OSError, match="full"):
                world.download("tiingo")
        assert world.download("tiingo").equals(expected)
        assert (path.read_bytes(), len(world.asked), world.findings) == (content, 3, [])

    def test_no_flipped_bit_changes_a_return_unnoticed(self, world):
        world.overrides.append("download.start=2020-08-24")
        world.download("tiingo")
        path = world.cache / "tiingo/S01.parquet"
        content, checksum, noticed = path.read_bytes(), ticker_file.read(path).checksum(), 0
        for position, byte in enumerate(content):
            flipped = bytes([byte ^ 1 << position % 8])
            path.write_bytes(content[:position] + flipped + content[position + 1 :])
            try:
                assert migration.read_any_format(path).checksum() == checksum
            except UNREADABLE:
                noticed += 1
        assert noticed > 100

    @pytest.mark.parametrize("name", ["S01.parquet", "requests.json"])
    @pytest.mark.parametrize("kept", [0, 60])
    def test_a_damaged_file_is_named_once_and_replaced(self, world, name, kept):
        world.download("tiingo")
        path = world.cache / "tiingo" / name
        path.write_bytes(path.read_bytes()[:kept])
        assert list(integrity.damaged_files(world.cache)) == [path]
        assert_true_returns(world.download("tiingo"), world)
        assert f"tiingo/{name} is damaged" in world.warnings[0]
        world.download("tiingo")
        assert (world.findings, integrity.damaged_files(world.cache)) == ([], {})
