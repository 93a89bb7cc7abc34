"""A destination belongs to one workspace in one place, and a dashboard keeps its history."""

import json
import shutil
import socket

import pandas as pd
import pyarrow.csv
import pytest

from sector_xi.export import database as exporting
from sector_xi.export.ownership import Owner
from sector_xi_flows import pipeline
from tests.desk.copies import assert_tables_equal_the_release, files_in, problems
from tests.support.projects import Project, cli
from tests.support.servers import free_port

pytestmark = pytest.mark.without_page

MONDAY, TUESDAY, WEDNESDAY = "2020-09-14", "2020-09-15", "2020-09-16"


@pytest.fixture
def share(project, tmp_path):
    with project.config.open("a") as config:
        config.write(f"[index]\nmin_observations = 60\n[export]\nfolder = '{tmp_path / 'share'}'\n")
    return tmp_path / "share"


def copy_of(project, folder):
    copy = Project(folder, project.market)
    shutil.copytree(project.folder, folder, dirs_exist_ok=True)
    return copy


@pytest.mark.parametrize(
    ("changes", "is_same"),
    [
        ({"path": "/home/copy"}, False),
        ({"host": "spare", "inode": 2}, False),
        ({"workspace_id": "staging", "inode": 2}, False),
        ({"host": "new container"}, True),
        ({"inode": 2}, True),
        ({"workspace_id": "side file lost"}, True),
    ],
    ids=str,
)
def test_what_counts_as_the_same_place(changes, is_same):
    owner = Owner(path="/srv/index", workspace_id="first", host="desk", inode=1)
    assert owner.model_copy(update=changes).is_same(owner) == is_same


@pytest.mark.long
def test_a_copy_and_a_second_workspace_change_nothing_until_one_takes_over(
    project, share, any_database, tmp_path, monkeypatch
):
    monkeypatch.setenv("SECTOR_XI_EXPORT_DATABASE", any_database.url)
    project.run("--end", MONDAY)
    copy = copy_of(project, tmp_path / "copy")
    second = Project(tmp_path / "second", project.market)
    shutil.copy(project.config, second.config)
    project.run("--end", WEDNESDAY)
    files = files_in(share)
    for other in (copy, second):
        warnings = other.run("--end", TUESDAY).err
        assert warnings.count(f"belongs to the workspace {project.folder}") == 2
        assert "sector-xi run --take-over" in problems(other, TUESDAY)["export_failed"]
    assert files_in(share) == files
    assert_tables_equal_the_release(any_database, project)

    copy.run("--end", TUESDAY, "--take-over")
    assert_tables_equal_the_release(any_database, copy)
    assert [page.name for page in sorted(share.glob("2020*"))] == [MONDAY, TUESDAY, WEDNESDAY]
    assert problems(copy, TUESDAY) == {}
    assert project.run("--end", WEDNESDAY).err.count(f"the workspace {copy.folder}") == 2


def test_a_restore_to_the_same_path_on_another_machine_must_take_over(project, share, monkeypatch):
    project.run("--end", MONDAY)
    monkeypatch.setattr(socket, "gethostname", lambda: "new-container")
    assert "belongs" not in project.run("--end", MONDAY).err
    shutil.copytree(project.folder.rename(project.folder.with_name("backup")), project.folder)
    monkeypatch.setattr(socket, "gethostname", lambda: "spare")
    assert "on new-container" in project.run("--end", MONDAY).err


@pytest.mark.long
def test_exports_from_before_there_were_owners_go_on(project, share, sqlite, tmp_path, monkeypatch):
    monkeypatch.setenv("SECTOR_XI_EXPORT_DATABASE", sqlite.url)
    project.run("--end", MONDAY)
    later = set(sqlite.read("sector_xi_tables")["name"]) - set(exporting._BEFORE_THE_CATALOGUE)
    sqlite.execute(*(f"DROP TABLE {name}" for name in (*later, "sector_xi_tables")))
    added = {share / ".sector-xi.json": "owner", project.workspace.exported.path: "names_itself"}
    for path, key in added.items():
        path.write_text(
            json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != key})
        )

    second = Project(tmp_path / "second", project.market)
    shutil.copy(project.config, second.config)
    assert second.run("--end", MONDAY).err.count("--take-over") == 2
    assert copy_of(project, tmp_path / "copy").run("--end", TUESDAY).err.count("--take-over") == 2
    project.run("--end", TUESDAY)
    assert problems(project, TUESDAY) == {}
    assert_tables_equal_the_release(sqlite, project)


@pytest.mark.long
def test_forecasts_stay_as_issued_through_an_outage_a_restatement_and_a_rollback(
    project, share, database, monkeypatch
):
    down, issued = f"postgresql://desk@127.0.0.1:{free_port()}/risk", {}
    for day in (MONDAY, TUESDAY, WEDNESDAY):
        monkeypatch.setenv("SECTOR_XI_EXPORT_DATABASE", down if day == TUESDAY else database.url)
        project.run("--end", day)
        for name in ("outlook", "stock_risk"):
            rows = pyarrow.csv.read_csv(project.latest / f"{name}.csv").to_pandas()
            issued[name] = pd.concat([issued.get(name), rows], ignore_index=True)
    prices = project.market.prices
    prices.loc["2020-09-01":, "S02"] *= 1.1
    project.write(prices=prices)
    project.run("--end", WEDNESDAY, "--restate-from", "2020-09-01")
    assert cli("rollback", "1", "-w", project.folder).code == 0

    for name, order, value in (
        ("outlook", "sector, horizon", "forecast"),
        ("stock_risk", "ticker", "volatility"),
    ):
        first = database.read(f"sector_xi_{name}_history WHERE issue = 1 ORDER BY date, {order}")
        expected = issued[name].sort_values(["date", *order.split(", ")])
        assert (first["date"].nunique(), list(first[value])) == (3, list(expected[value]))
        assert set(database.read(f"sector_xi_{name}_history WHERE issue > 1")["release"]) == {4}
    assert_tables_equal_the_release(database, project)

    states = database.read("sector_xi_states WHERE sector = 'Energy' ORDER BY date")
    levels = project.index.query("sector == 'Energy'")["level"]
    assert len(states) == len(levels)
    assert states["percentile"].iloc[-1] == pytest.approx(
        100 * (levels < levels.iloc[-1]).mean(), abs=1
    )
    assert states["state"].iloc[-1] in ("calm", "ordinary", "elevated")


def test_a_run_with_nothing_new_remakes_only_what_is_missing(project, share, sqlite, monkeypatch):
    monkeypatch.setenv("SECTOR_XI_EXPORT_DATABASE", sqlite.url)
    project.run("--end", MONDAY)
    with monkeypatch.context() as patch:
        patch.delattr(pipeline, "write_report")
        patch.setattr(exporting, "export_tables", None)
        assert "did not reach" not in project.run("--end", MONDAY).err
    files = files_in(project.latest)
    (project.latest / "index.csv").unlink()
    sqlite.execute("DELETE FROM sector_xi_outlook")
    project.run("--end", MONDAY)
    assert files_in(project.latest).keys() == files.keys()
    assert_tables_equal_the_release(sqlite, project)
