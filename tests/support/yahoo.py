"""A stand-in for yfinance's HTTP session, so that its own parsing runs and no request leaves."""

import json
from contextlib import contextmanager
from unittest import mock
from urllib.parse import urlsplit

import pandas as pd
import requests
from yfinance.data import YfData

from tests.support.servers import Reply

ZONE = "America/New_York"


def chart_error(status, code, description):
    error = {"code": code, "description": description}
    return Reply(json.dumps({"chart": {"result": None, "error": error}}).encode(), status)


NOT_FOUND = chart_error(404, "Not Found", "No data found, symbol may be delisted")
SERVER_ERROR = chart_error(500, "Internal Server Error", "Internal error")
RATE_LIMIT = Reply(b"Too Many Requests", 429)
FAILURES = {
    "500 as JSON": SERVER_ERROR,
    "500 as JSON with status 200": SERVER_ERROR._replace(status=200),
    "401": Reply(b'{"finance":{"result":null,"error":{"code":"Unauthorized"}}}', 401),
    "404 from a proxy": Reply(b"<html>Not Found</html>", 404),
    "503": Reply(b"<html>Will be right back</html>", 503),
    "429": RATE_LIMIT,
    "cut off": Reply(b'{"chart":{"result":[{"meta":{"curr'),
    "no connection": requests.ConnectionError(),
}


def chart(ticker, prices):
    """Yahoo's reply for adjusted closes. The plain closes are useless on purpose."""
    opens = prices.index.tz_localize(ZONE) + pd.Timedelta(hours=9.5)
    ones = [1.0] * len(prices)
    meta = {"currency": "USD", "symbol": ticker, "instrumentType": "EQUITY", "priceHint": 2}
    meta |= {"exchangeTimezoneName": ZONE, "validRanges": ["1d", "5d"]}
    result = {"meta": meta, "indicators": {"quote": [{}], "adjclose": [{}]}}
    if len(prices):
        result["timestamp"] = opens.as_unit("s").asi8.tolist()
        result["indicators"] = {
            "quote": [dict.fromkeys(["open", "high", "low", "close", "volume"], ones)],
            "adjclose": [{"adjclose": [None if p != p else p for p in prices.tolist()]}],
        }
    return Reply(json.dumps({"chart": {"result": [result], "error": None}}).encode())


class Session(requests.Session):
    """`answer(ticker, start, end)` gives a reply or an exception."""

    def __init__(self, answer):
        super().__init__()
        self.answer = answer

    def request(self, method, url, params=None, **_):
        path, params = urlsplit(url).path, params or {}
        if "/chart/" in path:
            start, end = (_day(params[name]) for name in ("period1", "period2"))
            reply = self.answer(path.rsplit("/", 1)[1], start, end)
        elif path.endswith("getcrumb"):
            reply = Reply(b"crumb")
        else:
            reply = Reply(b"{}")
        if isinstance(reply, Exception):
            raise reply
        response = requests.Response()
        response.status_code, response._content, response.url = reply.status, reply.body, url
        response.encoding = "utf-8"
        return response


def _day(seconds):
    return pd.Timestamp(seconds, unit="s").normalize()


@contextmanager
def standing_in(answer, session=None):
    """yfinance keeps one session for all tickers."""
    with mock.patch.object(YfData(), "_session", session or Session(answer)):
        yield
