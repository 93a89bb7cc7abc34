"""Whole runs against the real servers, as a desk's evenings go."""

import os
import subprocess

import pandas as pd
import pytest

from tests.desk.copies import assert_tables_equal_the_release, files_in, problems
from tests.desk.services import PASSWORD
from tests.support.projects import BIN, Project, assert_same_index, cli, process
from tests.support.servers import Reply, free_port, wait_for

pytestmark = pytest.mark.long

SHORT_HISTORY = "[index]\nmin_observations = 60\n"
BACKFILL, *WEEK = (f"{day:%Y-%m-%d}" for day in pd.bdate_range("2020-08-28", "2020-09-04"))


def kill_in_mid_export(project, database, day):
    """A lock stops the export at its third table, when it has already written the index."""
    with database.engine.begin() as dashboard:
        dashboard.exec_driver_sql("LOCK TABLE sector_xi_stock_risk IN SHARE MODE")
        command = [BIN / "sector-xi", *project.arguments("--end", day)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
            try:
                wait_for(lambda: len(database.read("pg_locks WHERE NOT granted")), "it", every=0.2)
                writes = "relation = 'sector_xi_index'::regclass AND mode = 'RowExclusiveLock'"
                assert len(database.read(f"pg_locks WHERE {writes}")) == 1
            finally:
                run.kill()


def test_a_week_from_postgres_equals_the_week_from_files(
    queried, postgres, database, s3, bucket, mailbox, tmp_path, monkeypatch
):
    market = queried.market
    from_files = Project(tmp_path / "files", market)
    from_files.config.write_text(from_files.config.read_text() + SHORT_HISTORY)
    queried.config.write_text(
        f"{queried.config.read_text()}{SHORT_HISTORY}"
        f'[export]\ndatabase = "{database.url}"\nfolder = "s3://{bucket}"\n'
        f'[notify]\ndigest = true\nurls = "{mailbox.address()}"\n'
    )
    for day in (BACKFILL, *WEEK):
        prices = market.prices[:day].copy()
        # The vendor mends a wrong price the next evening, and July's factors come on Friday.
        prices.loc[day, "S04"] *= 1.03 if day == WEEK[0] else 1
        factors = market.factors[: "2020-07-31" if day == WEEK[4] else "2020-06-30"]
        from_files.write(prices=prices, factors=factors)
        from_files.run("--end", day)
        queried.write(factors=factors)
        database.write_prices(prices)
        if day == WEEK[1]:
            postgres.stop()
            result = queried.attempt("--end", day)
            postgres.start()
            assert (result.code, "Connection refused" in result.err) == (1, True)
            assert "run_failed" in problems(queried, day)
        elif day == WEEK[3]:
            kill_in_mid_export(queried, database, day)
            assert_same_index(queried.index, from_files.index, 0)
            assert str(database.read("sector_xi_index")["date"].max()) == WEEK[2]
            assert {"run_killed", "export_failed"} <= problems(queried, day).keys()
        else:
            queried.run("--end", day)
            assert_same_index(queried.index, from_files.index, 0)
            assert_tables_equal_the_release(database, queried)
            assert problems(queried, day) == {}

    for name in ("index.csv", "outlook.csv", "stock_risk.csv", "correlations.csv"):
        assert (queried.latest / name).read_bytes() == (from_files.latest / name).read_bytes()
    for name, content in files_in(queried.latest).items():
        assert s3.get_object(Bucket=bucket, Key=f"latest/{name}")["Body"].read() == content
    published = [BACKFILL, WEEK[0], *WEEK[2:]]
    keys = [found["Key"] for found in s3.list_objects_v2(Bucket=bucket)["Contents"]]
    assert [key[:10] for key in keys if key.startswith("2020")] == published
    subjects = [mail["Subject"].partition(":")[0][-10:] for mail in mailbox.mails]
    assert subjects == [BACKFILL, WEEK[0], "sector-xi", WEEK[2], "sector-xi", WEEK[4]]

    prices.loc["2020-05-04":, "S02"] *= 1.2
    database.write_prices(prices)
    queried.run("--end", WEEK[4], "--restate-from", "2020-05-01")
    assert queried.release.manifest.changes.restated_rows > 0
    assert_tables_equal_the_release(database, queried)

    before = queried.release.manifest.release
    (queried.release.path / "findings.parquet").unlink()
    monkeypatch.delenv("SECTOR_XI_DATABASE")
    cli("verify", "--repair", "--accept-loss", "-w", queried.folder)
    assert queried.release.manifest.release == before + 1
    assert_tables_equal_the_release(database, queried)


def test_prefects_records_hold_no_password(project, server, mailbox, tmp_path):
    server.answer = lambda _: Reply((project.folder / "prices.csv").read_bytes())
    prices = f"{server.url.replace('//', f'//desk:{PASSWORD}@')}/prices.csv?token={PASSWORD}"
    home = tmp_path / "prefect"
    environment = os.environ | {
        "PREFECT_HOME": str(home),
        "SECTOR_XI_EXPORT_DATABASE": f"postgresql://u:{PASSWORD}@127.0.0.1:{free_port()}/x",
        "SECTOR_XI_NOTIFY": mailbox.address("wrong-hush"),
    }
    result = process("run", "--debug", "-w", project.folder, "--prices", prices, env=environment)
    assert result.code == 0, result.err
    assert server.requests[0].query == {"token": PASSWORD}
    records = b"".join(path.read_bytes() for path in home.glob("prefect.db*"))
    for text in (b"data.prices=***", b"did not reach export.database", b"refused the login"):
        assert text in records
    kept = [records, f"{result.out}{result.err}".encode(), *files_in(project.folder).values()]
    assert not any(b"hush" in content for content in kept)
