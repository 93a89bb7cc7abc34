"""Deliver a message. That must never fail a run, nor quote a secret address."""

import html
import logging
import os
import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from sector_xi.config.operation import Notify
from sector_xi.config.secrets import SECRETS, secret
from sector_xi.store.side_files import Message
from sector_xi_flows.environment import configure_prefect

if TYPE_CHECKING:
    from sector_xi.export.digest import Digest

_SECONDS = 15
# Apprise limits each silence itself. This is for the whole of a mail with its attachment.
_APPRISE_SECONDS = 120
_DISCORD_LIMIT = 2000
_LONGEST_TITLE = 250
_MAIL_LENGTH = 20_000
_BETWEEN_ADDRESSES = re.compile(r"[\s,;]+(?=[a-z0-9]+://)", re.IGNORECASE)
_NO_WIDTH = "\u200b"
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
}


class _NotSentError(Exception):
    """Its text is a cause that may be shown."""


def channels(notify: Notify) -> dict[str, str]:
    """The target of each channel that is set, by a name that may be stored and shown."""
    targets = {
        "notify.webhook": secret("notify.webhook", notify.webhook),
        "notify.block": notify.block,
    }
    for number, address in enumerate(_apprise_addresses(notify), 1):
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
    ways = {"notify.webhook": _post, "notify.block": _through_block}
    post = ways.get(message.channel) or partial(_through_apprise, digest=digest)
    return _attempt(message.channel, lambda: post(target, message.subject, message.body))


def has_heartbeat(notify: Notify) -> bool:
    """Whether the settings or the environment name a monitor."""
    return bool(secret("notify.heartbeat", notify.heartbeat))


def heartbeat(notify: Notify) -> str | None:
    """Tell the monitor of a healthy run. Returns what went wrong, if anything did."""
    address = secret("notify.heartbeat", notify.heartbeat) or ""
    return _attempt("notify.heartbeat", lambda: _request("GET", address, follow_redirects=True))


def _apprise_addresses(notify: Notify) -> list[str]:
    given = notify.urls if isinstance(notify.urls, list) else [notify.urls]
    text = " ".join(one.get_secret_value() for one in given if one)
    text = text or os.environ.get(SECRETS["notify.urls"], "")
    return _BETWEEN_ADDRESSES.split(text.strip(" ,;\r\n"))


def _attempt(setting: str, call: Callable[[], object]) -> str | None:
    try:
        call()
    except _NotSentError as error:
        cause = str(error)
    except Exception as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        name = type(error).__name__
        cause = f"status {status}" if status else _known_cause(f"{name} {error}") or name
    else:
        return None
    return f"The notification to {setting} was not sent ({cause})."


def _known_cause(words: str) -> str | None:
    for pattern, cause in _CAUSES.items():
        if re.search(pattern, words, re.IGNORECASE):
            return cause
    status = re.search(r"error=(\d{3})\b", words)
    return f"status {status[1]}" if status else None


def _request(method: str, address: str, **options: Any) -> None:
    import httpx

    from sector_xi.tls import ssl_context

    reply = httpx.request(method, address, timeout=_SECONDS, verify=ssl_context(), **options)
    reply.raise_for_status()


def _post(address: str, subject: str, body: str) -> None:
    """Slack and Mattermost show `text`, and Discord `content`. A name must ping nobody."""
    text = f"{subject}\n{body}"
    escaped = html.escape(text, quote=False)
    message = {
        "subject": subject,
        "body": body,
        "text": re.sub(r"(?i)@(?=(all|channel|here)\b)", f"@{_NO_WIDTH}", escaped),
        "content": _cut(text, _DISCORD_LIMIT),
        "allowed_mentions": {"parse": []},
    }
    _request("POST", address, json=message)


def _through_block(name: str, subject: str, body: str) -> None:
    configure_prefect()
    from prefect.blocks.core import Block

    block = Block.load(name, _sync=True)  # type: ignore[call-arg]
    with block.raise_on_failure():  # type: ignore[union-attr]
        block.notify(_inert(body), _inert(subject), _sync=True)  # type: ignore[union-attr]


def _through_apprise(address: str, subject: str, body: str, digest: "Digest | None") -> None:
    import apprise

    # Only its debugging lines have the cause. They can quote an address, so Prefect gets none.
    log = logging.getLogger("apprise")
    log.propagate = False
    log.setLevel(logging.DEBUG)
    service = apprise.Apprise.instantiate(address)
    if service is None:
        raise _NotSentError("Apprise does not understand the address")
    with apprise.Apprise(service).notify(
        **_laid_out(service, subject, body, digest),
        timeout=_APPRISE_SECONDS,
        log_level=logging.DEBUG,
    ) as result:
        if result:
            return
        # Its other debugging lines hold the message, whose words are no cause.
        said = [
            entry.message
            for entry in result.logs()
            if entry.level != "DEBUG" or entry.message.startswith("Socket Exception")
        ]
        cause = _known_cause(" ".join([*said, result.status.name]))
    raise _NotSentError(cause or "the service did not take it")


def _laid_out(service: Any, subject: str, body: str, digest: "Digest | None") -> dict[str, Any]:
    """Apprise's arguments. Mail is any service that takes long HTML, so not Telegram."""
    from apprise.attachment.memory import AttachMemory

    is_mail = service.resolve_format() == "html" and service.body_maxlen >= _MAIL_LENGTH
    if not is_mail:
        # Teams joins single lines into one paragraph.
        body = re.sub(r"\n+", "\n\n", body) if "Workflows" in str(service.service_name) else body
        subject = _cut(_inert(subject), _LONGEST_TITLE)
        longest = max(service.body_maxlen, _DISCORD_LIMIT) - len(subject) - len("\r\n")
        return {"title": subject, "body": _cut(_inert(body), longest), "body_format": "text"}
    if digest is None:
        return {"title": subject, "body": body, "body_format": "text"}
    name, page = digest.attachment
    attachment = AttachMemory(page, name, "text/html")  # type: ignore[no-untyped-call]
    return {"title": subject, "body": digest.html, "body_format": "html", "attach": attachment}


def _inert(text: str) -> str:
    """Chat services take `<!channel>`, `<users/all>` or `@everyone` for a call, even in a name."""
    text = text.translate(str.maketrans("<>", "\u2039\u203a"))
    return re.sub(r"(?i)@(?=(all|channel|everyone|here)\b)", f"@{_NO_WIDTH}", text)


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"
