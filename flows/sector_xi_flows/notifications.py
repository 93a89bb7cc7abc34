"""What is announced after a run, and its delivery, which never fails it nor quotes an address."""

import html
import logging
import os
import re
from copy import copy
from typing import Any

import pandas as pd

from sector_xi.config import Settings
from sector_xi.config.operation import Notify
from sector_xi.config.secrets import SECRETS, secret
from sector_xi.config.settings import Download
from sector_xi.errors import ConfigError, SectorXiError
from sector_xi.export.digest import Digest
from sector_xi.findings import FACTORS_HELD, HELD, LISTS_HELD, UNRESOLVED
from sector_xi.operations.status import held_back, staleness
from sector_xi.store.workspace import Announced, Message, Workspace
from sector_xi.tls import system_certificates
from sector_xi_flows import alerts
from sector_xi_flows.outcome import Outcome
from sector_xi_flows.terminal import say

_HEARTBEAT = "notify.heartbeat"
_OPEN_FOR = pd.Timedelta(days=14)  # The prices of a withheld day may still come.
_MOST_UNSENT = 20
_NOBODY_TO_TELL = "notify.digest is set, but no address is. Set notify.urls or SECTOR_XI_NOTIFY."
_REFUSED = (
    "This service has refused a message twice. The run's log has its text, and `sector-xi status` "
    "and the report show what still stands."
)
_DISCORD_LIMIT = 2000
_MAIL_LENGTH = 20_000
_BEFORE_A_MENTION = re.compile(r"(?i)@(?=(all|channel|everyone|here)\b)")
# A service's own words may quote its address, so they only choose among these.
_CAUSES = {
    r"certificate": "the server's certificate is not trusted",
    r"\(53[045], |error=40[13]\b|authenticat": "the server refused the login",
    r"timed out|timeout": "no answer in time",
    r"connection refused|actively refused": "the connection was refused",
    r"name or service|name resolution|getaddrinfo|nodename": "the host is unknown",
    r"starttls|wrong.version.number": "the server does not offer that encryption",
    r"\(552, |error=413\b": "the message is too large for the server",
    r"\(55\d, |recipient \S+ was refused": "the server refused the sender or a recipient",
    r"error=(\d{3})\b": r"status \1",
}


def after_success(
    store: Workspace, settings: Settings, outcome: Outcome, not_exported: dict[str, str]
) -> None:
    """What goes wrong is added to the outcome's warnings. The caller holds the lock."""
    notify, release = settings.notify, outcome.analysis.snapshot.release
    monitor = secret(_HEARTBEAT, notify.heartbeat)
    stale = (staleness(release, settings) or "") if monitor or _channels(notify) else ""
    if stale:
        outcome.warnings.append(stale)
    if _channels(notify):
        _announce(store, settings, outcome, stale, not_exported)
    elif notify.digest:
        outcome.warnings.append(_NOBODY_TO_TELL)
    if monitor and not stale and not not_exported and held_back(release).empty:
        outcome.warnings += filter(None, [_deliver(_HEARTBEAT, monitor, "", "")])


def _announce(
    store: Workspace, settings: Settings, outcome: Outcome, stale: str, failed: dict[str, str]
) -> None:
    analysis, snapshot, notify = outcome.analysis, outcome.analysis.snapshot, settings.notify
    today, link = snapshot.day.date(), settings.export.link_to(snapshot.day)
    record = store.announced.read() or Announced(until=today)
    # The last day is always looked at again, since a provisional level may have moved.
    since = pd.Timestamp(min(record.until, today))
    held = held_back(snapshot.release, since)

    # Each has a key that stays the same while it lasts, a topic for the subject, and a line.
    incidents = {}
    for finding in held.to_dict("records"):
        key, topic = _incident(finding, snapshot.index)
        incidents[key] = topic, finding["message"]
    # A hold has had its message, and the index is bound to age during it.
    if stale and HELD not in set(held["kind"]):
        incidents[f"stale {today}"] = "stale data", stale
    for name, text in failed.items():
        incidents[f"failed {name}"] = "export failed", text
    for name, measure, text in analysis.portfolios.risk.broken_limits():
        incidents[f"limit {name} {measure}"] = "portfolio limit", f"Portfolio {name} {text}"
    news = [incident for key, incident in incidents.items() if key not in record.events]
    record.events = sorted(incidents)
    record.alerts, of_alerts = alerts.review(record.alerts, analysis.portfolios, notify, since)
    news += of_alerts
    still_open = held[held["date"] >= max(since, snapshot.day - _OPEN_FOR)]
    # The day of a withheld sector or portfolio is yet to be looked at, as a new one is.
    unseen = still_open.dropna(subset=["sector", "portfolio"], how="all")["date"]
    record.until = min([snapshot.day, *still_open["date"], *(unseen - pd.Timedelta(days=1))]).date()
    # After a rollback, the days that come again are new.
    record.digests = {name: min(day, today) for name, day in record.digests.items()}

    subject = f"sector-xi: {', '.join(dict.fromkeys(topic for topic, _ in news))}"
    body = "\n".join(filter(None, [*(text for _, text in news), link]))
    earlier, record.unsent = record.unsent, []
    for name, target in _channels(notify).items():
        again = [message for message in earlier if message.channel == name]
        fresh = [Message(channel=name, subject=subject, body=body)] if news else []
        record.unsent += _deliver_in_order(target, again, fresh, outcome.warnings)[-_MOST_UNSENT:]
    store.announced.write(record)

    # A channel whose digest failed gets the latest one next time.
    for name, target in _channels(notify).items():
        if notify.digest and record.digests.get(name) != today:
            digest = Digest(analysis, outcome.report, link, is_behind="export.folder" in failed)
            if problem := _deliver(name, target, digest.subject, digest.text, digest):
                outcome.warnings.append(f"{problem} The next run tries again.")
            else:
                record.digests[name] = today
                store.announced.write(record)


def _incident(finding: dict[Any, Any], index: pd.DataFrame) -> tuple[str, str]:
    """The key and the topic of a finding that holds something back."""
    kind, day, sector = finding["kind"], finding["date"], finding["sector"]
    if pd.notna(finding["portfolio"]):
        return f"portfolio withheld {finding['portfolio']}", "portfolio withheld"
    if kind in (FACTORS_HELD, LISTS_HELD):
        return kind, kind.replace("_", " ")
    if kind in UNRESOLVED:
        stock = f" {finding['ticker']}" if pd.notna(finding["ticker"]) else ""
        return f"{kind} {day!s:.10} {sector}{stock}", kind.replace("_", " ")  # Some have no day.
    if kind == HELD:
        return f"delivery held {day:%Y-%m-%d}", "delivery held"
    earlier = index["date"].where(index["date"] < day)
    if pd.isna(sector):
        return f"day held back after {earlier.max()!s:.10}", "day held back"
    last_good = earlier[(index["sector"] == sector) & index["level"].notna()].max()
    return f"sector withheld {sector} after {last_good!s:.10}", "sector withheld"


def _deliver_in_order(
    target: str, again: list[Message], fresh: list[Message], problems: list[str]
) -> list[Message]:
    """Returns those to try after the next run.

    One that fails `again` is given up if the service takes a short note in its place.
    """
    for position, message in enumerate(due := again + fresh):
        if not (problem := _deliver(message.channel, target, message.subject, message.body)):
            continue
        is_fresh = position >= len(again)
        if is_fresh or _deliver(message.channel, target, "sector-xi: message refused", _REFUSED):
            problems.append(f"{problem} The next run tries again.")
            return due[position:]
        problems.append(f"{problem} It was refused twice, and is given up. It said: {message.body}")
    return []


def _channels(notify: Notify) -> dict[str, str]:
    """The target of each channel that is set, by a name that may be stored and shown."""
    webhook = secret("notify.webhook", notify.webhook)
    targets = {"notify.webhook": webhook, "notify.block": notify.block}
    given = notify.urls if isinstance(notify.urls, list) else [notify.urls]
    urls = " ".join(one.get_secret_value() for one in given if one)
    urls = (urls or os.environ.get(SECRETS["notify.urls"], "")).strip(" ,;\r\n")
    for number, address in enumerate(re.split(r"(?i)[\s,;]+(?=[a-z0-9]+://)", urls), 1):
        scheme = re.match(r"\w+(?=://)", address)
        targets[f"notify.urls {number}{f' ({scheme[0]})' if scheme else ''}"] = address
    return {name: target for name, target in targets.items() if target}


def send(notify: Notify, subject: str, body: str) -> list[str]:
    """Send on every channel. Returns what went wrong."""
    problems = (_deliver(name, target, subject, body) for name, target in _channels(notify).items())
    return list(filter(None, problems))


def _deliver(name: str, target: str, subject: str, body: str, digest: Digest | None = None) -> str:
    """To one channel. Returns what went wrong, if anything. Mail shows a `digest` as its body."""
    from sector_xi.ingest.http import request

    once = Download(timeout=15, attempts=1)
    try:
        if name == _HEARTBEAT:
            request("GET", target, once)
        elif name == "notify.webhook":
            request("POST", target, once, json=_webhook_body(subject, body))
        elif name == "notify.block":
            _through_block(target, subject, body)
        else:
            _through_apprise(target, subject, body, digest)
    except SectorXiError as error:
        return f"The notification to {name} was not sent ({error})."
    except Exception as error:
        words = f"{type(error).__name__} {error}"
        matches = ((re.search(key, words, re.IGNORECASE), cause) for key, cause in _CAUSES.items())
        cause = next((match.expand(text) for match, text in matches if match), "it was not taken")
        return f"The notification to {name} was not sent ({cause})."
    return ""


def _webhook_body(subject: str, body: str) -> dict[str, Any]:
    """Slack and Mattermost show `text`, and Discord `content`. A name must ping nobody."""
    text = content = f"{subject}\n{body}"
    if len(text) > _DISCORD_LIMIT:
        ending = f"…\n{text.splitlines()[-1][-_DISCORD_LIMIT // 4 :]}"  # It has the link.
        content = text[: _DISCORD_LIMIT - len(ending)] + ending
    text = _BEFORE_A_MENTION.sub("@\u200b", html.escape(text, quote=False))
    for_discord = {"content": content, "allowed_mentions": {"parse": []}}
    return {"subject": subject, "body": body, "text": text, **for_discord}


@system_certificates()
def _through_block(name: str, subject: str, body: str) -> None:
    from sector_xi_flows.connection import configure_prefect

    configure_prefect()
    from prefect.blocks.core import Block

    block: Any = Block.load(name, _sync=True)  # type: ignore[call-arg]
    with block.raise_on_failure():
        block.notify(_inert(body), _inert(subject), _sync=True)


@system_certificates()
def _through_apprise(address: str, subject: str, body: str, digest: Digest | None) -> None:
    import apprise
    from apprise.attachment.memory import AttachMemory

    # Only its debugging lines have the cause. They can quote an address, so Prefect gets none.
    logging.getLogger("apprise").propagate = False
    logging.getLogger("apprise").setLevel(logging.DEBUG)
    if (service := apprise.Apprise.instantiate(address)) is None:
        raise ConfigError("Apprise does not understand the address")
    parts: dict[str, Any] = {"title": subject, "body": body, "body_format": "text"}
    # Mail is any service that takes long HTML, so not Telegram.
    if service.resolve_format() != "html" or service.body_maxlen < _MAIL_LENGTH:
        if "overflow=" not in address:
            service.overflow_mode = apprise.OverflowMode.SPLIT
        parts |= {"title": _inert(subject), "body": _inert(body)}
        if "Workflows" in str(service.service_name):
            parts |= {"body": _for_teams(parts["body"]), "body_format": "markdown"}
    elif digest:
        parts |= {"body": digest.html, "body_format": "html"}
        if digest.is_attached:
            page, name = digest.page.read_bytes(), f"report-{digest.snapshot.day:%Y-%m-%d}.html"
            parts["attach"] = AttachMemory(page, name, "text/html")  # type: ignore[no-untyped-call]
    # Apprise limits each silence itself. This limit is for all the parts of a message.
    with apprise.Apprise(service).notify(**parts, timeout=120, log_level=logging.DEBUG) as result:
        # Its other debugging lines hold the message, whose words are no cause.
        lines = [(entry.level, entry.message) for entry in result.logs()]
        said = [text for level, text in lines if level != "DEBUG" or text.startswith("Socket Exc")]
    words = " ".join([*said, result.status.name])
    # To try again would not reach someone who has left, and would hold up the others' mail.
    if re.search("Sent Email|SMTP recipient", words) and re.search(r"\(55\d, |refused: 55", words):
        say("Warning: the mail server refused a recipient in notify.urls. The others got the mail.")
    elif not result and digest and "attach" in parts:
        lighter = copy(digest)
        lighter.is_attached = False
        _through_apprise(address, subject, body, lighter)
    elif not result:
        raise OSError(words)


def _inert(text: str) -> str:
    """Chat services take `<!channel>`, `<users/all>` or `@everyone` for a call, even in a name."""
    return _BEFORE_A_MENTION.sub("@\u200b", text.translate(str.maketrans("<>", "\u2039\u203a")))


def _for_teams(text: str) -> str:
    """Teams joins single lines into one paragraph, and opens only Markdown's links."""
    link_or_markup = re.compile(r"(?m)^(https?://\S+)|[\\`*_\[\]]")
    text = link_or_markup.sub(lambda m: f"[Open the report]({m[1]})" if m[1] else f"\\{m[0]}", text)
    return re.sub(r"\n+", "\n\n", text)
