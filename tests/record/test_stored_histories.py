"""Stores of each format, and of each frequency, go on from short deliveries."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sector_xi import load_index
from sector_xi.job import intake
from sector_xi.quality import screening
from sector_xi.simulate import simulate_market
from sector_xi.store.release import FORMAT_VERSION
from sector_xi.store.workspace import Workspace
from tests.support.projects import Project, assert_same_index, cli

FIXTURES = Path(__file__).parents[1] / "fixtures"


def run(*options):
    result = cli("run", "--direct", "--debug", "--set", "report.bootstrap=50", *options)
    assert result.code == 0, result.err
    return result


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_each_format_goes_on_from_a_short_file_as_a_backfill_would(tmp_path, version):
    shutil.copytree(FIXTURES / f"store-v{version}", tmp_path, dirs_exist_ok=True)
    stored = load_index()
    run("-w", "backfill")
    prices = pd.read_csv("prices.csv", index_col=0, parse_dates=True)
    prices[stored["date"].max() :].to_csv("prices.csv")
    assert run().err == ""

    final = stored[stored["status"] == "final"]
    assert load_index()[: len(final)].equals(final)
    # Format 1 kept the returns before the first published day in single precision.
    found, expected = load_index(), load_index("backfill")
    # The move passes through zero, so its error is measured against a level of 1.
    np.testing.assert_allclose(found.pop("move"), expected.pop("move"), rtol=0, atol=1e-3)
    assert_same_index(found, expected, 1e-3)
    assert json.loads(Path("data/store.json").read_text()) == {"format_version": FORMAT_VERSION}
    assert load_index(release=1).equals(stored)
    assert "already up to date" in run().out


def test_format_1_gets_the_parts_of_its_levels_from_its_contributions():
    release = Workspace(FIXTURES / "store-v1").release()
    terms = release.table("contributions").query("sector == 'Energy'")
    surprises = (terms["residual"] / terms["variance"] ** 0.5).groupby(terms["date"])
    energy = release.index.query("sector == 'Energy'")
    np.testing.assert_allclose(energy["move"], surprises.mean())
    np.testing.assert_allclose(energy["dispersion"], surprises.std(ddof=0))
    typical = surprises.apply(lambda e: e.abs().mean()) * np.sqrt(np.pi / 2)
    np.testing.assert_allclose(energy["level_typical"], typical)


def test_weekly_history_goes_on_from_two_rows_and_refuses_daily_prices(tmp_path):
    market = simulate_market(stocks=12, sectors=2, days=400, seed=4)
    project, weekly = (
        Project(tmp_path / "weekly", market),
        market.prices.resample("W-FRI").last()[:-1],
    )
    project.write(prices=weekly[:-1])
    project.run()
    project.write(prices=weekly[-2:])
    assert project.run().err == ""
    project.write(prices=weekly)
    project.run("-w", tmp_path / "backfill")
    assert_same_index(project.index, load_index(tmp_path / "backfill"))
    project.write(prices=market.prices)
    assert "The stored history is weekly" in project.attempt().err


def test_the_turn_of_the_year_joins_the_small_files_and_loses_no_row(tmp_path):
    market = simulate_market(stocks=9, sectors=1, days=530, seed=5)
    project, options = Project(tmp_path / "project", market), ["--start", "2020-11-01"]
    for day, factors_until in (("2020-12-31", "2020-11-30"), ("2021-01-04", "2020-12-31")):
        project.write(prices=market.prices[:day], factors=market.factors[:factors_until])
        project.run(*options)
    project.run(*options, "-w", tmp_path / "backfill")
    backfill = Workspace(tmp_path / "backfill").release()
    assert set(project.release.manifest.files) == set(backfill.manifest.files)
    for table in ("contributions", "inputs", "models"):
        found, expected = (pd.read_parquet(one.path / table) for one in (project.release, backfill))
        columns = found.columns.drop(["r_squared", "arch_lm", "arch_lm_pvalue"], errors="ignore")
        assert_same_index(found[columns], expected[columns])


@pytest.mark.without_page
def test_a_fault_behind_an_older_stores_final_rows_is_named_with_its_remedy(tmp_path, monkeypatch):
    market = simulate_market(stocks=24, sectors=3, days=450, seed=2)
    project, prices = Project(tmp_path / "project", market), market.prices.copy()
    prices.loc["2020-06-10"] = np.roll(prices.loc["2020-06-10"], 1)
    project.write(prices=prices[:-1])
    with monkeypatch.context() as unjudged:
        unjudged.setattr(screening, "judge_days", lambda table, *_: (table.isna().to_numpy(), []))
        project.run()
    before = project.index
    project.write(prices=prices[-2:])
    with monkeypatch.context() as older:
        older.setattr(intake, "_is_migrated", lambda _: True)
        assert "--restate-from 2020-06-10 to mend them" in project.run().err
    assert project.index[: len(before)].equals(before)
    project.run("--restate-from", "2020-06-10")
    assert project.findings("final_day_wrong").empty
    lost = set(before["date"]) - set(project.index["date"])
    assert lost == set(pd.to_datetime(["2020-06-10", "2020-06-11"]))
