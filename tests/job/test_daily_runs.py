import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from sector_xi import load_index, realized_xi
from sector_xi.index import variances
from sector_xi.simulate import simulate_market
from sector_xi.volatility import arch_engine
from tests.support import real
from tests.support.cases import some_quick
from tests.support.projects import Project, assert_same_index, checksums

pytestmark = pytest.mark.without_page

# The last day of prices, and of official factors, at each run.
CALENDAR = [
    ("2020-05-28", "2020-03-31"),
    ("2020-05-29", "2020-03-31"),
    ("2020-06-01", "2020-03-31"),
    ("2020-07-02", "2020-03-31"),
    ("2020-07-03", "2020-05-29"),
    ("2020-08-04", "2020-06-30"),
]


def final_rows(index):
    return index[index["status"] == "final"]


@pytest.mark.parametrize(
    "options",
    some_quick(
        [
            [],
            ["--engine", "arch"],
            ["--engine", "arch", "--set", "volatility.model=garch"],
            ["--factors", "pca"],
        ],
        every=2,
    ),
    ids=["batch", "arch", "garch", "pca"],
)
def test_daily_runs_equal_a_backfill(project, tmp_path, options):
    market, options = project.market, ["--start", "2020-05-01", *options]
    prices = market.prices
    prices.loc[["2020-05-28", "2020-06-30"], "S02"] = np.nan
    sectors = market.sectors.to_frame().assign(start=["2020-07-03"] + [None] * 17)
    published = None
    for last_price, last_factor in CALENDAR:
        project.write(
            prices=prices[:last_price], factors=market.factors[:last_factor], sectors=sectors
        )
        assert "changed from" not in project.run(*options).err
        if published is not None:
            assert project.index[: len(published)].equals(published)
        published = final_rows(project.index)
    project.run(*options, "-w", tmp_path / "backfill")
    assert_same_index(project.index, load_index(tmp_path / "backfill"))
    for table in ("tails", "change_points"):
        other = pd.read_parquet(tmp_path / f"backfill/data/releases/000001/{table}.parquet")
        assert_same_index(project.release.table(table), other)


@real.needs_real_data
@pytest.mark.long
def test_daily_runs_equal_a_backfill_on_the_real_panel(project, tmp_path):
    options = ["--prices", real.PRICES, "--sectors", real.SECTORS, "--proxies", real.PROXIES]
    options += ["--start", "2019-10-01", "--set", "data.calendar=XNYS"]
    for end, last_factor in [
        ("2019-12-30", "2019-10-31"),
        ("2019-12-31", "2019-10-31"),
        ("2020-01-02", "2019-11-29"),
        ("2020-02-03", "2019-12-31"),
    ]:
        project.write(factors=real.factors()["2015":last_factor])
        assert "changed from" not in project.run(*options, "--end", end).err
    project.run(*options, "--end", end, "-w", tmp_path / "backfill")
    assert set(project.index["status"]) == {"final", "provisional"}
    assert_same_index(project.index, load_index(tmp_path / "backfill"))


def test_command_line_equals_the_library(project):
    project.run()
    market = project.market
    expected = realized_xi(
        market.returns, market.sectors, market.factors, mode="point-in-time", engine="batch"
    )
    assert_same_index(project.index, expected.index)


def test_running_again_changes_nothing(project):
    project.write(factors=project.market.factors[:"2020-07-31"])
    project.run()
    before = checksums(project.workspace.releases)
    assert "already up to date" in project.run().out
    assert checksums(project.workspace.releases) == before


def test_a_day_within_the_month_needs_no_fit_and_stores_no_old_year_again(project, monkeypatch):
    project.run("--end", "2020-09-10")
    monkeypatch.setattr(variances, "fit_rows", None)
    assert "1 new day" in project.run("--end", "2020-09-11").out
    first, second = (project.workspace.release_path(n) for n in (1, 2))
    for name in ("inputs/2019.parquet", "models/2020.parquet"):
        assert (first / name).samefile(second / name)


def test_provisional_days_become_final(project):
    project.write(factors=project.market.factors[:"2020-07-31"])
    project.run()
    assert project.index.query("status == 'provisional'")["date"].min() == pd.Timestamp(
        "2020-08-03"
    )
    project.write(factors=project.market.factors[:"2020-08-31"])
    assert "21 provisional days became final" in project.run().out


def test_a_held_back_day_is_published_once_its_prices_arrive(project):
    prices = project.market.prices
    project.write(
        prices=prices.mask(np.outer(prices.index == prices.index[-1], np.arange(18) % 4 == 0))
    )
    assert "2020-09-22 is held back: 13 of 18" in project.run().err
    project.write(prices=prices)
    assert "1 new day" in project.run().out


@pytest.mark.long
def test_an_earlier_end_or_a_shorter_file_loses_nothing(project):
    project.write(factors=project.market.factors[:"2020-07-31"])
    project.run()
    before = project.index
    assert "the days after 2020-05-01 are kept" in project.run("--end", "2020-05-01").err
    assert project.index.equals(before)
    for last in ("2020-08-20", "2020-06-01"):
        project.write(prices=project.market.prices[:last])
        project.run()
        assert_same_index(project.index, before)
        assert len(project.contributions_on(before["date"].max())) == 18


def test_a_stock_gone_from_the_file_is_like_one_without_prices(project, tmp_path):
    blank = Project(tmp_path / "blank", project.market)
    prices = project.market.prices
    prices.loc["2020-09-11":, "S01"] = np.nan
    for one, later in ((project, prices.drop(columns="S01")), (blank, prices)):
        one.run("--factors", "pca", "--end", "2020-09-10")
        one.write(prices=later)
        assert one.run("--factors", "pca").err == ""
    assert_same_index(project.index, blank.index)


def revise_price(market):
    prices = market.prices
    prices.loc["2020-05-12":, "S07"] *= 1.08
    return {"prices": prices}


def revise_factor(market):
    factors = market.factors.copy()
    factors.loc["2020-05-12", "SMB"] += 0.01
    return {"factors": factors}


def revise_sector(market):
    sectors = market.sectors.to_frame().assign(end=["2020-05-11"] + [None] * 17)
    return {"sectors": sectors}


@pytest.mark.parametrize("revise", some_quick([revise_price, revise_factor, revise_sector]))
@pytest.mark.long
def test_revised_inputs_are_reported_and_applied_only_by_restatement(project, tmp_path, revise):
    keep_one = ["--set", "store.keep=1"]
    project.run("--end", "2020-08-31", *keep_one)
    original = project.index
    project.write(**revise(project.market))
    assert "changed from 2020-05-12 on" in project.run(*keep_one).err
    assert project.index[: len(original)].equals(original)
    unrevised = project.index

    result = project.run("--restate-from", "2020-05-12", *keep_one)
    assert "Restated from 2020-05-12" in result.out
    assert "changed from" not in result.err
    fresh = Project(tmp_path / "fresh", project.market)
    fresh.write(**revise(project.market))
    fresh.run()
    assert_same_index(project.index, fresh.index)
    assert project.release.table("restatement")["date"].min() == pd.Timestamp("2020-05-12")
    assert project.workspace.release_numbers() == [2, 3]
    assert load_index(project.folder, release=2).equals(unrevised)
    assert "already up to date" in project.run(*keep_one).out


def test_rescaled_and_rounded_prices_are_no_revision(project):
    project.run("--end", "2020-08-31")
    project.write(prices=(project.market.prices * 0.987).round(5))
    assert "changed from" not in project.run().err


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (["--set", "volatility.order=3"], "volatility.order was 2 and is now 3"),
        (["--mode", "full-sample"], "index.mode"),
        (["--factors", "pca"], "factors was"),
    ],
)
def test_changed_method_is_refused_with_the_way_on(project, change, named):
    project.run()
    for partial in ([], ["--restate-from", "2020-06-01"]):
        result = project.attempt(*change, *partial)
        assert (result.code, named in result.err) == (2, True)
        assert "--restate-from 2020-03-02" in result.err
    project.run(*change, "--restate-from", "2020-03-02")
    assert project.workspace.release_numbers() == [1, 2]


def test_full_sample_may_change_its_method(project):
    project.run("--mode", "full-sample")
    assert "Refitted" in project.run("--mode", "full-sample", "--set", "volatility.order=1").out


def test_each_model_names_its_engine_and_a_bad_batch_publishes_nothing(project, monkeypatch):
    project.run("--end", "2020-08-31")
    project.run("--engine", "auto", "--end", "2020-09-01")
    engines = project.release.table("models").groupby("month")["engine"].unique().str.join("")
    assert engines.tolist() == ["batch"] * 6 + ["arch"]
    fit = variances.fit_rows

    def flawed(*arguments, **options):
        result = fit(*arguments, **options)
        result.loglik[:] -= 1
        return result

    monkeypatch.setattr(variances, "fit_rows", flawed)
    result = project.attempt("--restate-from", "2020-03-02")
    assert (result.code, "engines disagree" in result.err) == (1, True)
    assert project.workspace.release_numbers() == [1, 2]


@pytest.mark.full_audit
def test_arch_refits_at_least_twenty_of_a_runs_batch_fits(project, monkeypatch):
    refits, fit_series = [], arch_engine.fit_series
    monkeypatch.setattr(
        arch_engine, "fit_series", lambda *call: refits.append(call) or fit_series(*call)
    )
    project.run()
    assert set(project.release.table("models")["engine"]) == {"batch"}
    assert len(refits) >= 20


def test_a_history_that_starts_again_finds_its_calendar_again(tmp_path):
    """Weekly dates show no exchange, so the first history was stored under New York's."""
    market = simulate_market(stocks=6, sectors=2, days=400, seed=1)
    project = Project(tmp_path / "tokyo", market)
    project.config.write_text(project.config.read_text().replace('calendar = "none"\n', ""))
    sessions = exchange_calendars.get_calendar("XTKS").sessions_in_range("2019", "2020-12-30")
    prices = market.prices.set_axis(sessions[-len(market.prices) :].rename("date"))
    project.write(prices=prices.groupby(prices.index.to_period("W")).tail(1))
    project.run("--factors", "none")

    project.write(prices=prices)
    advice = project.attempt("--factors", "none").err.split("start again with ")[1]
    project.run("--factors", "none", *advice.rstrip(".\n").split())
    days = project.index["date"].unique()
    assert list(days) == list(sessions[sessions >= days[0]])
