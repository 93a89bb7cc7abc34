"""Which settings are secrets, and how an address is shown without its password."""

import os
import re
from urllib.parse import ParseResult, parse_qsl, unquote, urlencode, urlparse

from pydantic import SecretStr

from sector_xi.errors import ConfigError

SECRETS = {
    "database.url": "SECTOR_XI_DATABASE",
    "export.database": "SECTOR_XI_EXPORT_DATABASE",
    "notify.heartbeat": "SECTOR_XI_HEARTBEAT",
    "notify.urls": "SECTOR_XI_NOTIFY",
    "notify.webhook": "SECTOR_XI_WEBHOOK",
}
"""The settings that are never stored or shown, each with its environment variable."""
MASK = "***"

# A mistyped address counts too: as a path, it would be shown with its password.
_MEANT_AS_ADDRESS = re.compile(
    r"""  .*\w\w[:;]// | [^/\\]*\w\w:[/\\]        # A scheme. One letter would be a drive.
        | \s*(\w*//)?[^\s/\\]{2,}:[^\s\\]+@       # A login.
        | \s*(\w*//)?[\w-][\w.:-]*/.*\?[\w-]+=    # A host and a query.
    """,
    re.VERBOSE,
)
_SCHEME = re.compile(r"[a-z][a-z0-9+.-]*://", re.IGNORECASE)
# fsspec chains addresses, as in `zip://prices.csv::s3://bucket/all.zip`.
_CHAIN = re.compile(r"::(?=[\w+.-]+(?:://|::))")
_ADDRESS_IN_TEXT = re.compile(rf"{_SCHEME.pattern}\S*[^\s'\".,:;)\]]", re.IGNORECASE)
_SECRET_KEY = re.compile(r"pass|pwd|token|key|secret|sig|auth", re.IGNORECASE)
_LONGEST_CAUSE = 300
_SHORTEST_PART = 4
_SHORTEST_TOKEN = 12


def secret(key: str, given: SecretStr | None) -> str | None:
    """The value of one of `SECRETS`: that in the settings, or else its environment variable."""
    value = given.get_secret_value() if given else os.environ.get(SECRETS[key], "")
    return value.strip() or None


def is_address(name: object) -> bool:
    """Whether a name is meant as one such as `s3://bucket/prices.csv`, and not as a path."""
    return isinstance(name, str) and _MEANT_AS_ADDRESS.match(name) is not None


def schemes(address: str, setting: str = "the settings") -> list[str]:
    """The scheme of each link of an address. Raises `ConfigError` if it does not parse."""
    links = _CHAIN.split(address.strip())
    if not all(_is_cache(link) or _parse(link) for link in links):
        raise ConfigError(
            f"An address in {setting} is not like scheme://user:password@host/path. It is not "
            "shown, since it may hold a secret. In a password, write @ as %40 and / as %2F."
        )
    return [link.partition(":")[0].lower() for link in links]


def masked(name: str) -> str:
    """An address without its login and its query, or `***` if it does not parse. A path stays."""
    if not is_address(name):
        return name
    links = _CHAIN.split(name.strip())
    return "::".join(link if _is_cache(link) else _masked_link(link) for link in links)


def without_credentials(address: str) -> str:
    """The user and the query, but for passwords and tokens, which change. Not fit to be shown."""
    parts = _parse(_CHAIN.split(address.strip())[-1]) or urlparse("")
    pairs = parse_qsl(parts.query, keep_blank_values=True)
    query = [(key, value) for key, value in pairs if not _SECRET_KEY.search(key)]
    return f"{parts.username or ''}?{urlencode(sorted(query))}"


def scrubbed(text: str, address: str = "") -> str:
    """A text in which every address is masked, as is each secret part of `address`."""
    text = text.replace(address, masked(address)) if address else text
    for part in sorted(_secret_parts(address), key=len, reverse=True):
        # A password of a letter or two is hidden as a word, and not inside every other one.
        pattern = re.escape(part) if len(part) >= _SHORTEST_PART else rf"\b{re.escape(part)}\b"
        text = re.sub(pattern, MASK, text)
    return _ADDRESS_IN_TEXT.sub(lambda found: masked(found[0]), text)


def scrubbed_cause(error: BaseException, address: str) -> str:
    """The first line of a driver's error about an address. The later ones quote the request."""
    first_line = scrubbed(str(error), address).strip().partition("\n")[0]
    return " ".join(first_line.split())[:_LONGEST_CAUSE].rstrip(".") or type(error).__name__


def _is_cache(link: str) -> bool:
    """Such as the first link of `simplecache::s3://bucket/prices.csv`, which has no place."""
    return link.isalpha()


def _parse(link: str) -> ParseResult | None:
    try:
        # In a bucket's key, `#` is a character like any other.
        parts = urlparse(link, allow_fragments=link.lower().startswith("http"))
        _ = parts.port  # It is checked only when it is read.
    except ValueError:
        return None
    # As in `https://user:123?rest@host`, where the parser cuts a password in two.
    ends_early = ":" in parts.netloc and not parts.path
    is_cut = ends_early and "@" in parts.query + parts.fragment
    lacks_host = parts.scheme.endswith(("http", "https", "ftp")) and not parts.hostname
    return parts if _SCHEME.match(link) and not (is_cut or lacks_host) else None


def _masked_link(link: str) -> str:
    parts = _parse(link)
    if parts is None:
        return MASK
    place = parts.netloc + parts.path
    # After a colon or a login, an @ in the path may end a password that holds a slash.
    if "@" in place and (":" in parts.netloc or "@" in parts.netloc):
        place = f"{MASK}@{place.rpartition('@')[2]}"
    query = f"?{MASK}" if parts.params or parts.query or parts.fragment else ""
    return f"{parts.scheme}://{place}{query}"


def _secret_parts(address: str) -> set[str]:
    """What a driver may quote of an address, even one that it splits at the wrong place."""
    password = address.partition("://")[2].rpartition("@")[0].partition(":")[2]
    pieces = re.split(r"[@/:?#]", password)
    parts = {password, *(piece for piece in pieces if len(piece) >= _SHORTEST_PART)}
    for pair in re.split(r"[&;]", unquote(address.partition("?")[2])):
        key, _, value = pair.partition("=")
        if _SECRET_KEY.search(key) or len(value) >= _SHORTEST_TOKEN:
            parts.add(value)
    return {form for part in parts for form in (part, unquote(part)) if form}
