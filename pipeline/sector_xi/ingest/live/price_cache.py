"""A vendor's folder in the cache: which tickers are due, and their returns on trading days."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sector_xi.arrays import Mask
from sector_xi.config.settings import Settings
from sector_xi.errors import SourceError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest.live import http, side_file, ticker_file, vendors
from sector_xi.ingest.live.polling import Answers, poll
from sector_xi.ingest.live.request_log import RequestLog
from sector_xi.ingest.live.ticker_file import CachedReturns, Days, as_days
from sector_xi.market import calendar

# Each update asks again for these days, to pick up the vendor's late repairs.
_OVERLAP = np.timedelta64(14, "D")
# A former member's last prices may come a little late.
_GRACE = np.timedelta64(4, "D")
_EVENINGS_FOR_A_FORMER_MEMBER = 10
# A first download goes on without a few tickers once they have failed on so many evenings.
_EVENINGS_TO_WAIT = 3
_FEW, _FEW_SHARE = 2, 0.01
_NAMED_ONE_BY_ONE = 5


def download_returns(
    service: str,
    spells: pd.DataFrame,
    cache: Path,
    settings: Settings,
    findings: list[Finding],
    *,
    factor_days: pd.Index | None = None,
    allow_gaps: bool = False,
) -> pd.DataFrame:
    """Returns by date and ticker, up to the last finished day or the end of a ticker's spells.

    Without `allow_gaps`, a stock whose history did not arrive is an error: the rows of a first
    run become final, and would lack it for good. `factor_days` show on which days the market
    was closed, whatever the calendar says.
    """
    prices = _PriceCache(service, cache / service, spells, settings, findings)
    answers = prices.update()
    returns = prices.returns(factor_days)
    lost = [] if allow_gaps else prices.lost(answers)
    if lost or returns.empty:
        lost = lost or sorted(prices.wanted)
        go_without = "" if returns.empty else " To publish without them, add --accept."
        raise SourceError(
            f"Could not get prices from {service} for {len(lost)} of {len(prices.wanted)} tickers "
            f"({name_some(lost)}): {answers.reasons or 'it has none'}. What arrived is kept, so "
            f"running again resumes. Or check the network, or give --prices a file.{go_without}"
        )
    findings += [*prices.shortfalls(answers), *prices.after_a_blank_day(returns.index[-1])]
    return returns


def download_proxies(
    service: str,
    funds: tuple[str, ...],
    cache: Path,
    settings: Settings,
    findings: list[Finding],
    *,
    factor_days: pd.Index | None = None,
) -> pd.DataFrame | None:
    """The style ETFs' returns, as far as they can be had: the index does not depend on them."""
    spells = pd.DataFrame({"ticker": funds, "end": pd.NaT})
    prices = _PriceCache(service, cache / service, spells, settings, findings)
    answers = prices.update()
    if behind := [fund for fund in funds if prices.is_behind(fund)]:
        message = (
            f"The style ETFs {name_some(behind)} are not up to date from {service} "
            f"({answers.reasons or 'it has no new prices'}). Provisional days are estimated "
            "without them until they arrive."
        )
        findings.append(Finding("proxies_missing", "warning", message))
    returns = prices.returns(factor_days)
    return None if returns.empty else returns


@dataclass(frozen=True)
class _Wanted:
    until: np.datetime64
    """The last trading day on which the ticker counts."""
    has_left: bool
    has_joined: bool


class _PriceCache:
    def __init__(
        self,
        service: str,
        folder: Path,
        spells: pd.DataFrame,
        settings: Settings,
        findings: list[Finding],
    ) -> None:
        self._service, self._folder, self._settings = service, folder, settings
        start, end = _period(settings)
        self._start = f"{start:%Y-%m-%d}"
        self._sessions = as_days(calendar.sessions(settings.data.calendar, start, end))
        if len(self._sessions) == 0:
            raise SourceError(
                f"No trading day lies between download.start, {self._start}, and the end."
            )
        self.wanted = _wanted(spells, self._sessions)
        if not self.wanted:
            raise SourceError(f"Every stock's spells end before download.start, {self._start}.")
        self._log = RequestLog.load(folder, findings)
        self._cached: dict[str, CachedReturns] = {}
        for ticker in self.wanted:
            path = ticker_file.path_of(folder, ticker)
            try:
                if cached := ticker_file.read(path):
                    self._cached[ticker] = cached
            except side_file.DamagedFileError:
                self._log.closed.pop(ticker, None)
                findings.append(side_file.set_aside(path, f"{ticker} is downloaded again."))

    def update(self) -> Answers:
        due = sorted(filter(self._is_due, self.wanted), key=self._place_in_queue)
        if not due:
            return Answers()
        download = self._settings.download
        with vendors.connect(self._service, download) as fetch:
            answers = poll(self._service, due, lambda one: self._extend(one, fetch), download)
        today = calendar.last_finished_session(self._settings.data.calendar)
        self._log.note(answers.asked, answers.failed, f"{today:%Y-%m-%d}")
        # On an evening when the vendor has nothing for anyone, its word on a stock is worthless.
        if answers.served:
            self._close_former_members(answers, as_days([today])[0])
        self._log.save(self._folder)
        return answers

    def returns(self, factor_days: pd.Index | None) -> pd.DataFrame:
        days, tickers = self._trading_days(factor_days), sorted(self._cached)
        if not (tickers and len(days)):
            return pd.DataFrame()
        values = np.column_stack([self._cached[ticker].on(days) for ticker in tickers])
        frame = pd.DataFrame(values, pd.DatetimeIndex(days, name="date").as_unit("ns"), tickers)
        return frame.dropna(how="all").dropna(how="all", axis="columns")

    def is_behind(self, ticker: str, by: np.timedelta64 | None = None) -> bool:
        last, until = self._last_day(ticker), self.wanted[ticker].until
        return last is None or bool(last < (until if by is None else until - by))

    def lost(self, answers: Answers) -> list[str]:
        """The tickers without which a first release must not be made."""
        lost = [ticker for ticker in answers.missed if self.is_behind(ticker, by=_OVERLAP)]
        are_few = len(lost) <= min(max(_FEW, _FEW_SHARE * len(self.wanted)), len(self.wanted) / 4)
        if are_few and all(self._log.failed_evenings(one) >= _EVENINGS_TO_WAIT for one in lost):
            lost = []
        members = self._members()
        absent = [ticker for ticker in members if ticker not in self._cached]
        if len(absent) > max(_FEW, (1 - self._settings.quality.min_coverage) * len(members)):
            return list(dict.fromkeys([*lost, *absent]))
        return lost

    def shortfalls(self, answers: Answers) -> list[Finding]:
        """Worded so that a lasting fault is the same finding every evening."""
        service, findings = self._service, []
        if answers.failed:
            # When the vendor stops altogether, the tickers that noticed it are not to blame.
            has_stopped = answers.not_asked and len(answers.failed) > 1
            failed = f"{name_some(sorted(answers.failed), 20)} failed"
            message = (
                f"The update from {service} is incomplete: "
                f"{'it stopped answering' if has_stopped else failed} ({answers.reasons}). "
                "Using the cached returns; the next run asks again."
            )
            findings.append(Finding("source_failed", "warning", message))
        missed = set(answers.missed)
        behind = [one for one in self._members() if one not in missed and self.is_behind(one)]
        if len(behind) > _NAMED_ONE_BY_ONE:
            message = f"{service} has no new prices for {name_some(behind)}."
            return [*findings, Finding("no_new_prices", "warning", message)]
        for ticker in behind:
            last = self._last_day(ticker)
            message = f"{service} has no new prices for {ticker}."
            message += "" if last is None else f" Its last is of {last}."
            day = None if last is None else pd.Timestamp(last)
            findings.append(Finding("no_new_prices", "warning", message, ticker, day))
        return findings

    def after_a_blank_day(self, last_return: pd.Timestamp) -> list[Finding]:
        """Tonight's prices came, and make no return. Later runs report the gap as missing days."""
        later = self._sessions[self._sessions > as_days([last_return])[0]]
        if len(later) < 2 or all(one.dates[-1] < later[-1] for one in self._cached.values()):
            return []
        message = (
            f"{self._service} has no prices for {later[-2]}, so {later[-1]} has no return yet. If "
            "the market was closed, the return follows with the official factors, or at once "
            "with a calendar that knows of it: `pip install -U exchange-calendars`."
        )
        return [Finding("no_new_prices", "warning", message)]

    def _members(self) -> list[str]:
        return [name for name, one in self.wanted.items() if one.has_joined and not one.has_left]

    def _last_day(self, ticker: str) -> np.datetime64 | None:
        """None where the whole history has yet to be asked for."""
        cached = self._cached.get(ticker)
        return cached.dates[-1] if cached and cached.asked_from <= self._start else None

    def _is_due(self, ticker: str) -> bool:
        until = str(self.wanted[ticker].until)
        return self.is_behind(ticker) and not self._log.is_closed(ticker, self._start, until)

    def _place_in_queue(self, ticker: str) -> int:
        """New tickers first, then the longest wait: under a rate limit, all get their turn."""
        is_new = self._last_day(ticker) is None and self._log.failed_runs(ticker) < 2
        return -1 if is_new else self._log.turns.get(ticker, 0)

    def _extend(self, ticker: str, fetch: vendors.Fetch) -> None:
        last, end = self._last_day(ticker), self._sessions[-1]
        cached, first = self._cached.get(ticker), self._start
        if cached and last is not None:
            first = max(cached.asked_from, str(last - _OVERLAP))
        prices = fetch(ticker, pd.Timestamp(first), pd.Timestamp(end))
        new = CachedReturns.of_prices(prices, first, end)
        if len(new.dates) == 0:
            raise http.NotFoundError("no prices")
        self._cached[ticker] = cached.updated_with(new) if cached else new
        ticker_file.write(ticker_file.path_of(self._folder, ticker), self._cached[ticker])

    def _close_former_members(self, answers: Answers, today: np.datetime64) -> None:
        for ticker in answers.asked:
            wanted = self.wanted[ticker]
            if ticker in answers.failed:
                is_over = self._log.failed_evenings(ticker) >= _EVENINGS_FOR_A_FORMER_MEMBER
                # Without any of its history, it must go on stopping a first release.
                is_over &= ticker in self._cached
            else:
                is_over = bool(today >= wanted.until + _GRACE)
            if wanted.has_left and is_over and self.is_behind(ticker):
                self._log.closed[ticker] = [self._start, str(wanted.until)]

    def _trading_days(self, factor_days: pd.Index | None) -> Days:
        """The calendar's sessions, but for closures that the factors and the prices agree on."""
        sessions = self._sessions
        official = as_days([] if factor_days is None else factor_days)
        candidates = np.union1d(sessions, official)
        candidates = candidates[(candidates >= sessions[0]) & (candidates <= sessions[-1])]
        expected = np.isin(candidates, official)
        if self._settings.data.calendar != "none":
            if len(official):
                expected |= (candidates < official.min()) | (candidates > official.max())
            expected = (expected | (len(official) == 0)) & np.isin(candidates, sessions)
        trading: Days = candidates[expected | self._mostly_priced(candidates)]
        return trading

    def _mostly_priced(self, days: Days) -> Mask:
        """Whether half of the stocks with prices before and after a day have one on it."""
        priced, listed = np.zeros(len(days)), np.zeros(len(days))
        for cached in self._cached.values():
            first = cached.dates[0] if np.isnat(cached.since[0]) else cached.since[0]
            rows = np.searchsorted(cached.dates, days).clip(max=len(cached.dates) - 1)
            priced += (cached.dates[rows] == days) | (days == first)
            listed += (days >= first) & (days <= cached.dates[-1])
        # An older file does not name the day of its first price.
        mostly: Mask = (2 * priced >= listed) & ((priced > 0) | (np.cumsum(listed) == 0))
        return mostly


def _period(settings: Settings) -> tuple[pd.Timestamp, pd.Timestamp]:
    start, index = pd.Timestamp(settings.download.start), settings.index
    if index.start:
        window = index.window if index.mode == "point-in-time" else 0
        # A year has 1.45 calendar days for each trading day.
        lead = pd.Timedelta(days=100 + int(window * 1.47))
        start = min(start, pd.Timestamp(index.start) - lead)
    end = calendar.last_finished_session(settings.data.calendar)
    return start, min(end, pd.Timestamp(index.end or end))


def _wanted(spells: pd.DataFrame, sessions: Days) -> dict[str, _Wanted]:
    """The tickers with a spell that reaches into the sessions, or lies after them."""
    first, last = pd.Timestamp(sessions[0]), pd.Timestamp(sessions[-1])
    bounds = spells.reindex(columns=["start", "end"]).astype("datetime64[ns]")
    bounds = bounds.fillna({"start": first, "end": last + pd.Timedelta(days=1)})
    by_ticker = bounds.groupby(spells["ticker"].to_numpy()).agg({"start": "min", "end": "max"})
    starts, ends = as_days(by_ticker["start"]), as_days(by_ticker["end"])
    rows = np.searchsorted(sessions, ends, side="right") - 1
    return {
        str(ticker): _Wanted(sessions[row], end <= sessions[-1], start <= sessions[-1])
        for ticker, start, end, row in zip(by_ticker.index, starts, ends, rows, strict=True)
        if row > 0 or end > sessions[-1]
    }
