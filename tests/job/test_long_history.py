"""A daily run on a long history reads its windows alone, and publishes the same as if not."""

import os
import shutil

import pandas as pd
import pytest

from sector_xi.job import intake
from sector_xi.store import publishing
from sector_xi.store.release import Release, days_of, table_of
from tests.support.cases import some_quick
from tests.support.projects import CONFIG, Project, cli
from tests.support.turnover import faulty_market

pytestmark = pytest.mark.without_page

EVE = "2020-10-28"
SETTINGS = CONFIG.replace('prices = "prices.csv"', 'returns = "returns.csv"').replace(
    'engine = "batch"', 'model = "constant"\n[index]\nwindow = 300'
)


def new_project(folder, market):
    returns, sectors, factors = faulty_market()
    project = Project(folder, market)
    project.config.write_text(SETTINGS)
    project.write(returns=returns[:EVE], sectors=sectors, factors=factors[:"2020-08-31"])
    return project


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory, market):
    project = new_project(tmp_path_factory.mktemp("long") / "project", market)
    project.run()
    return project.folder / "data"


@pytest.fixture
def stored(tmp_path, market, backfilled):
    project = new_project(tmp_path / "project", market)
    shutil.copytree(backfilled, project.folder / "data")
    project.write(returns=faulty_market()[0]["2020-10-26":"2020-10-29"])
    return project


@pytest.mark.long
def test_a_day_opens_no_file_from_before_its_windows(stored, monkeypatch):
    opened, read = [], Release._read
    monkeypatch.setattr(Release, "_read", lambda *call: opened.append(call[1]) or read(*call))
    assert "1 new day" in stored.run().out
    years = {
        name: {days_of(file)[0].year for file in opened if table_of(file) == name}
        for name in ("inputs", "contributions", "models")
    }
    assert min(years["inputs"]) == 2016
    assert min(years["contributions"]) == 2018
    # The first year says from when findings matter, and the summary reads a year of loadings.
    assert years["models"] == {2011, 2019, 2020}


def ordinary_day(project, returns, sectors, factors):
    pass


def new_month_and_factors(project, returns, sectors, factors):
    project.write(returns=returns["2020-10-26":"2020-11-03"], factors=factors[:"2020-09-30"])


def old_return_revised(project, returns, sectors, factors):
    revised = returns[:"2020-10-29"].copy()
    revised.loc["2013-01-04", "S02G0"] = 0.01
    project.write(returns=revised)


def old_correction(project, returns, sectors, factors):
    path = project.folder / "corrections.csv"
    path.write_text("ticker,date,action,value,observed,reason\nS02G0,2014-12-31,drop,,1.0,spike\n")
    project.config.write_text(SETTINGS.replace("[data]", '[data]\ncorrections = "corrections.csv"'))


def old_sector_dated(project, returns, sectors, factors):
    dated = sectors.to_frame().assign(start="")
    dated.loc["S04G0", "start"] = "2013-05-01"
    moved = dated.loc[["S04G0"]].assign(start="", end="2012-01-31")
    project.write(sectors=pd.concat([dated, moved]))


CHANGES = [
    old_return_revised,
    ordinary_day,
    new_month_and_factors,
    old_correction,
    old_sector_dated,
]


@pytest.mark.parametrize("change", some_quick(CHANGES, every=5))
@pytest.mark.long
def test_two_evenings_equal_those_that_screen_every_day(stored, tmp_path, change, monkeypatch):
    returns, sectors, factors = faulty_market()
    shutil.copytree(stored.folder / "data", tmp_path / "before")

    def two_evenings():
        stored.config.write_text(SETTINGS)
        stored.write(
            returns=returns["2020-10-26":"2020-10-29"],
            sectors=sectors,
            factors=factors[:"2020-08-31"],
        )
        change(stored, returns, sectors, factors)
        stored.run()
        stored.write(returns=returns["2020-10-26":"2020-11-04"])
        stored.run()
        return stored.release.manifest, stored.release.table("findings")

    manifest, findings = two_evenings()
    shutil.rmtree(stored.folder / "data")
    shutil.copytree(tmp_path / "before", stored.folder / "data")
    monkeypatch.setattr(intake, "_was_screened_alike", lambda *_: False)
    expected, all_found = two_evenings()
    pd.testing.assert_frame_equal(findings, all_found)
    assert (manifest.files, manifest.provisional_error) == (
        expected.files,
        expected.provisional_error,
    )


def test_the_outline_and_the_unfitted_months_are_rebuilt_to_their_checksums(stored):
    stored.run()
    for name in ("input_days", "input_stocks", "unfitted"):
        (stored.release.path / f"{name}.parquet").unlink()
    assert cli("verify", "--repair", "-w", stored.folder).code == 0


def test_old_files_are_checked_when_touched_and_otherwise_in_turn(stored, monkeypatch):
    monkeypatch.setattr(publishing, "_BYTES_CHECKED_IN_TURN", 3_000_000)
    release = stored.release
    os.utime(release.path / "manifest.json")
    turns = [
        publishing._worth_checking(
            Release(release.path, release.manifest.model_copy(update={"release": n}))
        )
        for n in range(8)
    ]
    assert set.union(*turns) == set(release.manifest.files)
    assert not set.intersection(*turns)

    (release.path / "contributions/2012.parquet").write_bytes(b"cut")
    monkeypatch.setattr(publishing, "_BYTES_CHECKED_IN_TURN", 1)
    assert "contributions/2012.parquet is missing or damaged" in stored.attempt().err
