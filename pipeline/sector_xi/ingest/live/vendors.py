"""Adjusted closes of one ticker, from Yahoo or Tiingo."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from urllib.parse import quote

import pandas as pd

from sector_xi.config.download import Download
from sector_xi.errors import ConfigError, SourceError
from sector_xi.ingest.live import http

Fetch = Callable[[str, pd.Timestamp, pd.Timestamp], pd.Series]
"""Prices by exchange date, both ends included."""

TOKEN_VARIABLE = "TIINGO_API_KEY"
# Yahoo's rate limit names no time to wait, and a few seconds never suffice.
_RATE_LIMIT_BACKOFFS = 15


@contextmanager
def yahoo(settings: Download) -> Iterator[Fetch]:
    import yfinance
    from yfinance import exceptions

    def fetch(ticker: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.Series:
        try:
            bars = yfinance.Ticker(ticker).history(
                start=f"{start:%Y-%m-%d}",
                end=f"{end + pd.Timedelta(days=1):%Y-%m-%d}",
                auto_adjust=True,
                actions=False,
                timeout=settings.timeout,
            )
        except exceptions.YFRateLimitError:
            raise http.TransientError(
                "rate limit", _RATE_LIMIT_BACKOFFS * settings.backoff
            ) from None
        except (OSError, json.JSONDecodeError, exceptions.YFDataException) as error:
            if getattr(getattr(error, "response", None), "status_code", None) == 404:
                raise http.NotFoundError("no such ticker") from None
            raise http.TransientError(f"no usable reply ({type(error).__name__})") from None
        except Exception:
            # yfinance fails in many ways on one odd ticker, which must not block the others.
            raise http.NotFoundError("no prices") from None
        if bars.empty or "Close" not in bars:
            raise http.NotFoundError("no prices")
        # Stamps are midnight at the exchange; converting them to UTC would move dates.
        return pd.Series(bars["Close"].to_numpy(), bars.index.tz_localize(None).normalize())

    # By default yfinance hides errors, and a failure looks like a ticker without prices.
    hidden, yfinance.config.debug.hide_exceptions = yfinance.config.debug.hide_exceptions, False
    try:
        yield fetch
    finally:
        yfinance.config.debug.hide_exceptions = hidden


@contextmanager
def tiingo(settings: Download) -> Iterator[Fetch]:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token and token.isascii() and token.isprintable()):
        raise ConfigError(f"Tiingo needs its token in the environment variable {TOKEN_VARIABLE}.")

    with http.open_client(settings, {"Authorization": f"Token {token}"}) as client:

        def fetch(ticker: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.Series:
            url = f"{settings.tiingo_url.rstrip('/')}/tiingo/daily/{quote(ticker, safe='')}/prices"
            period = {"startDate": f"{start:%Y-%m-%d}", "endDate": f"{end:%Y-%m-%d}"}
            try:
                content = http.get(client, url, period)
            except (http.TransientError, http.NotFoundError):
                raise
            except SourceError as error:
                raise SourceError(f"{error}; check {TOKEN_VARIABLE}") from None
            try:
                bars = json.loads(content)
                dates = pd.to_datetime([bar["date"][:10] for bar in bars], format="%Y-%m-%d")
                return pd.Series([bar["adjClose"] for bar in bars], dates, dtype=float)
            except (ValueError, TypeError, KeyError):
                # Over its hourly allocation, Tiingo can send a message with status 200.
                raise http.TransientError("the reply is not a list of prices") from None

        yield fetch
