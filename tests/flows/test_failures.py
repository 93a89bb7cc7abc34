"""However a run goes wrong, `status` knows and one message goes out."""

import datetime as dt
import errno
import os
import socket
import tempfile
from pathlib import Path

import httpx
import pytest
from filelock import FileLock

from sector_xi.errors import InputError, SectorXiError
from sector_xi.index.stages import Executor
from sector_xi.store.workspace import RunRecord, ServeRecord
from sector_xi_flows import pipeline
from sector_xi_flows.connection import configure_prefect, remove_login, server_problem, write_login
from sector_xi_flows.request import Request
from tests.support.projects import cli

pytestmark = pytest.mark.without_page


@pytest.fixture
def status(project):
    project.config.write_text(project.config.read_text() + '[index]\nend = "2020-09-22"\n')
    project.run()
    return lambda: cli("status", "-w", project.folder)


@pytest.mark.parametrize(
    ("fault", "text"),
    [
        ("[index]\nsmothing = 5\n", "smothing"),
        ("[index\n", "not valid TOML"),
        ("# é\n", "not UTF-8"),
    ],
)
def test_wrong_settings_are_announced_to_the_webhook_in_the_same_file(project, server, fault, text):
    settings = f'{fault}[notify]\nwebhook = "{server.url}"\npercentile = 200\n'
    project.config.write_text(settings, "cp1252")
    assert cli("run", "-c", project.config).code == 2
    [request] = server.requests
    assert text in request.body.decode()
    assert not Path("data").exists()


def test_a_mistyped_override_fails_status(project, status, messages):
    assert status().code == 0
    project.attempt("--set", "index.smothing=5")
    assert (status().code, "smothing" in status().err, len(messages())) == (1, True, 1)


def test_a_retry_does_not_announce_the_same_failure_again(project, messages):
    (project.folder / "prices.csv").unlink()
    for is_retry, count in ((False, 1), (True, 1), (False, 2)):
        request = Request(str(project.folder), str(project.config))
        with pytest.raises(InputError):
            pipeline.run(request, Executor(), is_retry)
        assert len(messages()) == count


def test_the_next_run_tells_of_a_killed_one(project, status, messages):
    started = dt.datetime(2020, 9, 22, 22, 30, tzinfo=dt.UTC)
    project.workspace.run_record.write(RunRecord(state="running", started=started))
    with project.workspace.locked(0):
        assert "passed schedule.timeout" in status().err
    project.run()
    [message] = messages()
    assert "killed before it finished. It had started on 2020-09-22 at 22:30" in message
    assert status().code == 0


def test_a_hung_run_is_stopped(project, status, messages, monkeypatch):
    def read_for_ever(*_):
        ours, theirs = socket.socketpair()
        with ours, theirs:
            ours.recv(1)

    monkeypatch.setattr(pipeline, "update_release", read_for_ever)
    result = project.attempt("--set", "schedule.timeout=0.2")
    [message] = messages()
    assert (result.code, status().code) == (1, 1)
    assert all("schedule.timeout" in text for text in (result.err, message, status().err))


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS], ids=["full", "read-only"])
def test_a_disk_that_takes_no_record_still_fails_status(
    project, status, messages, monkeypatch, tmp_path, number
):
    def refusing(method):
        def refuse(path, *arguments, **options):
            if project.folder in path.parents:
                raise OSError(number, os.strerror(number), str(path))
            return method(path, *arguments, **options)

        return refuse

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with monkeypatch.context() as disk:
        for name in ["write_bytes"] + ["touch", "unlink"] * (number == errno.EROFS):
            disk.setattr(Path, name, refusing(getattr(Path, name)))
        assert project.attempt().code == 1
    [message] = messages()
    assert os.strerror(number) in message
    assert (status().code, "full or read-only" in status().err) == (1, True)
    project.run()
    assert status().code == 0


def test_status_knows_whether_a_run_is_scheduled(project, status):
    workspace, now = project.workspace, dt.datetime.now(dt.UTC)
    assert (status().code, "serve` is not running" in status().out) == (0, True)
    with FileLock(workspace.serve_lock):
        workspace.serve_record.write(ServeRecord(api_url="", next_run=now - dt.timedelta(hours=1)))
        assert "has not started" in status().err
        workspace.serve_record.write(ServeRecord(api_url="", next_run=now))
        assert (status().code, f"{now:%F %H:%M} UTC" in status().out) == (0, True)
    assert (status().code, "No run is scheduled" in status().err) == (1, True)


def test_loopback_stays_off_the_proxy_and_exemptions_are_kept(server, monkeypatch):
    with type(server)() as proxy:
        monkeypatch.setattr(os, "environ", {"HTTP_PROXY": proxy.url, "NO_PROXY": ".bank.test"})
        httpx.get(server.url)
        configure_prefect()
        httpx.get(server.url)
        assert (len(proxy.requests), len(server.requests)) == (1, 1)
    assert os.environ["NO_PROXY"].startswith(".bank.test,")


def test_only_a_refusal_is_blamed_on_the_password():
    request = httpx.Request("GET", "http://user:hush@127.0.0.1:1/api")
    errors = [httpx.ConnectError("")] + [
        httpx.HTTPStatusError("", request=request, response=httpx.Response(code))
        for code in (502, 401)
    ]
    texts = [server_problem(error, str(request.url)) for error in errors]
    assert ["AUTH_STRING" in text for text in texts] == [False, False, True]
    assert "hush" not in "".join(texts)


def test_a_prefect_toml_of_the_users_own_is_never_changed(project):
    file = project.folder / "prefect.toml"
    file.write_text('[logging]\nlevel = "DEBUG"\n')
    remove_login(file)
    with pytest.raises(SectorXiError, match="set PREFECT_API_AUTH_STRING"):
        write_login(file, "http://127.0.0.1:1/api", "made:up")
    write_login(file, "http://127.0.0.1:1/api", None)
    assert file.read_text() == '[logging]\nlevel = "DEBUG"\n'
