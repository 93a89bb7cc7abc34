"""Deliver a message. That must never fail a run, nor quote a secret address."""

import html
import logging
import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sector_xi.config.download import Download
from sector_xi.config.operation import Notify
from sector_xi.config.secrets import SECRETS, secret
from sector_xi.errors import ConfigError, SectorXiError
from sector_xi.store.side_files import Message
from sector_xi.tls import system_certificates
from sector_xi_flows.environment import configure_prefect

if TYPE_CHECKING:
    from sector_xi.export.digest import Digest

HEARTBEAT = "notify.heartbeat"

_SECONDS = 15
# Apprise limits each silence itself. This is for all the parts of a message, or its attachment.
_APPRISE_SECONDS = 120
_DISCORD_LIMIT = 2000
_MAIL_LENGTH = 20_000
_BETWEEN_ADDRESSES = re.compile(r"[\s,;]+(?=[a-z0-9]+://)", re.IGNORECASE)
_BEFORE_A_MENTION = re.compile(r"@(?=(all|channel|everyone|here)\b)", re.IGNORECASE)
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


def channels(notify: Notify) -> dict[str, str]:
    """The target of each channel that is set, by a name that may be stored and shown."""
    targets = {
        "notify.webhook": secret("notify.webhook", notify.webhook),
        "notify.block": notify.block,
    }
    given = notify.urls if isinstance(notify.urls, list) else [notify.urls]
    urls = " ".join(one.get_secret_value() for one in given if one)
    urls = urls or os.environ.get(SECRETS["notify.urls"], "")
    for number, address in enumerate(_BETWEEN_ADDRESSES.split(urls.strip(" ,;\r\n")), 1):
        scheme = re.match(r"\w+(?=://)", address)
        targets[f"notify.urls {number}{f' ({scheme[0]})' if scheme else ''}"] = address
    return {name: target for name, target in targets.items() if target}


def send(notify: Notify, subject: str, body: str) -> list[str]:
    """Send on every channel. Returns what went wrong."""
    messages = (Message(channel=name, subject=subject, body=body) for name in channels(notify))
    return [problem for message in messages if (problem := deliver(notify, message))]


def deliver(notify: Notify, message: Message, digest: "Digest | None" = None) -> str | None:
    """Returns what went wrong, if anything did. Mail shows a `digest` in place of the body."""
    target = channels(notify)[message.channel]
    try:
        if message.channel == "notify.webhook":
            _request("POST", target, json=_webhook_body(message))
        elif message.channel == "notify.block":
            _through_block(target, message)
        else:
            _through_apprise(target, message, digest)
    except Exception as error:
        return _problem(message.channel, error)
    return None


def heartbeat(notify: Notify) -> str | None:
    """Tell the monitor, if there is one, of a healthy run. Returns what went wrong."""
    try:
        if address := secret(HEARTBEAT, notify.heartbeat):
            _request("GET", address)
    except Exception as error:
        return _problem(HEARTBEAT, error)
    return None


def _problem(channel: str, error: Exception) -> str:
    words = f"{type(error).__name__} {error}"
    matches = ((re.search(key, words, re.IGNORECASE), cause) for key, cause in _CAUSES.items())
    cause = next((match.expand(text) for match, text in matches if match), "it was not taken")
    if isinstance(error, SectorXiError):
        cause = str(error)
    return f"The notification to {channel} was not sent ({cause})."


def _request(method: str, address: str, **options: Any) -> None:
    from sector_xi.ingest.http import request

    request(method, address, Download(timeout=_SECONDS, attempts=1), **options)


def _webhook_body(message: Message) -> dict[str, Any]:
    """Slack and Mattermost show `text`, and Discord `content`. A name must ping nobody."""
    text = content = f"{message.subject}\n{message.body}"
    if len(text) > _DISCORD_LIMIT:
        # The last line has the link to the whole.
        ending = f"…\n{text.splitlines()[-1][-_DISCORD_LIMIT // 4 :]}"
        content = text[: _DISCORD_LIMIT - len(ending)] + ending
    return {
        "subject": message.subject,
        "body": message.body,
        "text": _BEFORE_A_MENTION.sub("@\u200b", html.escape(text, quote=False)),
        "content": content,
        "allowed_mentions": {"parse": []},
    }


@system_certificates()
def _through_block(name: str, message: Message) -> None:
    configure_prefect()
    from prefect.blocks.core import Block

    block: Any = Block.load(name, _sync=True)  # type: ignore[call-arg]
    with block.raise_on_failure():
        block.notify(_inert(message.body), _inert(message.subject), _sync=True)


@system_certificates()
def _through_apprise(address: str, message: Message, digest: "Digest | None") -> None:
    import apprise
    from apprise.attachment.memory import AttachMemory

    # Only its debugging lines have the cause. They can quote an address, so Prefect gets none.
    log = logging.getLogger("apprise")
    log.propagate = False
    log.setLevel(logging.DEBUG)
    service = apprise.Apprise.instantiate(address)
    if service is None:
        raise ConfigError("Apprise does not understand the address")
    parts: dict[str, Any] = {"title": message.subject, "body": message.body, "body_format": "text"}
    # Mail is any service that takes long HTML, so not Telegram.
    if service.resolve_format() != "html" or service.body_maxlen < _MAIL_LENGTH:
        if "overflow=" not in address:
            service.overflow_mode = apprise.OverflowMode.SPLIT
        parts |= {"title": _inert(message.subject), "body": _inert(message.body)}
        if "Workflows" in str(service.service_name):
            parts |= {"body": _for_teams(parts["body"]), "body_format": "markdown"}
    elif digest:
        parts |= {"body": digest.html, "body_format": "html"}
        if digest.is_attached:
            name, page = digest.attachment
            parts["attach"] = AttachMemory(page, name, "text/html")  # type: ignore[no-untyped-call]
    notify = apprise.Apprise(service).notify
    with notify(**parts, timeout=_APPRISE_SECONDS, log_level=logging.DEBUG) as result:
        # Its other debugging lines hold the message, whose words are no cause.
        said = [
            entry.message
            for entry in result.logs()
            if entry.level != "DEBUG" or entry.message.startswith("Socket Exception")
        ]
    if not result and digest and "attach" in parts:
        _through_apprise(address, message, replace(digest, is_attached=False))
    elif not result:
        raise OSError(" ".join([*said, result.status.name]))


def _inert(text: str) -> str:
    """Chat services take `<!channel>`, `<users/all>` or `@everyone` for a call, even in a name."""
    return _BEFORE_A_MENTION.sub("@\u200b", text.translate(str.maketrans("<>", "\u2039\u203a")))


def _for_teams(text: str) -> str:
    """Teams joins single lines into one paragraph, and opens only Markdown's links."""

    def marked(found: re.Match[str]) -> str:
        return f"[Open the report]({found[1]})" if found[1] else f"\\{found[0]}"

    return re.sub(r"\n+", "\n\n", re.sub(r"(?m)^(https?://\S+)|[\\`*_\[\]]", marked, text))
