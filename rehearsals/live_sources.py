"""The live sources as they stood on an evening: real lists and factors, and made-up prices."""

import io
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.common import DATA, FACTORS
from sector_xi.config.settings import Download
from sector_xi.ingest import read_factors
from sector_xi.ingest.delivery import STYLE_ETFS
from sector_xi.ingest.live.vendors import yahoo as client
from sector_xi.market import calendar
from tests.support import yahoo
from tests.support.servers import MockServer, Received, Reply

LISTS = DATA / "sp500/constituents_2023_2025.tar.xz"
EARLIER_FACTORS = DATA / "french/202407/F-F_Research_Data_Factors_daily_CSV.zip"
_RENAMES = {
    "PKI": "RVTY",
    "FISV": "FI",
    "RE": "EG",
    "ABC": "COR",
    "CDAY": "DAY",
    "PEAK": "DOC",
    "FLT": "CPAY",
}
# These had hardly traded when they joined, and those had stopped when they left.
SPIN_OFFS = ("GEHC", "KVUE", "VLTO", "SOLV", "GEV", "SW", "AMTM")
_DELISTED = ("SIVB", "SBNY", "FRC", "ATVI", "PXD", "WRK", "MRO", "CTLT")
CLOSURE = pd.Timestamp("2024-08-14")
"""A made-up day of mourning, which the calendar does not know."""
_FACTOR_DELAY = pd.Timedelta(days=30)
# yfinance takes most of a run's time, so it parses every bad reply and this share of good ones.
_PARSED_SHARE = 0.01


class Sources:
    """Set `evening` and the faults, and the services answer accordingly."""

    def __init__(self, start: pd.Timestamp, evenings: pd.DatetimeIndex, stocks: int, seed: int):
        self.rng, self.evening = np.random.default_rng(seed), evenings[0]
        self._lists = _read_lists(evenings, stocks)
        self._vintages = [_read_vintage(path, start) for path in (EARLIER_FACTORS, FACTORS)]
        self.returns = self._made_up_returns(start, evenings[-1])
        self._prices = (100 * (1 + self.returns).cumprod()).to_dict("series")
        self._dropped = {
            name: next((day for day in self._lists if day > seen[-1]), pd.Timestamp.max)
            for name in (*_RENAMES, *_DELISTED)
            if (seen := self._days_listed(name))
        }
        self.renames = {
            old: new
            for old, new in _RENAMES.items()
            if old in self._dropped and self._days_listed(new)
        }
        self._reply_of_fault: Reply | Exception | None = None
        self.clear_faults()

    def clear_faults(self) -> None:
        self.failing: dict[str, Reply | Exception] = {}
        """What a ticker, `french` or `constituents` gets; `*` stands for every ticker."""
        self.requests_left, self.flaky_share = np.inf, 0.0
        self.late: set[str] = set()
        self.null_yesterday: set[str] = set()
        self.only_a_few_days: set[str] = set()
        self.midday: set[str] = set()
        """Tonight's price is 0.1% to 1% from the close."""

    @property
    def members_list(self) -> pd.DataFrame:
        return self._lists[max(day for day in self._lists if day <= self.evening)]

    @property
    def members(self) -> dict[str, str]:
        table = self.members_list
        return dict(zip(_tickers(table), table.iloc[:, 2], strict=True))

    @property
    def factor_month(self) -> str:
        return f"{self.evening - _FACTOR_DELAY - pd.offsets.MonthEnd():%Y%m}"

    @contextmanager
    def serving(self) -> Iterator[str]:
        """Yields the address of the list and the factors. Yahoo is answered inside the process."""
        parsed = client._fetch

        def fetch(settings: Download, ticker: str, *span: pd.Timestamp) -> pd.Series:
            self._reply_of_fault = self._fault(ticker)
            if self._reply_of_fault or self.rng.random() < _PARSED_SHARE:
                return parsed(settings, ticker, *span)
            return self._closes(ticker, *span)

        def now() -> pd.Timestamp:
            return (
                (self.evening + pd.Timedelta(hours=18.5)).tz_localize(yahoo.ZONE).tz_convert("UTC")
            )

        with (
            MockServer() as server,
            yahoo.standing_in(self._chart),
            mock.patch.object(client, "_fetch", fetch),
            mock.patch.object(calendar, "now", now),
        ):
            server.answer = self._file
            yield server.url

    def _fault(self, ticker: str) -> Reply | Exception | None:
        self.requests_left -= 1
        if self.requests_left < 0:
            return yahoo.RATE_LIMIT
        if self.rng.random() < self.flaky_share:
            return self.any_failure()
        if self.evening >= self._dropped.get(ticker, pd.Timestamp.max):
            return yahoo.NOT_FOUND
        return self.failing.get(ticker, self.failing.get("*"))

    def any_failure(self) -> Reply | Exception:
        return list(yahoo.FAILURES.values())[self.rng.integers(len(yahoo.FAILURES))]

    def _closes(self, ticker: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.Series:
        end = min(end, self.evening - pd.Timedelta(days=int(ticker in self.late)))
        prices = self._prices[ticker]
        first, stop = prices.index.searchsorted(start), prices.index.searchsorted(end, "right")
        # As if a dividend had rescaled the history since the last download.
        closes = prices.iloc[first:stop] * self.rng.uniform(0.9, 1)
        yesterday = prices.index[prices.index.searchsorted(self.evening) - 1]
        if ticker in self.midday and self.evening in closes.index[1:]:
            closes[self.evening] *= 1 + self.rng.choice([-1, 1]) * self.rng.uniform(0.001, 0.01)
        if ticker in self.null_yesterday:
            closes = closes.mask(closes.index == yesterday)
        return closes.iloc[-3:] if ticker in self.only_a_few_days else closes

    def _chart(self, ticker: str, start: pd.Timestamp, end: pd.Timestamp) -> Reply | Exception:
        return self._reply_of_fault or yahoo.chart(ticker, self._closes(ticker, start, end))

    def _file(self, request: Received) -> Reply:
        name = request.path.split("/")[1]
        if isinstance(failure := self.failing.get(name), Reply):
            return failure
        if name == "constituents":
            return Reply(self.members_list.to_csv(index=False).encode())
        month = self.factor_month
        lines = self._vintages[month > "202407"]
        kept = [line for line in lines if not line[:8].isdigit() or line[:6] <= month]
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr(zipfile.ZipInfo("factors.csv"), "\r\n".join(kept))
        return Reply(content.getvalue())

    def _days_listed(self, ticker: str) -> list[pd.Timestamp]:
        return [day for day, table in self._lists.items() if ticker in table["Symbol"].to_numpy()]

    def _made_up_returns(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        factors = read_factors(FACTORS).loc[start:end].drop(CLOSURE, errors="ignore")
        listed = {_RENAMES.get(t, t) for table in self._lists.values() for t in _tickers(table)}
        names = [*sorted(listed), *STYLE_ETFS]
        loadings = self.rng.normal([1.0, 0.2, 0.1], [0.25, 0.35, 0.4], (len(names), 3))
        scales = np.r_[self.rng.uniform(0.008, 0.018, len(listed)), [0.001] * len(STYLE_ETFS)]
        noise = self.rng.standard_normal((len(factors), len(names))) * scales
        common = factors[["Mkt-RF", "SMB", "HML"]].to_numpy() @ loadings.T
        returns = pd.DataFrame(common + noise, factors.index, names)
        for name in listed.intersection(SPIN_OFFS):
            returns.loc[: self._days_listed(name)[0] - pd.Timedelta(days=7), name] = np.nan
        return returns.assign(
            **{old: returns[new] for old, new in _RENAMES.items() if new in listed}
        )


def _tickers(table: pd.DataFrame) -> list[str]:
    return [symbol.split()[0].replace(".", "-") for symbol in table["Symbol"]]


def _read_lists(evenings: pd.DatetimeIndex, stocks: int) -> dict[pd.Timestamp, pd.DataFrame]:
    """The lists of the period. With fewer `stocks`, all that come or go are still among them."""
    with tarfile.open(LISTS) as archive:
        files = {
            pd.Timestamp(Path(one.name).stem): archive.extractfile(one).read()
            for one in archive
            if one.isfile()
        }
    first = max(day for day in files if day <= evenings[0])
    lists = {
        day: pd.read_csv(io.BytesIO(files[day]), dtype=str, keep_default_na=False)
        for day in sorted(files)
        if first <= day <= evenings[-1]
    }
    constant = set.intersection(*(set(_tickers(table)) for table in lists.values()))
    opening = lists[first].assign(ticker=_tickers(lists[first]))
    rank = opening.groupby(opening.columns[2]).cumcount()
    unwanted = constant & set(opening["ticker"][rank.sort_values(kind="stable").index[stocks:]])
    return {day: table[~pd.Index(_tickers(table)).isin(unwanted)] for day, table in lists.items()}


def _read_vintage(path: Path, start: pd.Timestamp) -> list[str]:
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            text = archive.read(archive.namelist()[0]).decode()
    else:
        text = path.read_text()
    first, closure = f"{start:%Y%m%d}", f"{CLOSURE:%Y%m%d}"
    return [
        line for line in text.splitlines() if not line[:8].isdigit() or first <= line[:8] != closure
    ]
