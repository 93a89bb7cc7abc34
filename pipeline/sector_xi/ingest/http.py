"""The one HTTP client: time limits, the system's certificates, and retries that honour Retry-After.

Retries wrap a whole action and not a transport, so they also cover a body that is cut off, a reply
that cannot be parsed, and yfinance. No error quotes a request or a reply: either may hold a token.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import httpx
import urllib3
from tenacity import RetryCallState, Retrying, retry_if_exception_type

from sector_xi import __version__, tls
from sector_xi.config.settings import Download
from sector_xi.errors import SourceError

T = TypeVar("T")

# Short, so that a machine without a network is told within a minute.
_CONNECT_SECONDS = 5.0


class TransientError(SourceError):
    """Worth another try."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class NotFoundError(SourceError):
    """The service answered, and has no such thing."""


class LoginError(SourceError):
    """The service refused the login or the token."""


class CertificateError(SourceError):
    """The server's certificate was refused. Another try cannot help, and the network is fine."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}. {tls.CERTIFICATE_ADVICE}")


def request(method: str, url: str, settings: Download, **options: Any) -> bytes:
    """The body of a successful reply, within `settings.attempts` tries. Options are httpx's."""

    def attempt() -> bytes:
        with stream(client, method, url, **options) as reply:
            return reply.read()

    with open_client(settings) as client:
        return with_retries(attempt, settings)


def open_client(settings: Download) -> httpx.Client:
    """A client for `stream`. It uses the system's proxy."""
    return httpx.Client(
        timeout=httpx.Timeout(settings.timeout, connect=min(settings.timeout, _CONNECT_SECONDS)),
        headers={"User-Agent": f"sector-xi/{__version__}"},
        verify=tls.ssl_context(),
    )


@contextmanager
def stream(client: httpx.Client, method: str, url: str, **options: Any) -> Iterator[httpx.Response]:
    """One try. A failure, also while the block reads the reply, is a `SourceError`."""
    try:
        # A redirected POST would lose its body, and pass for sent.
        with client.stream(method, url, follow_redirects=method == "GET", **options) as reply:
            _require_success(reply)
            yield reply
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError):
        raise SourceError("the address is not a valid one for HTTP") from None
    except httpx.TimeoutException:
        raise TransientError(f"no answer within {client.timeout.read:g} seconds") from None
    except (httpx.ConnectError, httpx.ProxyError) as error:
        if problem := tls.certificate_problem(error):
            raise CertificateError(problem) from None
        raise TransientError("could not connect to the server") from None
    except httpx.HTTPError as error:
        raise TransientError(f"no complete reply ({type(error).__name__})") from None


def with_retries(action: Callable[[], T], settings: Download) -> T:
    """Repeat an action that raises `TransientError`, after the wait that the service asks for."""

    def asked_for(state: RetryCallState) -> float:
        error = state.outcome and state.outcome.exception()
        return error.retry_after if isinstance(error, TransientError) else 0.0

    def wait(state: RetryCallState) -> float:
        return max(asked_for(state), settings.backoff * 2.0 ** (state.attempt_number - 1))

    def stop(state: RetryCallState) -> bool:
        is_last = state.attempt_number >= settings.attempts
        return is_last or asked_for(state) > settings.longest_wait

    retry = retry_if_exception_type(TransientError)
    return Retrying(stop=stop, wait=wait, retry=retry, reraise=True)(action)


def _require_success(reply: httpx.Response) -> None:
    status = f"HTTP status {reply.status_code}"
    if reply.status_code in (408, 429) or reply.is_server_error:
        try:
            wait = urllib3.Retry().parse_retry_after(reply.headers["Retry-After"])
        except (KeyError, urllib3.exceptions.InvalidHeader):
            raise TransientError(status) from None
        raise TransientError(f"{status}, asking to wait {wait:.0f} s", wait)
    if reply.status_code in (401, 403):
        raise LoginError(f"the server refused the login ({status})")
    if not reply.is_success:
        raise (NotFoundError if reply.status_code == 404 else SourceError)(status)
