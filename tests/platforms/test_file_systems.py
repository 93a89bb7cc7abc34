"""What Windows and network shares do with files, simulated."""

import errno
import gzip
import os
import stat
import tempfile
import zipfile
from collections import Counter
from pathlib import Path

import psutil
import pytest

from sector_xi import atomic
from sector_xi.errors import InputError
from sector_xi.ingest import read_returns
from sector_xi.ingest.live import integrity, ticker_file
from tests.support.known_prices import PRICES, assert_known_returns
from tests.support.projects import cli

DENIED = PermissionError(errno.EACCES, "Access is denied")


@pytest.fixture
def open_at_deletion(monkeypatch):
    """For each temporary folder, its files that are still open or mapped when it is deleted."""
    seen = []
    delete = tempfile.TemporaryDirectory.cleanup

    def watched(folder):
        process = psutil.Process()
        held = [*process.open_files(), *getattr(process, "memory_maps", list)()]
        seen.append([file.path for file in held if file.path.startswith(folder.name)])
        delete(folder)

    monkeypatch.setattr(tempfile.TemporaryDirectory, "cleanup", watched)
    return seen


def saved(table, kind, packing):
    path = Path(f"prices.{kind}")
    options = {"write_index": False} if kind == "stata" else {}
    getattr(table, f"to_{kind}")(path, **options)
    if packing == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    elif packing == "zip":
        with zipfile.ZipFile("prices.zip", "w") as archive:
            archive.write(path)
        return Path("prices.zip")
    return path


@pytest.mark.parametrize("packing", [None, "zip", "gzip"])
@pytest.mark.parametrize("kind", ["parquet", "feather", "stata"])
def test_no_file_is_open_when_its_folder_is_deleted(open_at_deletion, kind, packing):
    table = PRICES.rename_axis("date").reset_index()
    assert_known_returns(read_returns(saved(table, kind, packing)))
    with pytest.raises(InputError):
        read_returns(saved(table.assign(date="never"), kind, packing))
    assert open_at_deletion
    assert not any(open_at_deletion)


def refuse_renames(monkeypatch, is_refused):
    def refusing(move):
        def attempt(source, target):
            if is_refused(Path(source)):
                raise DENIED
            move(source, target)

        return attempt

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    monkeypatch.setattr(atomic, "_exchange", lambda *_: False)


@pytest.mark.without_page
def test_a_scanner_that_delays_every_rename_fails_no_run(project, monkeypatch):
    attempts = Counter()

    def twice_each(source):
        attempts[source] += 1
        return project.folder in source.parents and attempts[source] % 3

    monkeypatch.setattr("time.sleep", lambda _: None)
    refuse_renames(monkeypatch, twice_each)
    project.run("--end", "2020-09-21", "--set", "store.keep=2")
    assert "open in another program" not in project.run("--set", "store.keep=2").err
    assert "2020-09-22" in (project.latest / "index.csv").read_text("utf-8")
    assert cli("verify", "-w", project.folder).code == 0


@pytest.mark.long
@pytest.mark.without_page
def test_a_release_that_someone_reads_is_removed_by_a_later_run(project, monkeypatch):
    def run(day):
        project.run("--end", day, "--set", "store.keep=2")

    run("2020-09-17")
    run("2020-09-18")
    with monkeypatch.context() as reader:
        refuse_renames(reader, lambda source: source == project.workspace.release_path(1))
        run("2020-09-21")
    assert project.workspace.release_numbers() == [1, 2, 3]
    run("2020-09-22")
    assert project.workspace.release_numbers() == [3, 4]


def test_a_lasting_refusal_is_an_error_after_ten_seconds_and_loses_nothing(tmp_path, monkeypatch):
    slept = []
    monkeypatch.setattr("time.sleep", slept.append)
    (tmp_path / "file").write_bytes(b"old")
    refuse_renames(monkeypatch, lambda _: True)
    with pytest.raises(PermissionError):
        atomic.write_bytes(tmp_path / "file", b"new")
    assert sum(slept) == pytest.approx(10, abs=1)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def refuse_flushes(monkeypatch, code, is_refused):
    def flush(descriptor):
        if is_refused(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", flush)


@pytest.mark.without_page
def test_a_share_that_cannot_flush_folders_fails_no_run(project, monkeypatch):
    refuse_flushes(monkeypatch, errno.EINVAL, stat.S_ISDIR)
    project.run()
    assert cli("verify", "-w", project.folder).code == 0


@pytest.mark.parametrize(("code", "name"), [(errno.EIO, "."), (errno.EINVAL, "file")])
def test_any_other_failure_to_flush_is_an_error(tmp_path, monkeypatch, code, name):
    (tmp_path / "file").touch()
    refuse_flushes(monkeypatch, code, lambda _: True)
    with pytest.raises(OSError, match=os.strerror(code)):
        atomic.sync(tmp_path / name)


def test_tickers_named_like_devices_are_cached(world):
    tickers = ["AUX", "COM1", "CON", "CON.DE", "CONE", "NUL", "PRN"]
    for ticker in tickers:
        world.prices[ticker] = world.prices["S01"]
    assert list(world.download("tiingo", tickers)) == tickers
    names = [file.name for file in (world.cache / "tiingo").glob("*.parquet")]
    assert len(names) == len(tickers)
    assert not {name.split(".")[0] for name in names} & {"AUX", "COM1", "CON", "NUL", "PRN"}

    # As an earlier version named it.
    ticker_file.path_of(world.cache / "tiingo", "CON").rename(world.cache / "tiingo/CON.parquet")
    world.asked = []
    assert list(world.download("tiingo", tickers)) == tickers
    assert (world.asked, integrity.damaged_files(world.cache)) == ([], {})
