"""Yahoo Finance, through yfinance."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any
from urllib.request import getproxies, getproxies_environment, proxy_bypass

import pandas as pd
import yfinance
from yfinance import cache, exceptions
from yfinance.data import YfData

from sector_xi import tls
from sector_xi.config.settings import Download
from sector_xi.errors import SourceError
from sector_xi.ingest import http
from sector_xi.ingest.live.vendors import Fetch

_HOST = "query2.finance.yahoo.com"
_DAY = pd.Timedelta(days=1)
_NO_COOKIES = SimpleNamespace(lookup=lambda key: None, store=lambda key, cookie: None)
# Yahoo's rate limit names no time to wait, and a few seconds never suffice.
_RATE_LIMIT_BACKOFFS = 15
_NO_SUCH_PRICES = re.compile("not found|no data found|data doesn't exist", re.IGNORECASE)


@contextmanager
def connect(settings: Download) -> Iterator[Fetch]:
    """yfinance's state is process-wide, so it is set for the download and then put back."""
    session = YfData()._session
    with ExitStack() as stack:

        def replace(owner: Any, name: str, value: object) -> None:
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)

        # By default yfinance hides errors, and a failure looks like a ticker without prices.
        replace(yfinance.config.debug, "hide_exceptions", False)
        # A stored cookie would save one request a run, and a damaged one fails them all.
        replace(cache, "get_cookie_cache", lambda: _NO_COOKIES)
        if session.verify is not False:
            replace(session, "verify", stack.enter_context(tls.ca_bundle()))
        if not session.proxies:
            replace(session, "proxies", _system_proxies())
        yield partial(_fetch, settings)


def _system_proxies() -> dict[str, str]:
    """libcurl reads the environment by itself, but not the settings of Windows or macOS."""
    if getproxies_environment() or not (proxies := getproxies()) or proxy_bypass(_HOST):
        return {}
    return {scheme: proxies[scheme] for scheme in proxies.keys() & {"http", "https"}}


class _Requests:
    """Makes a ticker's requests for yfinance, and keeps the last reply.

    yfinance raises the same exceptions for a server error as for an unknown ticker, so only the
    reply can tell them apart. It would also answer a retry with the error that it remembers.
    """

    def __init__(self) -> None:
        self.last_reply: Any = None

    def get(self, *args: Any, **kwargs: Any) -> Any:
        self.last_reply = None
        self.last_reply = YfData().get(*args, **kwargs)
        return self.last_reply

    cache_get = get

    def __getattr__(self, name: str) -> Any:
        return getattr(YfData(), name)


def _fetch(settings: Download, ticker: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.Series:
    requests = _Requests()
    try:
        stock = yfinance.Ticker(ticker)
        stock._data = requests
        # The zone only bounds the request, so a day to spare at each end does as well. Looking it
        # up takes a second request, or an SQLite file whose damage fails every ticker.
        stock._tz = "UTC"
        bars = stock.history(
            start=f"{start - _DAY:%Y-%m-%d}",
            end=f"{end + 2 * _DAY:%Y-%m-%d}",
            auto_adjust=True,
            actions=False,
            timeout=settings.timeout,
        )
    except exceptions.YFRateLimitError:
        wait = min(_RATE_LIMIT_BACKOFFS * settings.backoff, settings.longest_wait)
        raise http.TransientError("rate limit", wait) from None
    # yfinance fails in many ways on one odd ticker, which must not block the others.
    except Exception as error:
        raise _meaning_of(error, requests.last_reply) from None
    if bars.empty:
        raise http.NotFoundError("no prices")
    # Stamps are midnight at the exchange; converting them to UTC would move dates.
    closes = pd.Series(bars["Close"].to_numpy(), bars.index.tz_localize(None).normalize())
    return closes[(closes.index >= start) & (closes.index <= end)]


def _meaning_of(error: Exception, reply: Any) -> SourceError:
    """A ticker is unknown only if Yahoo says so. Anything else is a failure, to be tried again."""
    if problem := tls.certificate_problem(error):
        return http.CertificateError(problem)
    unusable = http.TransientError(f"no usable reply ({type(error).__name__})")
    if reply is None:
        return unusable
    try:
        chart = reply.json()["chart"]
        if chart["error"]:
            has_none = bool(_NO_SUCH_PRICES.search(str(chart["error"])))
        else:
            has_none = not chart["result"][0].get("timestamp")
    except (ValueError, LookupError, TypeError, AttributeError):
        has_none = False
    if has_none and reply.status_code in (200, 400, 404):
        return http.NotFoundError("no prices")
    if reply.status_code == 200:
        return unusable
    return http.TransientError(f"HTTP status {reply.status_code}")
