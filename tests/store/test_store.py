import errno
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rehearsals import damage
from sector_xi import atomic, load_index
from sector_xi.errors import StoreError
from sector_xi.store.workspace import Workspace
from sector_xi_flows.cli import main
from tests.support.projects import assert_same_index, checksums, cli

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_whole(project, last_days):
    release = project.release
    on_disk = {str(name): digest.hex() for name, digest in checksums(release.path).items()}
    assert release.manifest.files.items() <= on_disk.items()
    assert f"{project.index['date'].max():%F}" in last_days
    reported = pd.read_csv(project.latest / "index.csv")["date"].max()
    page = (project.latest / "report.html").read_text()
    assert reported in last_days
    assert f'datetime="{reported}"' in page
    assert page.endswith("</html>")
    assert (
        f"{openpyxl.load_workbook(project.latest / 'report.xlsx')['Today']['A2'].value:%F}"
        == reported
    )


def start_run(project):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["sector_xi_flows.pipeline", "arch.bootstrap", "ruptures"])
    run = context.Process(target=main, args=([str(word) for word in project.arguments()],))
    run.start()
    return run


@pytest.mark.long
def test_kills_at_random_moments():
    command = [sys.executable, "-m", "rehearsals.kills", "--kills", "24", "--without-damage"]
    done = subprocess.run(command, cwd=FIXTURES.parents[1], capture_output=True, text=True)
    assert "24 kills in all, and nothing lost" in done.stdout, done.stderr


@pytest.mark.long
def test_disk_fills_at_each_write(tmp_path, monkeypatch):
    project, today = damage.tiny_project(tmp_path / "tiny"), ("--end", "2019-12-31")
    project.config.write_text(project.config.read_text() + "[store]\nkeep = 1\n")
    project.run("--end", "2019-12-30")
    damage.copy_workspace(project.folder, tmp_path / "yesterday")
    project.run(*today)
    expected, write, failures = project.index, Path.write_bytes, 0

    def scarce_write(path, content):
        nonlocal room
        room -= 1
        if room >= 0:
            return write(path, content)
        write(path, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    while True:
        damage.copy_workspace(tmp_path / "yesterday", project.folder)
        room = failures
        with monkeypatch.context() as patch:
            patch.setattr(Path, "write_bytes", scarce_write)
            result = project.attempt(*today)
        if result.code == 0:
            break
        assert (result.code, "No space left" in result.err) == (1, True)
        assert project.workspace.last_run().state == "failed"
        assert_whole(project, {"2019-12-30", "2019-12-31"})
        project.run(*today)
        assert_whole(project, {"2019-12-31"})
        assert project.index.equals(expected)
        failures += 1
    assert failures > 12


def test_a_workbook_open_in_excel_is_named_and_the_rest_is_published(project, monkeypatch):
    project.run("--end", "2020-09-21")
    workbook, replace = project.latest / "report.xlsx", Path.replace
    (project.latest / "portfolios.csv").write_text("of an earlier day")

    def replace_as_windows_does(source, target):
        if target == workbook:
            raise PermissionError(errno.EACCES, "Access is denied", str(target))
        return replace(source, target)

    monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    with monkeypatch.context() as excel:
        excel.setattr(Path, "replace", replace_as_windows_does)
        result = project.run()
    dated = project.workspace.reports / "2020-09-22"
    assert f"{workbook} is open in another program" in result.err
    assert str(dated / "report.xlsx") in result.err
    differing = checksums(project.latest).items() ^ checksums(dated).items()
    assert {name for name, _ in differing} == {Path("report.xlsx")}
    assert cli("report", "-w", project.folder).code == 0
    assert_whole(project, {"2020-09-22"})


def test_a_second_run_stops_with_a_message(project):
    with project.workspace.locked(0):
        result = project.attempt("--set", "store.lock_wait=0.1")
    assert (result.code, "Another run is using" in result.err) == (1, True)


@pytest.mark.long
def test_simultaneous_runs_take_turns(project):
    project.config.write_text(project.config.read_text() + "[store]\nlock_wait = 300\n")
    runs = [start_run(project) for _ in range(2)]
    for run in runs:
        run.join()
    assert [run.exitcode for run in runs] == [0, 0]
    assert project.workspace.release_numbers() == [1]


@pytest.mark.parametrize("file", ["store.json", "releases/000001/manifest.json"])
@pytest.mark.without_page
def test_newer_format_is_refused_untouched(project, file):
    project.run()
    path = project.workspace.data / file
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    before = checksums(project.folder)
    result = project.attempt()
    assert (result.code, "Upgrade sector-xi" in result.err) == (1, True)
    assert checksums(project.folder) == before


@pytest.mark.without_page
def test_damaged_file_is_named(project):
    project.run()
    (project.release.path / "index/2020.parquet").write_bytes(b"")
    with pytest.raises(StoreError, match=r"2020\.parquet is missing or damaged"):
        load_index(project.folder)


@pytest.mark.without_page
@pytest.mark.long
def test_old_releases_and_reports_are_pruned(project):
    for day in range(14, 18):
        project.run("--end", f"2020-09-{day}", "--set", "store.keep=2", "--set", "report.keep=3")
    assert project.workspace.release_numbers() == [3, 4]
    reports = sorted(path.name for path in project.workspace.reports.iterdir())
    assert reports == ["2020-09-15", "2020-09-16", "2020-09-17", "latest"]


@pytest.mark.without_page
def test_pandas_alone_reads_a_release_whose_manifest_has_no_secret(project):
    project.config.write_text(
        project.config.read_text() + '[notify]\nwebhook = "http://127.0.0.1:1/hush"\n'
    )
    project.run()
    path = project.release.path
    summed = pd.read_parquet(path / "contributions").groupby("date")["contribution"].sum()
    np.testing.assert_allclose(
        summed, pd.read_parquet(path / "index").query("sector == 'Market'")["xi2"]
    )
    manifest = (path / "manifest.json").read_text()
    assert "hush" not in manifest
    assert (
        json.loads(manifest)["inputs"]["prices:prices.csv"]
        == checksums(project.folder)[Path("prices.csv")].hex()
    )


def test_store_of_format_1_opens_and_continues(tmp_path):
    shutil.copytree(FIXTURES / "store-v1", tmp_path, dirs_exist_ok=True)
    stored = load_index()
    expected = pd.read_csv("index.csv", parse_dates=["date"])
    expected = expected.astype(stored.dtypes[expected.columns])
    assert_same_index(stored[expected.columns], expected, 1e-12)
    last_day = f"{stored['date'].max():%F}"
    assert cli("report").code == cli("explain", last_day, "Energy").code == 0
    result = cli("run", "--direct")
    assert (result.code, "changed from" in result.err) == (0, False), result.err
    final = stored[stored["status"] == "final"]
    assert load_index()[: len(final)].equals(final)
    assert len(Workspace(".").release().index) > len(stored)


def test_a_file_is_flushed_to_disk_before_it_takes_its_name(tmp_path, monkeypatch):
    target, flushed = tmp_path / "file", []
    monkeypatch.setattr(
        os, "fsync", lambda file: flushed.append((os.fstat(file).st_size, target.exists()))
    )
    atomic.write_bytes(target, b"whole")
    assert flushed == [(5, False)]
