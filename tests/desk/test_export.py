import datetime as dt
import json
import shutil
import threading
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

from sector_xi.errors import ConfigError, SourceError
from sector_xi.export import folder
from sector_xi.export.database import Stamp, export_tables
from sector_xi.export.folder import export_files
from tests.desk.copies import assert_tables_equal_the_release, files_in, problems
from tests.desk.services import PASSWORD
from tests.support.projects import cli
from tests.support.servers import free_port

STAMP = Stamp(1, dt.date(2020, 9, 22), "/srv/index", "first")
DAYS = pd.to_datetime(["2020-09-21", "2020-09-22", None])
LEVELS = pd.DataFrame(
    {"date": DAYS, "end": ["=A'1", None, "é"], "level": [0.1 + 0.2, None, 1e-300]}
)
REPORT = {"report.html": b"page", "index.csv": b"levels"}


@pytest.fixture(params=["database", "sqlite"])
def either(request):
    return request.getfixturevalue(request.param)


def export(database, stamp=STAMP, seconds=60, **tables):
    return export_tables(tables, stamp, database.url, seconds)


def export_report(address, day="2020-09-22", report=REPORT):
    reports = Path("reports")
    shutil.rmtree(reports / day, ignore_errors=True)
    (reports / day).mkdir(parents=True)
    for name, content in report.items():
        (reports / day / name).write_bytes(content)
    return export_files(reports, day, str(address), 60)


def test_only_the_days_that_differ_are_written(either):
    assert export(either, levels=LEVELS) == 4
    assert export(either, levels=LEVELS) == 0
    either.execute("UPDATE levels SET level = 0.3 WHERE level > 0.2")
    either.execute("INSERT INTO levels (date) VALUES ('2031-01-02')")
    assert export(either, levels=LEVELS) == 1
    assert export(either, levels=LEVELS[:2]) == 0
    assert either.read("levels ORDER BY date")["level"].fillna(0).tolist() == [0.1 + 0.2, 0]


def test_a_new_column_is_added_and_a_view_lives_on(either):
    export(either, levels=LEVELS)
    either.execute("CREATE VIEW dashboard AS SELECT level FROM levels")
    export(either, levels=LEVELS.assign(order=7))
    assert (list(either.read("levels")["order"]), len(either.read("dashboard"))) == ([7] * 3, 3)


def test_a_failure_in_the_last_table_undoes_the_first(either):
    broken = LEVELS.assign(end=[object()] * 3)
    with pytest.raises(SourceError):
        export(either, levels=LEVELS, last=broken)
    assert sa.inspect(either.engine).get_table_names() == []


@pytest.mark.parametrize("once_ours", [False, True])
def test_a_table_that_we_did_not_make_keeps_its_rows(either, once_ours):
    if once_ours:
        export(either, levels=LEVELS)
    either.write("levels", LEVELS[:1].assign(level=9.0))
    with pytest.raises(ConfigError, match="levels that sector-xi did not make"):
        export(either, other=LEVELS, levels=LEVELS)
    assert list(either.read("levels")["level"]) == [9]
    assert not sa.inspect(either.engine).has_table("other")


def test_another_workspace_is_refused_and_a_moved_one_is_not(either):
    export(either, levels=LEVELS)
    demo = Stamp(1, STAMP.date, "/home/demo", "second")
    with pytest.raises(ConfigError, match="another workspace, /srv/index"):
        export(either, demo, levels=LEVELS[:0])
    export(either, Stamp(2, STAMP.date, "/srv/moved", "first"), levels=LEVELS)
    export(either, Stamp(3, STAMP.date, "/srv/moved", "made anew"), levels=LEVELS)
    either.execute("DELETE FROM sector_xi_release")
    export(either, demo, levels=LEVELS[:0])
    assert either.read("levels").empty


def test_an_export_that_waited_too_long_for_a_lock_never_commits(postgres):
    database = postgres.new_database()
    export(database, levels=LEVELS)
    before = set(threading.enumerate())
    with database.engine.begin() as dashboard:
        dashboard.exec_driver_sql("LOCK TABLE levels IN SHARE MODE")
        with pytest.raises(SourceError, match=r"no answer within 2 seconds.*export\.timeout"):
            export(database, seconds=2, levels=LEVELS[:0])
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
    assert len(database.read("levels")) == 3


def test_a_folder_gets_what_changed_and_keeps_what_is_not_ours(tmp_path):
    share = tmp_path / "share"
    assert export_report(share, "2020-09-21", REPORT | {"portfolios.csv": b"old"}) == 4
    (share / "latest/notes.txt").write_bytes(b"mine")
    assert export_report(share, "2020-09-22") == 1
    assert export_report(share, "2020-09-22") == 0
    (share / "latest/index.csv").unlink()
    assert export_report(share, "2020-09-21") == 1
    latest = {f"latest/{name}": content for name, content in REPORT.items()}
    assert files_in(share) == latest | {
        "2020-09-21/report.html": b"page",
        "latest/notes.txt": b"mine",
    }


def test_a_rollback_after_half_an_export_restores_every_file(tmp_path, monkeypatch):
    export_report(tmp_path / "share")
    write = folder._Folder.write

    def fail_at_the_page(self, name, content):
        if name == "latest/report.html":
            raise OSError("The share is gone")
        write(self, name, content)

    with monkeypatch.context() as patch, pytest.raises(SourceError, match="share is gone"):  # noqa: PT012
        patch.setattr(folder._Folder, "write", fail_at_the_page)
        export_report(tmp_path / "share", report={"report.html": b"PAGE", "index.csv": b"LEVELS"})
    export_report(tmp_path / "share")
    assert files_in(tmp_path / "share/latest") == REPORT


def test_a_page_in_a_bucket_opens_in_a_browser(s3, bucket):
    for written in (3, 0):
        assert export_report(f"s3://{bucket}/risk/") == written
    for key in ("risk/latest/report.html", "risk/2020-09-22/report.html"):
        page = s3.get_object(Bucket=bucket, Key=key)
        assert (page["Body"].read(), page["ContentType"]) == (b"page", "text/html; charset=utf-8")
    with pytest.raises(SourceError, match="bucket does not exist"):
        export_report("s3://mistyped/risk")


def test_the_copies_follow_a_run_an_outage_and_a_rollback(project, database, server, monkeypatch):
    (project.folder / "book.csv").write_text("ticker,weight\nS01,0.5\nS08,0.5\n")
    settings = project.config.read_text().replace("[data]", '[data]\nportfolios = "book.csv"')
    project.config.write_text(
        f'{settings}[index]\nmin_observations = 60\n[export]\nfolder = "share"\n'
        f'[notify]\nwebhook = "{server.url}/news"\nheartbeat = "{server.url}/pulse"\n'
    )
    share = project.folder / "share"
    monkeypatch.setenv("SECTOR_XI_EXPORT_DATABASE", database.url)
    project.run("--end", "2020-09-18")
    assert_tables_equal_the_release(database, project)
    assert len(database.read("sector_xi_outlook")) > 0

    down = f"postgresql://desk:{PASSWORD}@127.0.0.1:{free_port()}/risk"
    monkeypatch.setenv("SECTOR_XI_EXPORT_DATABASE", down)
    warnings = [project.run("--end", "2020-09-21").err for _ in range(2)]
    monkeypatch.delenv("SECTOR_XI_EXPORT_DATABASE")
    failed = problems(project, "2020-09-21")["export_failed"]
    assert all("Connection refused" in text for text in (failed, *warnings))
    assert [request.path for request in server.requests] == ["/pulse", "/news"]
    assert json.loads(server.requests[1].body)["subject"] == "sector-xi: export failed"
    assert files_in(share / "latest") == files_in(project.latest)
    assert not any(b"hush" in content for content in files_in(project.workspace.data).values())

    monkeypatch.setenv("SECTOR_XI_EXPORT_DATABASE", database.url)
    project.run("--end", "2020-09-21")
    assert_tables_equal_the_release(database, project)
    assert problems(project, "2020-09-21") == {}

    assert cli("rollback", "1", "-w", project.folder).code == 0
    assert_tables_equal_the_release(database, project)
    assert files_in(share / "latest") == files_in(project.latest)
    assert list(share.glob("2020-*/*")) == [share / "2020-09-18/report.html"]

    monkeypatch.delenv("SECTOR_XI_EXPORT_DATABASE")
    cli("rollback", "2", "-w", project.folder)
    assert "has not reached export.database" in problems(project, "2020-09-21")["export_failed"]
