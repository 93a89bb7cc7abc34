import html
import json
import re
import ssl
from urllib.parse import unquote_plus

import pandas as pd
import pytest
import trustme

from sector_xi.config.operation import Notify
from sector_xi_flows import notifications
from sector_xi_flows.request import Request
from tests.desk.services import silent_port
from tests.support.projects import cli
from tests.support.servers import MockServer, Reply, free_port

NAME = "<!channel> & <b>@everyone"


@pytest.mark.without_page
def test_a_digest_goes_once_to_each_address_for_each_new_day(project, mailbox, server, monkeypatch):
    project.write(sectors=project.market.sectors.replace("Energy", NAME))
    with project.config.open("a") as config:
        config.write('[notify]\ndigest = true\n[export]\nlink = "https://desk.test/{date}.html"\n')
    chat = server.url.replace("http", "json")
    monkeypatch.setenv("SECTOR_XI_NOTIFY", f"{mailbox.address()}, {chat}/hush")
    server.answer = lambda _: Reply(status=500)
    warning = project.run("--end", "2020-09-21").err
    assert "notify.urls 2 (json) was not sent (status 500)" in warning
    server.answer = lambda _: Reply()
    for end in ("2020-09-21", "2020-09-22", "2020-09-22"):
        project.run("--end", end)

    subjects = [mail["Subject"] for mail in mailbox.mails]
    assert [re.search(r"2020-09-\d\d", text)[0] for text in subjects] == [
        "2020-09-21",
        "2020-09-22",
    ]
    body = mailbox.mails[-1].get_body(["html"]).get_content()
    assert len(mailbox.mails[-1].as_bytes()) < 100_000
    assert "attached" not in body
    assert 'href="https://desk.test/2020-09-22.html"' in body
    assert (html.escape(NAME) in body, NAME in body) == (True, False)
    _, monday, tuesday = (json.loads(request.body)["message"] for request in server.requests)
    assert "https://desk.test/2020-09-21.html" in monday
    assert not re.search("<!channel>|@everyone", tuesday)
    today = pd.read_csv(project.latest / "index.csv").query("date == '2020-09-22'")
    for sector, level in today[today["n_stocks"] > 0][["sector", "level"]].to_numpy():
        row = body.partition('id="levels"')[2].partition(html.escape(sector))[2]
        assert f">{level:.2f}" in row.partition("</tr>")[0]
        assert f"% / {level:.2f} / " in tuesday


@pytest.mark.long
def test_without_a_link_the_page_is_attached_unless_the_server_refuses_it(project, mailbox):
    with project.config.open("a") as config:
        config.write(f'[notify]\ndigest = true\nurls = "{mailbox.address()}"\n')
    project.run("--end", "2020-09-21")
    [page] = mailbox.mails[0].iter_attachments()
    assert page.get_payload(decode=True) == (project.latest / "report.html").read_bytes()

    mailbox.largest = 100_000
    assert "not sent" not in project.run("--end", "2020-09-22").err
    _, light = mailbox.mails
    assert ("2020-09-22" in light["Subject"], list(light.iter_attachments())) == (True, [])
    assert "attached" not in light.get_body(["html"]).get_content()


@pytest.mark.without_page
@pytest.mark.parametrize("others", [",gone@desk.test", "&cc=gone@desk.test"])
def test_a_recipient_who_has_left_costs_the_others_nothing(project, mailbox, others):
    with project.config.open("a") as config:
        config.write(f'[notify]\ndigest = true\nurls = "{mailbox.address()}{others}"\n')
    assert "refused a recipient" in project.run().err
    project.write(prices=project.market.prices.iloc[:, ::2].shift(1, "B"))
    project.run()
    subjects = [mail["Subject"][:24] for mail in mailbox.mails]
    assert subjects == [
        "sector-xi: stale data",
        "Sector risk index, 2020-",
        "sector-xi: delivery held",
    ]


def test_wrong_settings_are_mailed_to_the_address_in_the_same_file(project, mailbox):
    project.config.write_text(f'[index]\nsmothing = 5\n[notify]\nurls = ["{mailbox.address()}"]\n')
    assert cli("run", "-c", project.config).code == 2
    [mail] = mailbox.mails
    assert "index.smothing" in mail.get_body(["plain"]).get_content()


def test_each_failure_to_send_names_its_cause_and_no_password(mailbox, server):
    server.answer = lambda _: Reply(status=401)
    with silent_port() as silent:
        causes = {
            mailbox.address("wrong-hush"): "refused the login",
            mailbox.address().replace(str(mailbox.port), str(free_port())): "was refused",
            mailbox.address().replace(str(mailbox.port), str(silent)) + "&cto=1": "no answer",
            mailbox.address().replace("risk@", "gone@"): "refused the sender or a recipient",
            mailbox.address().replace("mailto", "mailtos"): "encryption",
            f"{server.url.replace('http', 'json')}/hush": "refused the login",
            f"json://127.0.0.1:{silent}/hush?rto=1": "no answer",
            "pigeon://hush": "does not understand",
            "hush": "does not understand",
        }
        for address, cause in causes.items():
            [problem] = notifications.send(Notify(urls=address), "Subject", "A certificate")
            assert cause in problem
            assert "hush" not in problem


def test_chat_and_webhook_trust_the_companys_certificate(tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "company.pem")
    with MockServer(context) as chat:
        notify = Notify(webhook=chat.url, urls=chat.url.replace("https", "jsons"))
        refusals = notifications.send(notify, "Risk", "Calm")
        assert ["certificate is not trusted" in text for text in refusals] == [True, True]
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "company.pem"))
        assert (notifications.send(notify, "Risk", "Calm"), len(chat.requests)) == ([], 2)


def test_a_name_stays_text_in_the_webhook(server):
    assert notifications.send(Notify(webhook=server.url), "Risk", "<!channel> & @here") == []
    sent = json.loads(server.requests[0].body)
    assert sent["text"] == "Risk\n&lt;!channel&gt; &amp; @\u200bhere"
    assert sent["body"] == "<!channel> & @here"


@pytest.mark.parametrize(
    "address",
    [
        "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ",
        "gchat://space/key/token",
        "workflows://desk.test:443/flow/signature",
        f"discord://{'1' * 24}/{'t' * 64}",
        f"pover://{'u' * 30}@{'a' * 30}",
    ],
    ids=lambda address: address.partition(":")[0],
)
def test_chat_services_get_all_of_a_long_text_and_it_calls_nobody(address, server, monkeypatch):
    import requests

    send = requests.Session.send

    def to_the_mock(session, request, **options):
        request.url = server.url
        return send(session, request, **options)

    monkeypatch.setattr(requests.Session, "send", to_the_mock)
    server.answer = lambda _: Reply(b"ok")
    text = f"Energy {NAME} <users/all> <@123>"
    lines = [f"Alert{number:02d} {text} {'and so on ' * 12}" for number in range(15)]
    body = "\n".join([*lines, "https://desk.test/page"])
    assert notifications.send(Notify(urls=[address]), text, body) == []
    parts = [unquote_plus(request.body.decode()) for request in server.requests]
    sent = " ".join(parts)
    assert re.findall(r"Alert(\d\d)", sent) == [f"{number:02d}" for number in range(15)]
    assert "https://desk.test/page" in sent
    assert not re.search("<[!@u]|@everyone", sent)
    if address.startswith("discord"):
        assert all(len(json.loads(part)["content"]) <= 2000 for part in parts)


def test_flow_parameters_hold_no_password(monkeypatch):
    monkeypatch.setenv("SECTOR_XI_KEPT_OVERRIDES", "{}")
    overrides = (
        'data.prices="https://desk:hush@host/prices.csv"',
        "data.factors=['s3://desk/a.csv', 'https://host/b.csv?sig=hush']",
        "data.sectors=s3://desk/sectors.csv",
    )
    parameters = Request(".", None, overrides).parameters()
    assert parameters["overrides"] == ["data.prices=***", "data.factors=***", overrides[2]]
    assert Request(**parameters).overrides == list(overrides)
