"""The live sources for a small market: files and Tiingo on loopback, Yahoo behind yfinance."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from sector_xi.config import load_settings
from sector_xi.ingest.delivery import STYLE_ETFS
from sector_xi.ingest.live.price_cache import PriceCache
from sector_xi.market import calendar
from tests.support import yahoo
from tests.support.projects import cli
from tests.support.servers import Reply

TOKEN = "made-up-token-for-tests"
ALWAYS = 10**4


def french_zip(factors):
    table = (100 * factors).rename_axis(None).to_csv(date_format="%Y%m%d", float_format="%8.4f")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("Factors.CSV", f"Made from the 202007 CRSP database.\n\n{table}")
    return content.getvalue()


class World:
    """`replies` holds what a ticker or file gets before it is served as usual."""

    def __init__(self, market, url, cache):
        days = calendar.sessions("XNYS", market.prices.index[0], market.prices.index[-1])
        self.prices, self.sectors = market.prices.loc[days], market.sectors.copy()
        noise = np.random.default_rng(0).normal(1, 0.001, (len(days), 6))
        self.prices[list(STYLE_ETFS)] = self.prices.iloc[:, 6:12].to_numpy() * noise
        self.all_factors = market.factors.loc[days[1:]]
        self.factors = self.all_factors[:"2020-07-31"]
        self.now, self.cache, self.ciks = "2020-09-01 23:00", cache, {}
        self.replies, self.asked, self.slept, self.findings = {}, [], [], []
        self.quota = ALWAYS
        names = ("french", "constituents", "tiingo")
        self.overrides = [f"download.{name}_url={url}/{name}" for name in names]
        self.overrides += ["download.start=2019-01-02", "download.pause=0.25"]
        self.overrides += ["report.bootstrap=50", "volatility.engine=batch"]

    @property
    def settings(self):
        return load_settings(None, self.overrides)

    @property
    def asked_for(self):
        return [ticker for ticker, _ in self.asked]

    @property
    def warnings(self):
        return [finding.message for finding in self.findings if finding.action == "warning"]

    def evening(self, day):
        self.now, self.asked = f"{day} 23:00", []

    def fail(self, tickers, reply):
        self.replies |= {ticker: [reply] * ALWAYS for ticker in tickers}

    def run(self, *more):
        return cli("run", "--direct", *(f"--set={one}" for one in self.overrides), *more)

    def download(self, service, tickers=("S01", "S02", "S03"), ends=None, **options):
        ends = pd.to_datetime([(ends or {}).get(ticker) for ticker in tickers])
        spells, self.findings = pd.DataFrame({"ticker": tickers, "start": pd.NaT, "end": ends}), []
        allow_gaps = options.pop("allow_gaps", False)
        prices = PriceCache(service, spells, self.cache, self.settings, self.findings, **options)
        return prices.stock_returns(allow_gaps)

    def true_returns(self, tickers=("S01", "S02", "S03")):
        return self.prices[list(tickers)].pct_change()[: self.now[:10]].iloc[1:]

    def answer(self, request):
        name = request.path.split("/")[-2 if request.path.endswith("prices") else 1]
        if self.replies.get(name):
            return self.replies[name].pop(0)
        if name == "french":
            return Reply(french_zip(self.factors))
        if name == "constituents":
            table = self.sectors.to_frame("GICS Sector")
            if self.ciks:
                table[["CIK", "Security"]] = [self.ciks.get(t, ("", "")) for t in table.index]
            return Reply(table.to_csv(index_label="Symbol").encode())
        if request.headers["Authorization"] != f"Token {TOKEN}":
            return Reply(f"Invalid: {request.headers['Authorization']}".encode(), 401)
        start, end = request.query["startDate"], request.query["endDate"]
        if refusal := self._refusal(name, start):
            return refusal
        rows = [
            {"date": f"{day:%F}T00:00:00.000Z", "close": 1, "adjClose": price}
            for day, price in self.prices[name][start:end].dropna().items()
        ]
        return Reply(json.dumps(rows).encode())

    def chart(self, ticker, start, end):
        if self.replies.get(ticker):
            return self.replies[ticker].pop(0)
        # The client asks for a day more at each end. Like Yahoo, this sends an unfinished bar.
        refusal = self._refusal(ticker, f"{start + pd.Timedelta(days=1):%F}")
        return refusal or yahoo.chart(ticker, self.prices[ticker][start:end])

    def _refusal(self, ticker, start):
        self.asked.append((ticker, start))
        if len(self.asked) > self.quota:
            return yahoo.RATE_LIMIT
        return None if ticker in self.prices else yahoo.NOT_FOUND


@pytest.fixture
def world(server, market, monkeypatch, tmp_path):
    world = World(market, server.url, tmp_path / "data/cache")
    server.answer = world.answer
    monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp(world.now, tz="UTC"))
    monkeypatch.setattr("time.sleep", world.slept.append)
    monkeypatch.setenv("TIINGO_API_KEY", TOKEN)
    with yahoo.standing_in(world.chart):
        yield world
