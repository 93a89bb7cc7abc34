"""A company's own authority and proxy, played by servers on loopback, with real TLS."""

import os
import ssl
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import apprise
import pandas as pd
import pytest
import trustme
import wassima
from curl_cffi import requests as curl

from sector_xi import tls
from sector_xi.errors import ConfigError, SourceError
from sector_xi.ingest import read_returns
from sector_xi.ingest.live.french import download_factors
from sector_xi.ingest.live.vendors import yahoo as client
from tests.support import yahoo
from tests.support.servers import MockServer, Reply, free_port

AUTHORITY = trustme.CA()
VARIABLES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")


@pytest.fixture(autouse=True)
def _no_named_authorities(monkeypatch):
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
    yield
    forget_the_store()


def server_context(name="127.0.0.1"):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    AUTHORITY.issue_cert(name).configure_cert(context)
    return context


def authority_file():
    AUTHORITY.cert_pem.write_to_path("company.pem")
    return str(Path("company.pem").resolve())


def install_in_the_system(monkeypatch):
    """In place of the machine's store, which a test must not change."""
    authority = ssl.PEM_cert_to_DER_cert(AUTHORITY.cert_pem.bytes().decode())
    monkeypatch.setattr(wassima, "_root_der_certificates", lambda: [authority])
    forget_the_store()


def forget_the_store():
    wassima.root_der_certificates.cache_clear()
    wassima.root_pem_certificates.cache_clear()


class ToLoopback(curl.Session):
    """libcurl itself, with each of Yahoo's addresses turned into a local one."""

    def __init__(self, origin):
        super().__init__(impersonate="chrome")
        self.origin = origin

    def request(self, method, url, **options):
        return super().request(method, self.origin + urlsplit(url).path, **options)


@contextmanager
def behind_tls(world, inspecting=False, name="127.0.0.1"):
    def answer(request):
        if "/chart/" in request.path:
            ticker = request.path.rsplit("/", 1)[1]
            return yahoo.chart(ticker, world.prices[ticker][:"2020-09-01"])
        is_ours = request.path.startswith(("/french", "/tiingo"))
        return world.answer(request) if is_ours else Reply(b"crumb")

    with MockServer(server_context(name), inspecting) as server:
        server.answer = answer
        # Nothing listens at the second address, so only the proxy can answer for it.
        origin = f"https://127.0.0.1:{free_port()}" if inspecting else server.url
        world.overrides += [f"download.{one}_url={origin}/{one}" for one in ("french", "tiingo")]
        with yahoo.standing_in(None, ToLoopback(origin)):
            yield server


def last_day_from(source, world):
    if source != "french":
        return world.download(source, ["S01"]).index[-1]
    [path] = download_factors("ff3", world.cache, world.settings.download, [])
    return pd.read_csv(path, skiprows=2, index_col=0, parse_dates=True).index[-1]


@pytest.mark.parametrize("source", ["french", "tiingo", "yahoo"])
@pytest.mark.parametrize("remedy", ["the system's store", "SSL_CERT_FILE"])
def test_a_refused_certificate_is_named_and_the_advice_helps(world, monkeypatch, source, remedy):
    with behind_tls(world):
        with pytest.raises(SourceError, match=r"certificate is not trusted \(unable to") as caught:
            last_day_from(source, world)
        assert "SSL_CERT_FILE" in str(caught.value)
        assert "the network" not in str(caught.value)
        assert "TIINGO_API_KEY" not in str(caught.value)
        assert world.slept == []
        if remedy == "SSL_CERT_FILE":
            monkeypatch.setenv("SSL_CERT_FILE", authority_file())
        else:
            install_in_the_system(monkeypatch)
        expected = "2020-07-31" if source == "french" else "2020-09-01"
        assert last_day_from(source, world) == pd.Timestamp(expected)


@pytest.mark.parametrize("source", ["tiingo", "yahoo"])
def test_a_trusted_certificate_of_another_host_is_refused(world, monkeypatch, source):
    monkeypatch.setenv("SSL_CERT_FILE", authority_file())
    with behind_tls(world, name="other.test"), pytest.raises(SourceError, match="not trusted"):
        last_day_from(source, world)


def test_yahoo_uses_the_proxy_and_the_store_of_a_laptop(world, monkeypatch):
    install_in_the_system(monkeypatch)
    with behind_tls(world, inspecting=True) as proxy:
        monkeypatch.setattr(client, "getproxies", lambda: {"https": proxy.url})
        with monkeypatch.context() as exempt:
            exempt.setattr(client, "proxy_bypass", lambda host: True)
            with pytest.raises(SourceError, match="no usable reply"):
                last_day_from("yahoo", world)
        assert proxy.requests == []
        assert last_day_from("yahoo", world) == pd.Timestamp("2020-09-01")


def test_chat_services_trust_the_system_within_the_block(monkeypatch):
    install_in_the_system(monkeypatch)
    before = dict(os.environ)
    with MockServer(server_context()) as chat:
        service = apprise.Apprise(chat.url.replace("https", "jsons"))
        assert not service.notify("refused")
        with tls.system_certificates():
            assert service.notify("sent")
    assert (len(chat.requests), dict(os.environ)) == (1, before)


@pytest.mark.parametrize("address", ["{url}/desk/p.csv", "{url}/desk/", "s3://desk/p.csv"])
def test_an_input_behind_the_companys_certificate(monkeypatch, address):
    def answer(request):
        if request.path.endswith("/"):
            return Reply(b'<a href="/desk/p.csv">p</a>', headers=[("Content-Type", "text/html")])
        return Reply(b"date,A\n2020-01-02,10\n2020-01-03,11\n")

    with MockServer(server_context()) as server:
        server.answer = answer
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        with pytest.raises(SourceError, match=r"certificate is not trusted.*SSL_CERT_FILE"):
            read_returns(address.format(url=server.url))
        install_in_the_system(monkeypatch)
        assert read_returns(address.format(url=server.url))["A"].item() == pytest.approx(0.1)


def test_a_wrong_certificate_file_is_named(monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", "company.cer")
    with pytest.raises(ConfigError, match=r"SSL_CERT_FILE names company\.cer, which is missing"):
        tls.ssl_context()
    Path("company.cer").write_bytes(b"0\x82\x03")
    with pytest.raises(ConfigError, match="holds no certificate in PEM form"):
        tls.ssl_context()
