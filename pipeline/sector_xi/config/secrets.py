"""Which settings are secrets, and how an address is shown without its password."""

import os
import re
from urllib.parse import unquote

from pydantic import SecretStr

SECRETS = {
    "database.url": "SECTOR_XI_DATABASE",
    "export.database": "SECTOR_XI_EXPORT_DATABASE",
    "notify.heartbeat": "SECTOR_XI_HEARTBEAT",
    "notify.urls": "SECTOR_XI_NOTIFY",
    "notify.webhook": "SECTOR_XI_WEBHOOK",
}
"""The settings that are never stored or shown, each with its environment variable."""
MASK = "***"

# Two letters at least, since `C://` is a drive. fsspec chains protocols with `::`.
_ADDRESS = re.compile(r"[a-z][a-z0-9+.-]+(::[a-z0-9+.-]+)*://", re.IGNORECASE)
# Up to the last `@`, since people write passwords that hold `/` and `@` without encoding them.
_LOGIN = re.compile(r"(?<=://)([^/@:]*:.*|[^/]*)@", re.DOTALL)
_QUERY = re.compile(r"(?<=\?).+", re.DOTALL)
_ADDRESS_IN_TEXT = re.compile(r"://\S*[^\s'\".,:;)\]]")
_SECRET_KEY = re.compile(r"pass|pwd|token|key|secret|sig|auth", re.IGNORECASE)
_SHORTEST_PART = 4
_SHORTEST_TOKEN = 12


def is_address(name: object) -> bool:
    """Whether a name is one such as `s3://bucket/prices.csv`, and not a path."""
    return isinstance(name, str) and _ADDRESS.match(name) is not None


def secret(key: str, given: SecretStr | None) -> str | None:
    """The value of one of `SECRETS`: that in the settings, or else its environment variable."""
    value = given.get_secret_value() if given else os.environ.get(SECRETS[key], "")
    return value.strip() or None


def masked(address: str) -> str:
    """An address without its login and its query, which may hold a token. A path is unchanged."""
    if "://" not in address:
        return address
    return _QUERY.sub(MASK, _LOGIN.sub(f"{MASK}@", address))


def scrubbed(text: str, address: str = "") -> str:
    """A text in which every address is masked, as is each secret part of `address`."""
    text = text.replace(address, masked(address)) if address else text
    for part in sorted(_secret_parts(address), key=len, reverse=True):
        # A password of a letter or two is hidden as a word, and not inside every other one.
        pattern = re.escape(part) if len(part) >= _SHORTEST_PART else rf"\b{re.escape(part)}\b"
        text = re.sub(pattern, MASK, text)
    return _ADDRESS_IN_TEXT.sub(lambda found: masked(found[0]), text)


def _secret_parts(address: str) -> set[str]:
    parts = set()
    if login := _LOGIN.search(address):
        password = login[1].partition(":")[2]
        # A parser that splits the password at the wrong place quotes its pieces.
        pieces = re.split(r"[@/:?#]", password)
        parts |= {password, *(piece for piece in pieces if len(piece) >= _SHORTEST_PART)}
    for pair in re.split(r"[&;]", unquote(address.partition("?")[2])):
        key, _, value = pair.partition("=")
        if _SECRET_KEY.search(key) or len(value) >= _SHORTEST_TOKEN:
            parts.add(value)
    return {form for part in parts for form in (part, unquote(part)) if form}
