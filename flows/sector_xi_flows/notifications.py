"""Deliver a message. That must never fail a run, nor quote a secret address."""

from collections.abc import Callable

from sector_xi.config.operation import Notify
from sector_xi.config.secrets import secret
from sector_xi.store.side_files import Message
from sector_xi_flows.environment import configure_prefect

_SECONDS = 15
_DISCORD_LIMIT = 2000


def channels(notify: Notify) -> dict[str, str]:
    """The target of each channel that is set, by the setting's name."""
    targets = {"notify.webhook": _secret(notify, "webhook"), "notify.block": notify.block}
    return {name: target for name, target in targets.items() if target}


def send(notify: Notify, subject: str, body: str) -> list[str]:
    """Send on every channel. Returns what went wrong."""
    messages = (Message(channel=name, subject=subject, body=body) for name in channels(notify))
    return [problem for message in messages if (problem := deliver(notify, message))]


def deliver(notify: Notify, message: Message) -> str | None:
    """Returns what went wrong, if anything did."""
    target = channels(notify)[message.channel]
    post = _post if message.channel == "notify.webhook" else _through_block
    return _attempt(message.channel, lambda: post(target, message.subject, message.body))


def has_heartbeat(notify: Notify) -> bool:
    return bool(_secret(notify, "heartbeat"))


def heartbeat(notify: Notify) -> str | None:
    import httpx

    address = _secret(notify, "heartbeat") or ""
    return _attempt(
        "notify.heartbeat",
        lambda: httpx.get(address, timeout=_SECONDS, follow_redirects=True).raise_for_status(),
    )


def _attempt(setting: str, call: Callable[[], object]) -> str | None:
    try:
        call()
    except Exception as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"status {status}" if status else type(error).__name__
        return f"The notification to {setting} was not sent ({cause})."
    return None


def _secret(notify: Notify, name: str) -> str | None:
    return secret(f"notify.{name}", getattr(notify, name))


def _post(address: str, subject: str, body: str) -> None:
    """Slack, Mattermost and Google Chat show `text`; Discord shows `content`."""
    import httpx

    text = f"{subject}\n{body}"
    message = {
        "subject": subject,
        "body": body,
        "text": text,
        "content": text if len(text) <= _DISCORD_LIMIT else f"{text[: _DISCORD_LIMIT - 1]}…",
        # A name in the user's data must not ping anyone.
        "allowed_mentions": {"parse": []},
    }
    httpx.post(address, json=message, timeout=_SECONDS).raise_for_status()


def _through_block(name: str, subject: str, body: str) -> None:
    configure_prefect()
    from prefect.blocks.core import Block

    block = Block.load(name, _sync=True)  # type: ignore[call-arg]
    with block.raise_on_failure():  # type: ignore[union-attr]
        block.notify(body, subject, _sync=True)  # type: ignore[union-attr]
