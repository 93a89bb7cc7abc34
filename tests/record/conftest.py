import shutil

import pandas as pd
import pytest

from sector_xi import realized_xi
from sector_xi.simulate import simulate_market
from tests.support.projects import Project


class Evenings(Project):
    """Published up to 2020-09-17, with official factors to the end of July."""

    def deliver(self, prices, *options, factors_until="2020-07-31"):
        self.write(prices=prices, factors=self.market.factors[:factors_until])
        return self.run(*options)

    def undisturbed(self, until, factors_until="2020-07-31", sectors=None):
        market = self.market
        return realized_xi(
            market.returns[:until],
            market.sectors if sectors is None else sectors,
            market.factors[:factors_until],
            mode="point-in-time",
            start="2020-07-01",
            engine="batch",
        ).index

    def on(self, day, column="level"):
        return self.index[self.index["date"] == day].set_index("sector")[column]

    def tickers_on(self, day):
        return set(self.contributions_on(pd.Timestamp(day))["ticker"])


def open_desk(folder, market):
    desk = Evenings(folder, market)
    settings = desk.config.read_text().replace("[vol", "simulated = true\n[vol")
    desk.config.write_text(settings + "[index]\nstart = 2020-07-01\n")
    return desk


@pytest.fixture(scope="package")
def first_evening(tmp_path_factory):
    market = simulate_market(stocks=32, sectors=4, days=450, seed=2)
    desk = open_desk(tmp_path_factory.mktemp("record") / "desk", market)
    desk.deliver(market.prices[:"2020-09-17"])
    return desk


@pytest.fixture
def desk(first_evening, tmp_path):
    """S01-S08 are Energy, S09-S16 Materials, S17-S24 Industrials."""
    desk = open_desk(tmp_path / "desk", first_evening.market)
    shutil.copytree(first_evening.folder, desk.folder, dirs_exist_ok=True)
    return desk
