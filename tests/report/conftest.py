from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sector_xi.simulate import simulate_market
from tests.support.projects import Project

AWKWARD = ["<b>R&D</b>", "</script>", "=1+1"]
AIRLINES = ["S01", "S02", "S03", "S04"]
RETAILERS = ["S05", "S06", "S07", "S08"]


def stormy_project(folder):
    """For its last 90 days, Energy's stocks swing far along one line. The others stay calm."""
    market = simulate_market(60, 6, 850, seed=3)
    rng = np.random.default_rng(0)
    returns = market.returns * 0 + rng.normal(0, 0.01, market.returns.shape)
    swings = 0.016 * rng.choice([-1, 1], (90, 1))
    swings[-1] = 0
    returns.loc[returns.index[-90:], AIRLINES] += swings
    returns.loc[returns.index[-90:], RETAILERS] -= swings
    project = Project(folder, replace(market, returns=returns))
    industries = dict.fromkeys(AIRLINES, "<b>Airlines</b>") | dict.fromkeys(RETAILERS, "Retail")
    sectors = market.sectors.to_frame().assign(name="Company " + market.sectors.index)
    project.write(sectors=sectors.assign(industry=pd.Series(industries)))
    (folder / "mine.csv").write_text("ticker,weight\nS01,40\nS02,40\nCASH,20\n")
    settings = 'portfolios = ["mine.csv"]\n[volatility]\nmodel = "constant"'
    project.config.write_text(project.config.read_text().replace("[volatility]", settings))
    return project


@pytest.fixture(scope="session")
def stormy(tmp_path_factory):
    project = stormy_project(tmp_path_factory.mktemp("stormy") / "project")
    project.out = project.run().out
    return project


@pytest.fixture(scope="session")
def published(tmp_path_factory):
    """Eleven sectors, two years point in time, the last days provisional."""
    market = simulate_market(44, 11, 800, seed=4)
    project = Project(tmp_path_factory.mktemp("report") / "project", market)
    project.write(factors=market.factors[:-20])
    project.run()
    return project


@pytest.fixture(scope="session")
def awkward(tmp_path_factory, market):
    """Sectors, and their leading stocks, are named like markup and formulas."""
    tickers = dict(zip(["S01", "S07", "S13"], AWKWARD, strict=True))
    returns = market.returns.rename(columns=tickers)
    # Three falls of a half on one day would be left out as impossible.
    returns.loc[returns.index[-1], AWKWARD] = -0.23
    returns.loc[returns.index[-1], "<b>R&D</b>"] = -0.5
    sectors = market.sectors.rename(tickers).replace(market.sectors.unique(), AWKWARD)
    project = Project(
        tmp_path_factory.mktemp("awkward") / "project",
        replace(market, returns=returns, sectors=sectors),
    )
    project.run("--mode", "full-sample", "--set", "report.title=<i>Risk</i>")
    project.names = AWKWARD
    return project
