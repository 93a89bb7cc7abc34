import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

from rehearsals import damage
from sector_xi import load_index
from tests.support.projects import assert_same_index, checksums, cli

FORMAT_1 = Path(__file__).parents[1] / "fixtures/store-v1"

pytestmark = pytest.mark.without_page


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repair")
    project = damage.store_with_history(folder / "work")
    damage.copy_workspace(project.folder, folder / "backup")
    return project, folder / "backup"


def flip(store, name):
    damage.flip_bit(store.workspace.data / "releases" / name, random.Random(0))


def remove_inputs(store):
    for name in damage.INPUTS:
        (store.folder / name).unlink()


def command(store, *words):
    return cli(*words, "-w", store.folder)


@pytest.mark.parametrize(
    "name",
    ["index/2019.parquet", "contributions/2019.parquet", "tails.parquet", "manifest.json"],
)
def test_the_store_alone_rebuilds(store, name):
    remove_inputs(store)
    name = f"releases/000003/{name}"
    outcome = damage.rehearse_one(store, name, damage.flip_bit, random.Random(1))
    assert outcome == "rebuilt bit for bit"


def test_a_run_carries_no_damage_forward_and_its_advice_helps(store):
    flip(store, "000003/inputs/2019.parquet")
    assert "verify --repair" in command(store, "status").err
    result = store.attempt("--end", "2020-01-08")
    assert (result.code, "verify --repair" in result.err) == (1, True)
    assert store.workspace.release_numbers() == [1, 2, 3]
    assert "from the present inputs" in command(store, "verify", "--repair").out
    store.run("--end", "2020-01-08")


def revise(store):
    """A final day's return changes, and the release that follows keeps the published rows."""
    prices = store.market.prices
    prices.loc["2019-12-10":, prices.columns[0]] *= 1.1
    store.write(prices=prices)
    store.run("--end", "2020-01-08")
    remove_inputs(store)


@pytest.mark.parametrize("year", [2019, 2020])
def test_the_index_is_rebuilt_as_published_after_a_revision(store, year):
    revise(store)
    name = f"releases/000004/index/{year}.parquet"
    assert damage.rehearse_one(store, name, damage.flip_bit, random.Random(0)) == (
        "rebuilt bit for bit"
    )


def test_a_substitute_says_which_published_values_it_does_not_give_again(store):
    revise(store)
    for number in (1, 2, 3):
        shutil.rmtree(store.workspace.release_path(number))
    published = store.index
    flip(store, "000004/index/2019.parquet")
    lost = command(store, "verify", "--repair")
    accepted = command(store, "verify", "--repair", "--accept-loss")
    assert (lost.code, accepted.code) == (1, 0)
    changed = published["date"][~np.isclose(store.index["level"], published["level"], 1e-4)]
    days = f"of those days differ, from {changed.min():%F} to {changed.max():%F}."
    assert f"{changed.min():%F}" == "2019-12-10"
    assert days in lost.out
    assert days in accepted.out


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_older_store_goes_on_after_the_loss_of_its_index(version):
    shutil.copytree(FORMAT_1.with_name(f"store-v{version}"), ".", dirs_exist_ok=True)
    published = load_index()
    Path("data/releases/000001/index/2019.parquet").unlink()
    assert cli("verify", "--repair", "--accept-loss").code == 0
    assert cli("run", "--direct").code == cli("verify").code == 0
    final = published[published["status"] == "final"]
    np.testing.assert_allclose(load_index()["level"][: len(final)], final["level"], rtol=1e-3)


def test_a_changed_number_in_the_manifest_is_noticed(store):
    path = store.release.path / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"factors_until": "2020-01-03"}))
    assert "manifest.json is missing or damaged" in store.attempt().err


def test_what_is_lost_is_named_and_a_backup_supplies_it(store, saved):
    remove_inputs(store)
    flip(store, "000003/inputs/2019.parquet")
    before = checksums(store.workspace.releases)
    result = command(store, "verify", "--repair")
    assert result.code == 1
    assert "Lost: releases 2, 3: inputs/2019.parquet: the recorded returns of 2019." in result.out
    assert checksums(store.workspace.releases) == before
    assert command(store, "verify", "--repair", "--from", saved[1]).code == 0
    assert checksums(store.workspace.releases) == checksums(saved[1] / "data/releases")


@pytest.mark.parametrize(
    "names", [["inputs/2019.parquet"], ["manifest.json", "manifest.copy.json"]]
)
def test_accepting_a_loss_leaves_a_whole_store_and_deletes_nothing(store, names):
    store.run("--end", "2020-01-08")
    expected = store.index
    for name in names:
        (store.workspace.release_path(4) / name).write_text("")
    remove_inputs(store)
    assert command(store, "verify", "--repair", "--accept-loss").code == 0
    assert (store.workspace.data / "damaged/releases/000004/index").exists()
    store.write(prices=store.market.prices, sectors=store.market.sectors)
    store.write(factors=store.market.factors[:"2020-01-02"])
    store.run("--end", "2020-01-08")
    assert_same_index(store.index, expected)


def test_a_damaged_cache_file_is_named_and_set_aside(store):
    (store.workspace.cache / "yahoo/GONE.parquet").write_bytes(b"PAR1")
    assert "Damaged: data/cache/yahoo/GONE.parquet" in command(store, "verify").out
    assert command(store, "verify", "--repair").code == 0
    assert (store.workspace.data / "damaged/cache/yahoo/GONE.parquet").read_bytes() == b"PAR1"


def test_rollback_publishes_again_can_be_undone_and_runs_go_on(store):
    newest = store.index
    result = command(store, "rollback", 1)
    assert (result.code, "`sector-xi rollback 3` undoes this" in result.out) == (0, True)
    assert store.index.equals(load_index(store.folder, 1))
    assert (store.latest / "index.csv").read_text().splitlines()[-1].startswith("2019-12-30")
    store.run("--end", "2020-01-06", "--set", "store.keep=1")
    assert_same_index(store.index, newest)
    assert command(store, "rollback", 3).code == 0
    assert store.index.equals(newest)


def test_a_rollback_keeps_protecting_what_the_replaced_release_protected(store):
    """Release 3 restated release 2, which is therefore kept for good."""
    assert command(store, "rollback", 1).code == 0
    for day in ("2020-01-03", "2020-01-06", "2020-01-07"):
        store.run("--end", day, "--set", "store.keep=1")
    assert store.workspace.release_numbers() == [2, 3, 7]


def test_rollback_refuses_a_damaged_or_unknown_release_and_leaves_a_damaged_one(store):
    flip(store, "000001/index/2019.parquet")
    flip(store, "000003/manifest.json")
    assert [command(store, "rollback", number).code for number in (1, 9, 2)] == [1, 2, 0]
    assert store.workspace.release_numbers() == [1, 2, 3, 4]


def test_rollback_to_format_1_migrates_again():
    shutil.copytree(FORMAT_1, ".", dirs_exist_ok=True)
    old = load_index()
    assert cli("verify").code == cli("run", "--direct").code == 0
    new = load_index()
    assert cli("rollback", 1).code == cli("verify").code == 0
    assert load_index().equals(old)
    assert cli("run", "--direct").code == 0
    assert load_index().equals(new)


def test_restore_from_a_backup_as_the_manual_says(store, tmp_path):
    """On another machine: another path, and a copy that did not keep the hard links."""
    shutil.copytree(store.folder, tmp_path / "restored")
    downloads = checksums(store.workspace.cache / "yahoo")
    store.run("--end", "2020-01-08")
    expected = store.index
    shutil.rmtree(store.folder)
    where = ("-w", tmp_path / "restored")
    assert (cli("verify", "-w", "mistyped").code, cli("verify", *where).code) == (2, 0)
    assert cli("run", "--direct", "--end", "2020-01-08", *where).code == 0
    assert load_index(tmp_path / "restored").equals(expected)
    assert checksums(tmp_path / "restored/data/cache/yahoo") == downloads != {}
    assert cli("status", "--set", "index.end=2020-01-08", *where).code == 0


@pytest.mark.long
def test_an_earlier_releases_provisional_rows_replace_no_final_ones(tmp_path):
    """The revised return keeps the lost files from being rebuilt bit for bit."""
    project = damage.tiny_project(tmp_path / "tiny")
    prices, factors = project.market.prices, project.market.factors
    (project.folder / "fund.csv").write_text("ticker,weight\nS1,1\nS2,3\n")
    with_fund = ("--set", f"data.portfolios={project.folder / 'fund.csv'}")
    for last_factor in ("2019-12-10", "2020-01-06"):
        project.write(factors=factors[:last_factor])
        project.run(*with_fund, "--end", "2020-01-08")
    prices.loc["2019-12-20":, "S6"] *= 1.01
    project.write(prices=prices)
    project.run(*with_fund, "--end", "2020-01-09")
    published = project.history.portfolios
    shutil.rmtree(project.workspace.release_path(2))
    for table in ("index", "contributions", "portfolios"):
        (project.release.path / table / "2019.parquet").unlink()

    assert command(project, "verify", "--repair", "--accept-loss").code == 0
    project.run(*with_fund, "--end", "2020-01-09")
    assert set(project.index.query("date <= '2020-01-06'")["status"]) == {"final"}
    assert_same_index(project.history.portfolios, published)
