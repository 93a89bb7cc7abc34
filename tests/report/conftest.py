from dataclasses import replace

import pytest

from sector_xi.simulate import simulate_market
from tests.support.projects import Project

AWKWARD = ["<b>R&D</b>", "</script>", "=1+1"]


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
    returns.loc[returns.index[-1], AWKWARD] = -0.5
    sectors = market.sectors.rename(tickers).replace(market.sectors.unique(), AWKWARD)
    project = Project(
        tmp_path_factory.mktemp("awkward") / "project",
        replace(market, returns=returns, sectors=sectors),
    )
    project.run("--mode", "full-sample", "--set", "report.title=<i>Risk</i>")
    project.names = AWKWARD
    return project
