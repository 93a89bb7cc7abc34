"""The history and its views give researchers what the published files hold."""

import random

import numpy as np
import pandas as pd
import pytest

from rehearsals import damage
from sector_xi import correlations, load_history, load_index, outlook, portfolios, realized_xi
from sector_xi.errors import InputError, StoreError
from sector_xi.simulate import simulate_market
from sector_xi.views import VIEWS
from tests.support.projects import Project, assert_same_index, cli

WEIGHTS = {f"S{n:02}": float(n - 4.5) for n in range(1, 13)}
START = ("--set", "index.min_observations=100")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Three evenings across the turn of a year, with provisional days and a portfolio."""
    folder = tmp_path_factory.mktemp("history")
    project = Project(folder / "work", simulate_market(stocks=18, sectors=3, days=530, seed=1))
    project.write(
        factors=project.market.factors[:"2020-12-15"],
        fund=pd.Series(WEIGHTS, name="weight").rename_axis("ticker"),
    )
    project.config.write_text(
        project.config.read_text().replace("[vol", 'portfolios = "fund.csv"\n[vol')
    )
    for end in ("2020-12-30", "2021-01-05", "2021-01-06"):
        project.run(*START, "--end", end)
    damage.copy_workspace(project.folder, folder / "backup")
    return project, folder / "backup"


def published(store, name, dates=("date",)):
    return pd.read_csv(store.latest / name, parse_dates=list(dates))


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-12)


def test_the_tables_are_the_stored_ones(store):
    history = store.history
    assert history.index.equals(load_index(store.folder))
    stored = pd.read_parquet(store.release.path / "contributions")
    assert_same(history.contributions(), stored)
    week = stored[stored["date"].between("2020-12-30", "2021-01-04")].reset_index(drop=True)
    assert_same(history.contributions("2020-12-30", pd.Timestamp("2021-01-04").date()), week)
    assert history.contributions("2030-01-01").empty
    assert_same(history.tails, pd.read_parquet(store.release.path / "tails.parquet"))
    assert load_history(store.folder, release=1).day == pd.Timestamp("2020-12-30")
    with pytest.raises(AttributeError, match=r"no table 'tales'. It has change_points"):
        history.tales  # noqa: B018


def test_only_the_wanted_days_are_read_and_those_are_checked(store):
    damage.flip_bit(store.release.path / "contributions/2020.parquet", random.Random(0))
    assert len(store.history.contributions("2021-01-06")) == 18
    with pytest.raises(StoreError, match=r"2020.parquet is missing or damaged"):
        store.history.contributions()


def test_the_functions_give_the_published_files(store):
    history = store.history
    table = pd.read_csv(store.latest / "correlations.csv", index_col=0).rename_axis(
        columns="sector"
    )
    assert_same(correlations.correlation_table(history.index), table)
    risk = published(store, "stock_risk.csv", ("date", "as_of"))
    assert_same(outlook.next_day_risk(history), risk)
    levels = portfolios.portfolio_levels(history.contributions(), pd.Series(WEIGHTS, name="fund"))
    assert_same(levels, published(store, "portfolios.csv"))


@pytest.mark.parametrize("model", ["arch", "garch", "gjr", "constant"])
def test_a_result_forecasts_what_the_next_day_then_gets(market, model):
    def result(end):
        options = {"mode": "point-in-time", "start": "2020-07-01", "engine": "batch"}
        return realized_xi(
            market.returns, market.sectors, market.factors, end=end, model=model, **options
        )

    risk = outlook.next_day_risk(result("2020-09-17"))
    later = outlook.forecast_variances(result("2020-09-18").contributions)
    later = later[later["date"] == "2020-09-18"]
    assert risk["date"].tolist() == later["date"].tolist()
    np.testing.assert_allclose(risk["volatility"] ** 2, later["variance"], rtol=1e-9)


@pytest.mark.long
def test_links_and_changes_are_those_of_the_workbook(store):
    from sector_xi.report.analysis import Analysis
    from sector_xi.report.snapshot import Snapshot

    shown = Analysis(Snapshot.of(store.release, options={"bootstrap": 500})).correlations
    index = store.index.sample(frac=1, random_state=0)
    assert_same(correlations.direct_links(index), shown.links)
    assert_same(correlations.changed_pairs(index), shown.changed_pairs.reset_index(drop=True))
    assert len(shown.links) == len(shown.changed_pairs) == 3


DAY = pd.DataFrame(
    {"ticker": ["A", "BRK-B"], "residual": [0.03, -0.01], "contribution": [9.0, 1.0]}
)
TWO_DAYS = pd.concat(DAY.assign(date=day) for day in ("2024-01-02", "2024-01-03"))


@pytest.mark.parametrize(
    "weights",
    [
        {"A": 3, "brk.b": 5},
        pd.Series({"A": 37.5, "BRK-B": 62.5}),
        pd.DataFrame({"Ticker": ["A", "BRK/B", "A"], "Weight": [1, 5, 2]}),
        pd.DataFrame({"weight": [3, 5]}, ["A", "BRK-B"]),
        pd.DataFrame({"A": [3], "BRK-B": [5]}, pd.to_datetime(["2024-01-02"])),
        {"ticker": ["A", "BRK-B"], "weight": [3, 5]},
    ],
)
def test_weights_in_any_form(weights):
    assert portfolios.portfolio_levels(TWO_DAYS, weights)["level"].tolist() == [2, 2]


def test_dated_weights_hold_from_their_own_day():
    weights = pd.DataFrame(
        {"date": ["2024-01-02", "2024-01-03"], "ticker": ["A", "BRK-B"], "weight": 1}
    )
    assert portfolios.portfolio_levels(TWO_DAYS, weights)["level"].tolist() == [3, 1]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"A": np.nan}, "weight of A is missing"),
        ({"A": "much"}, "must hold numbers"),
        ({"Z": 1}, "contributions lacks Z"),
        ({}, "empty"),
        (["A"], "not list"),
        (pd.DataFrame({"name": ["A"], "shares": [1]}), "needs the columns ticker and weight"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(InputError, match=message):
        portfolios.portfolio_levels(TWO_DAYS, weights)


def test_an_unknown_ticker_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="lacks them: Z"):
        levels = portfolios.portfolio_levels(TWO_DAYS, {"A": 1, "Z": 3})
    assert levels["coverage"].tolist() == [0.25, 0.25]


def test_every_view_is_rebuilt_from_the_store_alone(store):
    release = store.release
    tables = tuple(name for view in VIEWS for name in view.tables)
    files = [file for file in release.manifest.files if file.startswith(tables)]
    assert "portfolios/2020.parquet" in files
    for file in files:
        (release.path / file).unlink()
    (store.folder / "prices.csv").unlink()
    assert cli("verify", "--repair", "-w", store.folder).code == 0


@pytest.mark.without_page
def test_a_run_brings_back_a_year_of_portfolios_that_was_given_up(store):
    from sector_xi.store.publishing import write_release

    whole, release = store.history.portfolios, store.release
    files = [(name, None) for name in release.manifest.files if name != "portfolios/2020.parquet"]
    write_release(store.workspace, release.manifest, files, keep=5)
    assert len(store.history.portfolios) < len(whole)
    store.run(*START, "--end", "2021-01-06")
    assert_same_index(store.history.portfolios, whole)


@pytest.mark.without_page
@pytest.mark.long
def test_names_and_industries_are_kept_for_stocks_that_leave(store):
    sectors = store.market.sectors.to_frame("GICS Sector")
    sectors["Security"] = sectors.index + " Inc."
    sectors["GICS Sub-Industry"] = "Airlines"
    for listed in (sectors, sectors[1:]):
        store.write(sectors=listed)
        store.run(*START, "--end", "2021-01-07")
    assert store.history.companies.iloc[0].tolist() == ["S01", "S01 Inc.", "Airlines"]
