"""Tiingo's end-of-day prices, which need a token."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import quote

import pandas as pd

from sector_xi.config.settings import Download
from sector_xi.errors import ConfigError, SourceError
from sector_xi.ingest import http
from sector_xi.ingest.live.vendors import Fetch

TOKEN_VARIABLE = "TIINGO_API_KEY"


@contextmanager
def connect(settings: Download) -> Iterator[Fetch]:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token and token.isascii() and token.isprintable()):
        raise ConfigError(f"Tiingo needs its token in the environment variable {TOKEN_VARIABLE}.")

    with http.open_client(settings) as client:
        client.headers["Authorization"] = f"Token {token}"

        def fetch(ticker: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.Series:
            url = f"{settings.tiingo_url.rstrip('/')}/tiingo/daily/{quote(ticker, safe='')}/prices"
            period = {"startDate": f"{start:%Y-%m-%d}", "endDate": f"{end:%Y-%m-%d}"}
            try:
                with http.stream(client, "GET", url, params=period) as reply:
                    return _closes(reply.read())
            except http.LoginError as error:
                raise SourceError(f"{error}; check {TOKEN_VARIABLE}") from None

        yield fetch


def _closes(reply: bytes) -> pd.Series:
    try:
        bars = json.loads(reply)
        if isinstance(bars, list):
            dates = pd.to_datetime([bar["date"][:10] for bar in bars], format="%Y-%m-%d")
            return pd.Series([bar["adjClose"] for bar in bars], dates, dtype=float)
    except (ValueError, TypeError, KeyError):
        pass
    # Over its hourly allocation, Tiingo can send a message with status 200.
    raise http.TransientError("the reply is not a list of prices")
