import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

from sector_xi.errors import ConfigError, SourceError
from sector_xi.export import folder
from sector_xi.export.database import export_tables
from sector_xi.export.ownership import Claim, Owner
from sector_xi.ingest.remote.addresses import open_file_system
from sector_xi.ingest.remote.queries import transaction
from tests.desk.copies import assert_tables_equal_the_release, files_in, problems
from tests.desk.services import PASSWORD, azure_blobs, in_front_of
from tests.support.projects import cli
from tests.support.servers import free_port

pytestmark = pytest.mark.without_page

CLAIM = Claim(Owner(path="/srv/index", workspace_id="first", host="desk", inode=1))
DAYS = pd.to_datetime(["2020-09-21", "2020-09-22", None])
LEVELS = pd.DataFrame(
    {"date": DAYS, "end": ["=A'1", None, "é"], "level": [0.1 + 0.2, None, 1e-300]}
)
REPORT = {"report.html": b"page", "index.csv": b"levels"}


def export(database, seconds=60, issued=None, **tables):
    issued = issued or {1: {}}
    with transaction(database.url, "export.database", seconds, writes=True) as connection:
        return export_tables(connection, CLAIM, tables, issued)


def export_report(address, day="2020-09-22", report=REPORT):
    reports = Path("reports")
    shutil.rmtree(reports / day, ignore_errors=True)
    (reports / day).mkdir(parents=True)
    for name, content in report.items():
        (reports / day / name).write_bytes(content)
    with open_file_system(str(address), 60) as (file_system, root):
        return folder.export_report(file_system, root, CLAIM, reports, day)


def test_only_the_days_that_differ_are_written(any_database):
    assert export(any_database, levels=LEVELS) == 3
    assert export(any_database, levels=LEVELS) == 0
    any_database.execute("UPDATE levels SET level = 0.3 WHERE level > 0.2")
    any_database.execute("INSERT INTO levels (date) VALUES ('2031-01-02')")
    assert export(any_database, levels=LEVELS) == 1
    assert export(any_database, levels=LEVELS[:2]) == 0
    assert any_database.read("levels ORDER BY date")["level"].fillna(0).tolist() == [0.1 + 0.2, 0]


def test_a_new_column_is_added_and_a_view_lives_on(any_database):
    export(any_database, levels=LEVELS)
    any_database.execute("CREATE VIEW dashboard AS SELECT level FROM levels")
    export(any_database, levels=LEVELS.assign(order=7))
    assert (list(any_database.read("levels")["order"]), len(any_database.read("dashboard"))) == (
        [7] * 3,
        3,
    )


def test_a_failure_in_the_last_table_undoes_the_first(any_database):
    broken = LEVELS.assign(end=[object()] * 3)
    with pytest.raises(SourceError):
        export(any_database, levels=LEVELS, last=broken)
    assert sa.inspect(any_database.engine).get_table_names() == []


@pytest.mark.parametrize("once_ours", [False, True])
def test_a_table_that_we_did_not_make_keeps_its_rows(any_database, once_ours):
    if once_ours:
        export(any_database, levels=LEVELS)
        any_database.execute("DROP TABLE levels")
    any_database.execute("CREATE TABLE levels AS SELECT '2020-09-21' AS date, 9 AS level")
    with pytest.raises(ConfigError, match="levels that sector-xi did not make"):
        export(any_database, other=LEVELS, levels=LEVELS)
    assert list(any_database.read("levels")["level"]) == [9]
    assert not sa.inspect(any_database.engine).has_table("other")


def test_what_was_issued_stays_and_a_correction_is_added(any_database):
    monday, tuesday = LEVELS[:1], LEVELS[1:2].assign(level=2.0)
    releases = {1: monday, 2: monday, 3: monday.assign(level=9.0), 4: tuesday, 5: monday}
    for number, rows in releases.items():
        export(any_database, issued={number: {"said": rows}})
    said = any_database.read("said_history ORDER BY release")[["release", "issue", "level"]]
    assert said.to_numpy().tolist() == [[1, 1, 0.1 + 0.2], [3, 2, 9], [4, 1, 2], [5, 3, 0.1 + 0.2]]


def test_an_export_that_waited_too_long_for_a_lock_never_commits(postgres):
    database = postgres.new_database()
    export(database, levels=LEVELS)
    with database.engine.begin() as dashboard:
        dashboard.exec_driver_sql("LOCK TABLE levels IN SHARE MODE")
        with pytest.raises(SourceError, match=r"raise export\.timeout"):
            export(database, seconds=2, levels=LEVELS[:0])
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
    write = folder._write

    def fail_at_the_page(place, name, content):
        if name == "latest/report.html":
            raise OSError("The share is gone")
        write(place, name, content)

    with monkeypatch.context() as patch, pytest.raises(SourceError, match="share is gone"):  # noqa: PT012
        patch.setattr(folder, "_write", fail_at_the_page)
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


@pytest.mark.parametrize("status", [500, 503])
def test_an_export_outlasts_errors_of_s3(s3, bucket, s3_endpoint, status, monkeypatch):
    failed = set()

    def fail_the_first_try(method, path, reply_status):
        is_first = (method, path) not in failed and "latest" in path
        failed.add((method, path))
        return status if is_first else reply_status

    with in_front_of(s3_endpoint, fail_the_first_try) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        assert export_report(f"s3://{bucket}") == 3
    assert s3.get_object(Bucket=bucket, Key="latest/report.html")["Body"].read() == b"page"


def test_an_export_needs_no_right_to_list_but_one_to_read(s3, bucket, s3_endpoint, monkeypatch):
    may_read = True

    def refuse(method, path, status):
        is_listing = "list-type" in path or path.rstrip("/") == f"/{bucket}"
        is_hidden = method in ("GET", "HEAD") and (status == 404 or not may_read)
        return 403 if is_listing or is_hidden else status

    with in_front_of(s3_endpoint, refuse) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        assert [export_report(f"s3://{bucket}/risk") for _ in range(2)] == [3, 0]
        s3.delete_object(Bucket=bucket, Key="risk/latest/index.csv")
        assert export_report(f"s3://{bucket}/risk") == 1
        may_read = False
        with pytest.raises(SourceError, match="access was refused"):
            export_report(f"s3://{bucket}/risk", report={"report.html": b"another's"})
    assert s3.get_object(Bucket=bucket, Key="risk/latest/report.html")["Body"].read() == b"page"


def test_a_page_on_azure_opens_in_a_browser(monkeypatch):
    pytest.importorskip("adlfs")
    with azure_blobs() as (connection_string, content_types):
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", connection_string)
        assert export_report("az://risk/index") == 3
    assert content_types["/desk/risk/index/latest/report.html"] == "text/html; charset=utf-8"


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
