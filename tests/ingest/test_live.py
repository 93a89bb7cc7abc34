import io
import json
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yfinance
from yfinance.exceptions import YFPricesMissingError, YFRateLimitError

from sector_xi import load_index
from sector_xi.config import load_settings
from sector_xi.errors import SourceError
from sector_xi.ingest import calendar, read_sectors
from sector_xi.ingest.inputs import STYLE_ETFS
from sector_xi.ingest.live.constituents import update_constituents
from sector_xi.ingest.live.french import download_factors
from sector_xi.ingest.live.price_cache import download_returns
from tests.support.projects import cli
from tests.support.servers import Reply, free_port

TOKEN = "made-up-token-for-tests"


def french_zip(factors):
    table = (100 * factors).rename_axis(None).to_csv(date_format="%Y%m%d", float_format="%8.4f")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("Factors.CSV", f"Made from the 202007 CRSP database.\n\n{table}")
    return content.getvalue()


@pytest.fixture
def world(server, market, monkeypatch):
    """The services on loopback, yfinance at its boundary, and the clock."""
    days = calendar.sessions("XNYS", market.prices.index[0], market.prices.index[-1])
    prices = market.prices.loc[days]
    noise = np.random.default_rng(0).normal(1, 0.001, (len(days), 6))
    prices[list(STYLE_ETFS)] = prices.iloc[:, 6:12].to_numpy() * noise
    world = SimpleNamespace(
        prices=prices, sectors=market.sectors.copy(), replies={}, asked=[], slept=[]
    )
    world.now, world.factors = "2020-09-01 23:00", market.factors.loc[days[1:]][:"2020-07-31"]
    world.overrides = [
        f"download.{name}_url={server.url}/{name}" for name in ("french", "constituents", "tiingo")
    ]
    world.overrides += ["download.start=2019-01-02", "download.pause=0.25", "report.bootstrap=50"]

    def answer(request):
        name = request.path.split("/")[-2 if request.path.endswith("prices") else 1]
        if world.replies.get(name):
            return world.replies[name].pop(0)
        if name == "french":
            return Reply(french_zip(world.factors))
        if name == "constituents":
            return Reply(
                world.sectors.to_csv(index_label="Symbol", header=["GICS Sector"]).encode()
            )
        if request.headers["Authorization"] != f"Token {TOKEN}":
            return Reply(f"Invalid: {request.headers['Authorization']}".encode(), 401)
        world.asked.append((name, request.query["startDate"]))
        bars = world.prices[name][request.query["startDate"] : request.query["endDate"]].dropna()
        rows = [
            {"date": f"{day:%F}T00:00:00.000Z", "close": 1, "adjClose": p}
            for day, p in bars.items()
        ]
        return Reply(json.dumps(rows).encode())

    def history(self, start, end, auto_adjust, **_):
        assert auto_adjust
        assert not yfinance.config.debug.hide_exceptions
        if world.replies.get(self.ticker):
            raise world.replies[self.ticker].pop(0)
        world.asked.append((self.ticker, start))
        # Like Yahoo, it sends the unfinished bar of the day after.
        return (
            world.prices[self.ticker][start:end].tz_localize("America/New_York").to_frame("Close")
        )

    server.answer = answer
    monkeypatch.setattr(yfinance.Ticker, "history", history)
    monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp(world.now, tz="UTC"))
    monkeypatch.setattr("time.sleep", world.slept.append)
    monkeypatch.setenv("TIINGO_API_KEY", TOKEN)
    world.settings = load_settings(None, world.overrides)
    world.flags = [word for override in world.overrides for word in ("--set", override)]
    return world


def download(world, tmp_path, service, tickers=("S01", "S02", "S03")):
    spells = pd.DataFrame({"ticker": tickers, "end": pd.NaT})
    return download_returns(service, spells, tmp_path, world.settings, [])


def test_init_then_run_needs_no_file_and_no_key(world, monkeypatch):
    monkeypatch.delenv("TIINGO_API_KEY")
    assert cli("init").code == 0
    result = cli("run", "--direct", "--debug", *world.flags)
    assert result.code == 0, result.err
    last = load_index().groupby("status")["date"].max().astype(str).to_dict()
    assert last == {"final": "2020-07-31", "provisional": "2020-09-01"}
    assert cli("status").code == 0
    world.now = "2020-09-09 23:00"
    assert "stale" in cli("status").err
    assert "5 new days" in cli("run", "--direct", *world.flags).out
    assert cli("status").code == 0


def test_without_a_network_it_names_the_source_and_the_ways_forward(world):
    result = cli(
        "run", "--direct", "--set", f"download.constituents_url=http://127.0.0.1:{free_port()}/"
    )
    assert result.code == 1
    assert all(
        words in result.err for words in ("constituents list", "--sectors", "sector-xi demo")
    )
    assert sum(world.slept) < 10


@pytest.mark.parametrize(
    ("now", "last"),
    [
        ("2020-09-01 19:00", "2020-08-31"),
        ("2020-09-01 20:30", "2020-09-01"),
        ("2020-09-07 23:00", "2020-09-04"),
        ("2019-11-29 18:30", "2019-11-29"),
    ],
)
def test_only_finished_sessions_count(world, tmp_path, now, last):
    world.now = now
    assert download(world, tmp_path, "yahoo").index[-1] == pd.Timestamp(last)


def test_an_unfinished_day_in_a_file_does_not_count(world, project):
    world.now = "2020-09-22 15:00"
    project.write(factors=project.market.factors[:"2020-07-31"])
    project.run("--set", "data.calendar=XNYS")
    assert project.index["date"].max() == pd.Timestamp("2020-09-21")


@pytest.mark.parametrize("service", ["yahoo", "tiingo"])
class TestPrices:
    @pytest.mark.parametrize("adjustment", [0.25, 0.98], ids=["split", "dividend"])
    def test_rescaled_history_makes_no_false_return(self, world, tmp_path, service, adjustment):
        expected = world.prices.pct_change().loc[:"2020-09-03", ["S01", "S02", "S03"]].dropna()
        download(world, tmp_path, service)
        world.prices["S01"] *= adjustment
        world.now, world.asked[:] = "2020-09-03 23:00", []
        np.testing.assert_allclose(download(world, tmp_path, service), expected, atol=1e-12)
        assert {start for _, start in world.asked} == {"2020-08-18"}

    def test_up_to_date_cache_asks_nothing_and_requests_are_paced(self, world, tmp_path, service):
        first = download(world, tmp_path, service)
        pd.testing.assert_frame_equal(download(world, tmp_path, service), first, check_freq=False)
        assert (len(world.asked), sum(world.slept)) == (3, 0.5)

    def test_missing_bar_is_a_gap(self, world, tmp_path, service):
        world.prices.loc["2020-03-03", "S01"] = np.nan
        returns = download(world, tmp_path, service)["S01"]
        assert list(returns.index[returns.isna()].astype(str)) == ["2020-03-03", "2020-03-04"]

    def test_interrupted_first_download_resumes(self, world, tmp_path, service):
        limit = (
            YFRateLimitError()
            if service == "yahoo"
            else Reply(status=429, headers=[("Retry-After", "3600")])
        )
        world.replies["S02"] = [limit] * 3
        with pytest.raises(SourceError, match=f"from {service} for 2 of 3 tickers.*resumes"):
            download(world, tmp_path, service)
        world.replies.clear()
        assert download(world, tmp_path, service).shape[1] == 3
        assert [ticker for ticker, _ in world.asked] == ["S01", "S02", "S03"]

    def test_empty_reply_keeps_the_cache(self, world, tmp_path, service):
        before = download(world, tmp_path, service)["S01"]
        world.now = "2020-09-03 23:00"
        world.replies["S01"] = [
            YFPricesMissingError("S01", "") if service == "yahoo" else Reply(b"[]")
        ]
        assert download(world, tmp_path, service)["S01"].dropna().equals(before)


def test_yahoo_retries_a_lost_connection_and_lists_an_unreadable_ticker(world):
    world.replies |= {"S01": [ConnectionError()], "S02": [KeyError("chart")]}
    result = cli("run", "--direct", *world.flags)
    assert (result.code, "yahoo has no new prices for S02." in result.err) == (0, True)
    assert load_index()["n_stocks"].max() == 17


def test_one_ticker_that_keeps_failing_stops_only_the_first_run(world):
    world.replies["S02"] = [ConnectionError()] * 20
    assert "running again resumes" in cli("run", "--direct", *world.flags).err
    result = cli("run", "--direct", *world.flags)
    assert result.code == 0
    assert "update from yahoo is incomplete" in result.err
    assert "with a sector and no prices: S02" in result.err


def test_retry_after_is_honoured(world, tmp_path):
    world.replies["french"] = [
        Reply(status=503, headers=[("Retry-After", "17")]),
        Reply(status=500),
    ]
    [path] = download_factors("ff3", tmp_path, world.settings.download, [])
    assert world.slept == [17, 4]
    assert path.exists()


@pytest.mark.parametrize("fault", ["html", "cut zip", "cut transfer", "empty", "401", "older"])
def test_bad_reply_never_replaces_cached_factors(world, tmp_path, fault):
    [path] = download_factors("ff3", tmp_path, world.settings.download, [])
    good, findings = path.read_bytes(), []
    world.replies["french"] = 3 * [
        {
            "html": Reply(b"<html>Maintenance</html>"),
            "cut zip": Reply(good[:500]),
            "cut transfer": Reply(good[:500], headers=[("Content-Length", len(good))]),
            "empty": Reply(),
            "401": Reply(status=401),
            "older": Reply(french_zip(world.factors[:-30])),
        }[fault]
    ]
    download_factors("ff3", tmp_path, world.settings.download, findings)
    assert path.read_bytes() == good
    assert "Using the cached copy" in findings[0].message


def test_constituent_changes_are_dated_and_sub_industries_refused(world, tmp_path):
    update_constituents(tmp_path, world.settings, [])
    world.sectors = world.sectors.rename({"S02": "NEW"})
    world.sectors["S01"] = "Utilities"
    history = read_sectors(update_constituents(tmp_path, world.settings, []))
    assert history.dropna(subset=["start", "end"], how="all").to_csv(
        index=False, header=False
    ).split() == [
        "S01,Energy,,2020-09-01",
        "S02,Energy,,2020-09-01",
        "S01,Utilities,2020-09-02,",
        "NEW,Energy,2020-09-02,",
    ]
    world.sectors[:], findings = "Regional Banks", []
    assert read_sectors(update_constituents(tmp_path, world.settings, findings)).equals(history)
    assert "not GICS sectors" in findings[0].message


def test_a_new_member_does_not_disturb_the_past(world):
    newcomer, world.sectors = world.sectors["S18"], world.sectors.drop("S18")
    cli("run", "--direct", *world.flags)
    world.sectors["S18"], world.now = newcomer, "2020-09-02 15:00"
    cli("run", "--direct", *world.flags)
    world.now = "2020-09-02 23:00"
    assert "changed from" not in cli("run", "--direct", *world.flags).err
    assert load_index().query("sector == 'Market'")["n_stocks"].tolist()[-2:] == [17, 18]


@pytest.mark.parametrize(("token", "code"), [(TOKEN, 0), (f"wrong-{TOKEN}", 1), (f"a\n{TOKEN}", 2)])
def test_token_appears_nowhere(world, server, tmp_path, monkeypatch, caplog, token, code):
    monkeypatch.setenv("TIINGO_API_KEY", token)
    caplog.set_level("DEBUG")
    result = cli("run", "--direct", "--debug", "--prices", "tiingo", *world.flags)
    assert result.code == code
    assert TOKEN not in result.out + result.err + caplog.text + str(
        [r.query for r in server.requests]
    )
    assert not [
        path
        for path in tmp_path.rglob("*")
        if path.is_file() and TOKEN.encode() in path.read_bytes()
    ]
