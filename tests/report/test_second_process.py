import datetime as dt
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from sector_xi.report.second_process import in_second_process
from sector_xi.report.sheets import TEXT, Column, TableSheet, to_xlsx

NOON = dt.datetime(2020, 1, 2, 12, tzinfo=dt.UTC)


def test_the_other_process_imports_the_package_and_does_the_work(monkeypatch):
    work = partial(to_xlsx, "Title", NOON, [TableSheet("One", [Column("Name", TEXT, ["=1+1"])])])
    expected = work()
    monkeypatch.setattr("xlsxwriter.Workbook", None)
    with in_second_process(work) as result:
        assert result() == expected


def test_the_work_is_done_here_if_no_process_can_start(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with in_second_process(partial(bytes, 3)) as result:
        assert result() == b"\0\0\0"


def test_an_error_of_the_work_is_raised_here(tmp_path):
    work = partial(Path.read_bytes, tmp_path / "absent")
    with in_second_process(work) as result, pytest.raises(FileNotFoundError, match="absent"):
        result()


def test_work_that_nobody_waits_for_is_ended():
    before = set(psutil.Process().children())
    with in_second_process(partial(time.sleep, 3600)):
        [child] = set(psutil.Process().children()) - before
    assert not child.is_running()
