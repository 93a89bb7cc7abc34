import sys
from http import HTTPStatus

import fsspec
import pandas as pd
import pytest

from sector_xi.config import load_settings
from sector_xi.errors import InputError, SourceError
from sector_xi.ingest import read_returns
from sector_xi.ingest.inputs import open_input
from tests.desk.services import silent_port
from tests.support.servers import Reply, free_port

pytestmark = pytest.mark.without_page

QUICK = ["download.timeout=1", "download.attempts=1"]
PRICES = b"date,A\n2020-01-02,10\n2020-01-03,11\n"
CORRECTIONS = "ticker,date,action,value,observed,reason\nS01,2020-09-01,drop,,,wrong\n"


def fetch(address, overrides=QUICK):
    with open_input(address, "prices", load_settings(overrides=overrides)):
        pass


def test_a_file_and_a_folder_in_a_bucket_read_as_local_ones(project, s3, bucket):
    s3.upload_file(project.folder / "prices.csv", bucket, "prices.csv")
    s3.put_object(Bucket=bucket, Key="prices/", Body=b"")
    for ticker, prices in project.market.prices.items():
        text = prices.rename("Adj Close").to_csv()
        s3.put_object(Bucket=bucket, Key=f"prices/us/{ticker}.csv", Body=text)
    expected = read_returns(project.folder / "prices.csv")
    for key in ("prices.csv", "prices", "prices/"):
        pd.testing.assert_frame_equal(read_returns(f"s3://{bucket}/{key}"), expected)
    s3.put_object(Bucket=bucket, Key="prices/us/S01.csv", Body="date,adj close\n2020-01-02,1x2\n")
    with pytest.raises(InputError, match=f"^s3://{bucket}/prices/us/S01.csv"):
        read_returns(f"s3://{bucket}/prices")
    with pytest.raises(InputError, match="no such file"):
        read_returns(f"s3://{bucket}/absent.csv")


def test_any_input_may_be_on_a_web_server_and_no_file_keeps_its_password(project, server):
    (project.folder / "corrections.csv").write_text(CORRECTIONS)
    server.answer = lambda request: Reply((project.folder / request.path[1:]).read_bytes())
    site = server.url.replace("//", "//desk:hush@")
    roles = ("prices", "factors", "sectors", "corrections")
    arguments = [f"--set=data.{role}={site}/{role}.csv?token=hush" for role in roles]
    result = project.run(*arguments)
    assert len(server.requests) == 4
    assert server.requests[0].query == {"token": "hush"}
    assert server.requests[0].headers["Authorization"] == "Basic ZGVzazpodXNo"
    assert "S01" not in set(project.history.contributions("2020-09-01", "2020-09-01")["ticker"])
    files = [path for path in project.folder.rglob("*") if path.is_file()]
    assert [path for path in files if b"hush" in path.read_bytes()] == []
    assert "hush" not in result.out + result.err


def test_a_folder_on_a_web_server(project, server):
    pages = {"/all/": b'<a href="/all/prices.csv">prices.csv</a>'}
    pages["/all/prices.csv"] = (project.folder / "prices.csv").read_bytes()
    kind = lambda path: (("Content-Type", "text/html" if path.endswith("/") else "text/csv"),)  # noqa: E731
    server.answer = lambda request: Reply(pages[request.path], headers=kind(request.path))
    expected = read_returns(project.folder / "prices.csv")
    pd.testing.assert_frame_equal(read_returns(f"{server.url}/all/"), expected)


@pytest.mark.parametrize(
    ("status", "cause"), [(401, "refused the login"), (404, "no such file"), (503, "status 503")]
)
def test_a_web_servers_refusal_is_named(server, status, cause):
    server.answer = lambda _: Reply(status=status)
    with pytest.raises((InputError, SourceError), match=cause) as raised:
        fetch(f"{server.url.replace('//', '//desk:hush@')}/prices.csv?sig=hush")
    assert "hush" not in str(raised.value)


def test_a_service_that_is_down_or_silent_is_named(monkeypatch):
    with silent_port() as silent:
        for port, cause in ((free_port(), "ould not connect"), (silent, "no answer|Read timeout")):
            monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
            for address in (f"http://127.0.0.1:{port}/prices.csv", "s3://desk/prices.csv"):
                with pytest.raises(SourceError, match=cause):
                    fetch(address)


@pytest.mark.parametrize("status", [408, 429, 503])
def test_a_web_server_is_asked_again_when_it_says(server, monkeypatch, status):
    replies = [
        Reply(status=status, headers=[("Retry-After", "17")]),
        Reply(PRICES[:20], headers=[("Content-Length", len(PRICES))]),
        Reply(PRICES),
    ]
    server.answer, slept = lambda _: replies.pop(0), []
    monkeypatch.setattr("time.sleep", slept.append)
    assert read_returns(f"{server.url}/prices.csv")["A"].item() == pytest.approx(0.1)
    assert slept == [17, 4]


@pytest.mark.parametrize("status", [500, 503])
def test_a_buckets_passing_fault_is_tried_again(server, monkeypatch, status):
    """The first try of each request fails."""
    server.answer = lambda _: Reply(status=status) if len(server.requests) % 2 else Reply(PRICES)
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
    assert read_returns("s3://desk/prices.csv")["A"].item() == pytest.approx(0.1)
    server.answer, server.requests = lambda _: Reply(status=status), []
    with pytest.raises(SourceError, match=f"^s3://desk/prices.csv: .*{HTTPStatus(status).phrase}"):
        fetch("s3://desk/prices.csv", ["download.attempts=2"])
    assert len(server.requests) == 2


def test_a_bucket_that_refuses_the_keys_says_so(bucket):
    from moto.core import enable_iam_authentication

    with enable_iam_authentication(), pytest.raises(SourceError, match="access was refused"):
        fetch(f"s3://{bucket}/prices.csv", [])


def test_a_missing_driver_is_named_with_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3", raising=False)
    assert "s3" not in fsspec.registry
    with pytest.raises(InputError, match=r"pip install 'sector-xi\[s3\]'"):
        fetch("s3://desk/prices.csv")
    with pytest.raises(InputError, match="no protocol s4"):
        fetch("s4://desk/prices.csv")
