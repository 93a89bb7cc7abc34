"""Yahoo Finance, through yfinance."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd
import yfinance
from yfinance import exceptions
from yfinance.data import YfData

from sector_xi import tls
from sector_xi.config.download import Download
from sector_xi.errors import SourceError
from sector_xi.findings import Finding
from sector_xi.ingest import http
from sector_xi.ingest.live import yfinance_setup
from sector_xi.ingest.live.vendors import Fetch

# Yahoo's rate limit names no time to wait, and a few seconds never suffice.
_RATE_LIMIT_BACKOFFS = 15
_NO_SUCH_PRICES = re.compile("not found|no data found|data doesn't exist", re.IGNORECASE)


@contextmanager
def connect(settings: Download, findings: list[Finding] | None = None) -> Iterator[Fetch]:
    with yfinance_setup.configured([] if findings is None else findings):
        yield partial(_fetch, settings)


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
        bars = stock.history(
            start=f"{start:%Y-%m-%d}",
            end=f"{end + pd.Timedelta(days=1):%Y-%m-%d}",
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
    return pd.Series(bars["Close"].to_numpy(), bars.index.tz_localize(None).normalize())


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
