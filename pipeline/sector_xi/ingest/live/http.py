"""Requests with time-outs, and retries that honour Retry-After."""

import datetime as dt
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from typing import TypeVar

import httpx
from tenacity import RetryCallState, Retrying, retry_if_exception_type

from sector_xi import __version__, tls
from sector_xi.config.download import Download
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


class CertificateError(SourceError):
    """The server's certificate was refused. Another try cannot help, and the network is fine."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}. {tls.CERTIFICATE_ADVICE.rstrip('.')}")


def with_retries(action: Callable[[], T], settings: Download, attempts: int | None = None) -> T:
    attempts = attempts or settings.attempts

    def asked_for(state: RetryCallState) -> float:
        error = state.outcome and state.outcome.exception()
        return error.retry_after if isinstance(error, TransientError) else 0.0

    def wait(state: RetryCallState) -> float:
        return max(asked_for(state), settings.backoff * 2.0 ** (state.attempt_number - 1))

    def stop(state: RetryCallState) -> bool:
        return state.attempt_number >= attempts or asked_for(state) > settings.longest_wait

    retry = retry_if_exception_type(TransientError)
    return Retrying(stop=stop, wait=wait, retry=retry, reraise=True)(action)


def open_client(settings: Download, headers: dict[str, str] | None = None) -> httpx.Client:
    return httpx.Client(
        timeout=httpx.Timeout(settings.timeout, connect=min(settings.timeout, _CONNECT_SECONDS)),
        headers={"User-Agent": f"sector-xi/{__version__}", **(headers or {})},
        follow_redirects=True,
        verify=tls.ssl_context(),
    )


def get(client: httpx.Client, url: str, params: dict[str, str] | None = None) -> bytes:
    """One attempt. Errors quote neither the request nor the reply: either may hold a token."""
    try:
        response = client.get(url, params=params)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        if problem := tls.certificate_problem(error):
            raise CertificateError(problem) from None
        raise TransientError(f"no complete reply ({type(error).__name__})") from None
    status = response.status_code
    if status in (408, 429) or status >= 500:
        wait = _seconds(response.headers.get("Retry-After", ""))
        asked = f", asking to wait {wait:.0f} s" if wait else ""
        raise TransientError(f"HTTP status {status}{asked}", wait)
    if not response.is_success:
        raise (NotFoundError if status == 404 else SourceError)(f"HTTP status {status}")
    return response.content


def _seconds(retry_after: str) -> float:
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        moment = parsedate_to_datetime(retry_after)
    except ValueError:
        return 0.0
    moment = moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC)
    return max(0.0, (moment - dt.datetime.now(dt.UTC)).total_seconds())
