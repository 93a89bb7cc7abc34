"""The outlook and the portfolios through runs on a store."""

import shutil

import numpy as np
import pandas as pd
import pytest

from sector_xi import outlook
from sector_xi.errors import InputError
from sector_xi.report.analysis import OutlookView
from sector_xi.report.portfolios import PortfolioView
from sector_xi.report.snapshot import Snapshot
from sector_xi.simulate import simulate_market
from sector_xi.simulate.demo import demo_market
from tests.support.projects import CONFIG, Project

BOOK = "portfolio,ticker,weight\nPair,S01,0.5\nPair,S09,-0.5\nOne,S01,1\n"
MARKET = simulate_market(stocks=12, sectors=3, days=720, seed=2)


def new_project(folder, book=BOOK):
    project = Project(folder, MARKET)
    project.config.write_text(CONFIG.replace("[data]", '[data]\nportfolios = "book.csv"'))
    (folder / "book.csv").write_text(book)
    return project


def deliver(project, until, *more):
    project.write(prices=MARKET.prices[:until], factors=MARKET.factors[:until])
    project.run(*more)
    return views(project)


def views(project, day=None):
    snapshot = Snapshot.of(project.release, day and pd.Timestamp(day))
    return OutlookView(snapshot), PortfolioView(snapshot)


def assert_same(found, expected):
    tables = ["forecasts", "against_yesterday", "stock_risk", "level_record", "stock_record"]
    for one, other, names in zip(found, expected, (tables, ["history"]), strict=True):
        for name in names:
            assert len(getattr(one, name))
            pd.testing.assert_frame_equal(
                getattr(one, name).reset_index(drop=True),
                getattr(other, name).reset_index(drop=True),
                rtol=1e-9,
                atol=0,
            )


@pytest.fixture(scope="module")
def backfill(tmp_path_factory):
    project = new_project(tmp_path_factory.mktemp("outlook") / "backfill")
    project.run()
    return project


@pytest.mark.without_page
@pytest.mark.long
def test_daily_runs_equal_a_backfill_and_its_reports_of_those_days(backfill, tmp_path):
    project = new_project(tmp_path / "daily")
    short, _ = deliver(project, "2020-12-30")
    assert "too short for an outlook: that needs 250 days" in short.notice
    assert (
        project.latest / "outlook.csv"
    ).read_text() == "date,sector,horizon,forecast,lower,upper\n"

    project.write(prices=MARKET.prices[:"2021-09-29"], factors=MARKET.factors[:"2021-09-10"])
    project.run()
    for day in ("2021-09-30", "2021-10-01"):
        assert_same(deliver(project, day), views(backfill, day))
    assert_same(deliver(project, "2021-12-31"), views(backfill))


def test_the_stored_outlook_is_that_of_the_public_functions(backfill):
    yesterday, day = backfill.index["date"].unique()[-2:]
    today, _ = views(backfill)
    levels = outlook.forecast_levels(backfill.index)
    np.testing.assert_array_equal(today.forecasts, levels[levels["date"] == day])
    expected = levels[(levels["date"] == yesterday) & (levels["horizon"] == 1)].set_index("sector")
    judged = today.against_yesterday
    np.testing.assert_array_equal(judged["upper"], expected["upper"][judged.index])
    assert ((judged["excess"] > 1) == (judged["verdict"] == "above")).all()


@pytest.mark.without_page
@pytest.mark.parametrize("model", ["arch", "garch", "gjr"])
def test_the_next_day_brings_the_variances_that_were_announced(tmp_path, model):
    project = new_project(tmp_path / "project")
    prices = MARKET.prices[:"2020-03-12"].copy()
    prices.loc["2020-03-09", "S02"] = np.nan
    prices.loc["2020-02":, "S03"] = np.nan
    project.write(prices=prices)
    project.run("--mode", "full-sample", "--set", f"volatility.model={model}")
    view, _ = views(project, "2020-03-11")
    assert "use hindsight" in view.notice

    risk = view.stock_risk.set_index("ticker")
    terms = project.release.table("contributions")
    terms["forecast"] = outlook.forecast_variances(terms)["variance"]
    came = terms[terms["date"] == "2020-03-12"].set_index("ticker")
    assert list(risk.index) == list(came.index) == list(prices.columns.drop("S03"))
    assert (risk["date"] == "2020-03-12").all()
    np.testing.assert_allclose(risk["arch_volatility"] ** 2, came["variance"], rtol=1e-9)
    np.testing.assert_allclose(risk["volatility"] ** 2, came["forecast"], rtol=1e-9)
    np.testing.assert_allclose(risk["volatility"], risk["arch_volatility"] * risk["multiplier"])


@pytest.mark.without_page
@pytest.mark.long
def test_changed_weights_need_no_restatement_and_reports_need_no_file(backfill, tmp_path):
    project = new_project(tmp_path / "copy", "ticker,weight\nS05,1\n")
    shutil.copytree(backfill.folder / "data", project.folder / "data")
    project.run()
    (project.folder / "book.csv").unlink()
    pd.testing.assert_frame_equal(project.index, backfill.index)
    _, view = views(project)
    own = project.release.table("contributions").query("ticker == 'S05'")["contribution"]
    np.testing.assert_allclose(view.history["level"] ** 2, own)
    assert view.today["percentile"][0] == pytest.approx(100 * (own <= own.iloc[-1]).mean())
    assert "use hindsight" in view.hindsight

    (project.folder / "book.csv").write_text("date,ticker,weight\n2021-06-01,S05,1\n")
    project.run()
    assert views(project)[1].history["date"].min() == pd.Timestamp("2021-06-01")
    with pytest.raises(InputError, match="first are dated 2021-06-01"):
        views(project, "2021-05-03")[1].explain("book")


def test_explain_gives_shares_that_add_up(backfill):
    _, view = views(backfill)
    row, stocks = view.explain(view.find("portfolio:pair"))
    assert stocks["share"].sum() == pytest.approx(1)
    assert (stocks["ticker"][0], stocks["share"][0]) == (
        row["top_ticker"],
        pytest.approx(row["top_share"]),
    )
    assert stocks["weight"] @ stocks["sigmas"] == pytest.approx(row["move"])


@pytest.mark.without_page
@pytest.mark.long
def test_a_renamed_stock_keeps_its_forecast_and_its_place_in_a_portfolio(backfill, tmp_path):
    project = new_project(tmp_path / "renamed")
    deliver(project, "2021-09-20")
    (project.folder / "renames.csv").write_text("old,new,date\nS01,S01X,2021-09-22\n")
    names = {"S01": "S01X"}
    project.write(
        prices=MARKET.prices.rename(columns=names),
        factors=MARKET.factors,
        sectors=MARKET.sectors.rename(names),
    )
    project.run("--set", f"data.renames={project.folder / 'renames.csv'}")
    for day in (None, "2021-09-15"):
        (found, held), (expected, unrenamed) = views(project, day), views(backfill, day)
        np.testing.assert_allclose(
            found.stock_risk["volatility"], expected.stock_risk["volatility"]
        )
        np.testing.assert_allclose(held.history["level"], unrenamed.history["level"])
        assert held.explain("One")[1]["a0"].notna().tolist() == [True]


def test_the_demo_has_each_kind_of_day():
    market = demo_market()
    own = market.returns.sub(market.returns.mean(axis=1), axis=0)

    def together(sector):
        return own.loc[:, market.sectors == sector].corr().to_numpy().mean()

    assert together("Utilities") > 2 * together("Financials")
    by_day_of_quarter = (market.xi**2).sum(axis=1).groupby(np.arange(len(own)) % 65).median()
    assert by_day_of_quarter[14:26].mean() > 1.5 * by_day_of_quarter[30:].mean()
    assert (market.returns.abs() > 0.3).sum().loc[lambda count: count > 0].tolist() == [2]
    assert market.xi.iloc[-1].idxmax() == "Energy"
