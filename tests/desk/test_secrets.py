"""No password or token is stored or shown, however its address is written."""

import pytest

from sector_xi.config import load_settings
from sector_xi.config.secrets import SECRETS, masked, scrubbed
from sector_xi.errors import ConfigError
from tests.support.projects import cli
from tests.support.servers import Reply

pytestmark = pytest.mark.without_page

MISTYPED = [
    "http:/desk:hush@{host}/p.csv",
    "http:\\\\desk:hush@{host}\\p.csv",
    "http:///desk:hush@{host}/p.csv",
    "http//desk:hush@{host}/p.csv",
    "http;//desk:hush@{host}/p.csv",
    "http:desk:hush@{host}/p.csv",
    "<http://desk:hush@{host}/p.csv>",
    "desk:hush@{host}/p.csv",
    "{host}/p.csv?token=hush",
    "http:/{host}/p.csv?token=hush",
    "http://desk:hush/hush@{host}/p.csv",
    "http://desk:hush#hush@{host}/p.csv",
    "http://desk:1?hush@{host}/p.csv",
    "http://[desk:hush@{host}/p.csv",
]


def assert_nothing_leaks(project, *results):
    files = [path for path in project.folder.rglob("*") if path.is_file()]
    assert [path for path in files if b"hush" in path.read_bytes()] == []
    for result in (*results, cli("status", "-w", project.folder)):
        assert "hush" not in result.out + result.err


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("https://host:8443/p.csv?user=me@x.example&token=S", "https://host:8443/p.csv?***"),
        ("https://token@host/x.csv?sig=a@b", "https://***@host/x.csv?***"),
        ("https://host/x.csv;session=S", "https://host/x.csv?***"),
        ("https://host/x.csv#token=S", "https://host/x.csv?***"),
        (" https://desk:a@b@[::1]:8443/x.csv", "https://***@[::1]:8443/x.csv"),
        ("https://desk:12/34@host/x.csv", "https://***@host/x.csv"),
        ("sftp://desk:a/b@c?d@host/x.csv", "***"),
        ("zip://x.csv::sftp://desk:S@host/a.zip", "zip://x.csv::sftp://***@host/a.zip"),
        *((address.format(host="desk.test:8443"), "***") for address in MISTYPED),
    ],
)
def test_an_address_is_shown_without_its_secrets(address, shown):
    assert masked(address) == shown


@pytest.mark.parametrize(
    "name",
    [
        "s3://desk/by@day/x#1.csv",
        "simplecache::s3://desk/x.csv",
        "file:///C:/desk/by@day/x.csv",
        "/srv/what?.csv",
        "/srv/16:00@close/x.csv",
        "C:\\Users\\me@desk\\x.csv",
        "C:/Users/me@desk/x.csv",
        "holdings.csv?fund=A",
    ],
)
def test_a_name_without_a_secret_is_shown_whole(name):
    assert masked(name) == name


def test_a_token_after_a_port_and_a_mail_address_is_not_stored(project, server):
    server.answer = lambda _: Reply((project.folder / "prices.csv").read_bytes())
    address = f" {server.url}/p.csv?user=me@x.example&token=hush "
    result = project.run("--debug", "--start", "2020-09-01", f"--set=data.prices={address}")
    assert server.requests[0].query == {"user": "me@x.example", "token": "hush"}
    assert_nothing_leaks(project, result)


@pytest.mark.parametrize("address", MISTYPED)
def test_a_mistyped_address_is_refused_and_not_shown(project, server, address):
    address = address.format(host=server.url.removeprefix("http://"))
    result = project.attempt("--debug", f"--set=data.prices={address}")
    assert result.code == 2
    assert "An address in data.prices is not like scheme://" in result.err
    assert_nothing_leaks(project, result, cli("inspect", address))


def test_a_mirror_of_a_live_source_keeps_its_login(project, server):
    server.answer = lambda _: Reply(status=404)
    mirror = f"download.french_url={server.url.replace('//', '//desk:hush@')}/french"
    result = project.attempt("--factors", "ff3", "--set", mirror)
    assert "HTTP status 404" in result.err
    assert_nothing_leaks(project, result)


@pytest.mark.parametrize(
    "override",
    [
        *(f"{key}=scheme://desk:hush@host/x" for key in SECRETS),
        "https://host/hush",
        "https:/desk:hush@host/x?a=b",
        "postgresql://desk:hush@host/x?sslmode=require",
        "database.uri=postgresql://desk:hush@host/x",
        "export.timeout=postgresql://desk:hush@host/x",
        "index.start=postgresql://desk:hush@host/x",
        "index.start=https:/desk:hush@host/x",
    ],
)
def test_a_secret_given_with_set_is_refused_and_not_repeated(override):
    with pytest.raises(ConfigError) as raised:
        load_settings(overrides=[override])
    assert "hush" not in str(raised.value)


def test_a_misplaced_secret_in_the_file_is_not_repeated(project):
    project.config.write_text('database = "Server=x;Pwd=hush"\n[notify]\nurls = ["hush", 5]\n')
    result = project.attempt()
    assert (result.code, "hush" in result.err) == (2, False)


def test_a_drivers_words_lose_the_password_in_any_spelling():
    text = scrubbed("PWD=p@ss word, p%40ss%20word; see s3://u:v@h.", "db://u:p%40ss%20word@host")
    assert text == "PWD=***, ***; see s3://***@h."
