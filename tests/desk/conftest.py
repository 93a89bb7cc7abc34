import itertools
import logging
import shutil

import pytest

from tests.desk.services import Database, Mailbox, Postgres, postgres_programs
from tests.support.real import ROOT
from tests.support.servers import free_port

_BUCKETS = itertools.count()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker gets all these tests, so each server starts once."""
    for item in items:
        if item.path.parent.name == "desk":
            item.add_marker(pytest.mark.xdist_group("desk"))


@pytest.fixture(scope="session")
def postgres_if_installed():
    if postgres_programs() is None:
        yield None
    else:
        with Postgres() as server:
            yield server


@pytest.fixture
def postgres(postgres_if_installed):
    if postgres_if_installed is None:
        pytest.skip("PostgreSQL is not installed; the other tests of databases used SQLite.")
    return postgres_if_installed


@pytest.fixture
def sqlite(tmp_path):
    return Database(f"sqlite:///{tmp_path / 'desk.db'}")


@pytest.fixture
def duckdb(tmp_path):
    return Database(f"duckdb:///{tmp_path / 'desk.duckdb'}")


@pytest.fixture(params=["database", "sqlite", "duckdb"])
def any_database(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def database(postgres_if_installed, sqlite):
    return postgres_if_installed.new_database() if postgres_if_installed else sqlite


@pytest.fixture
def queried(project, database, monkeypatch):
    """The project, with its prices in the database."""
    database.write_prices(project.market.prices)
    shutil.copy(ROOT / "examples/queries/prices.sql", project.folder)
    project.config.write_text(project.config.read_text().replace("prices.csv", "prices.sql"))
    monkeypatch.setenv("SECTOR_XI_DATABASE", database.url)
    return project


@pytest.fixture(scope="session")
def s3_endpoint():
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    port = free_port()
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{port}"
    server.stop()


@pytest.fixture
def s3(s3_endpoint, monkeypatch):
    import boto3

    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
    return boto3.client("s3", endpoint_url=s3_endpoint)


@pytest.fixture
def bucket(s3):
    name = f"desk-{next(_BUCKETS)}"
    s3.create_bucket(Bucket=name)
    return name


@pytest.fixture(scope="session")
def mail_server():
    with Mailbox().served() as mailbox:
        yield mailbox


@pytest.fixture
def mailbox(mail_server):
    mail_server.mails.clear()
    mail_server.largest = None
    return mail_server
