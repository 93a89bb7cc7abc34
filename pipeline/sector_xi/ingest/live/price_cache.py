"""A vendor's folder in the cache: which tickers are due, and their returns on trading days."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import SourceError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest import http
from sector_xi.ingest.live import ticker_file, vendors, wanted
from sector_xi.ingest.live.cache_files import read_json, read_or_set_aside, write_json
from sector_xi.ingest.live.migration import read_migrated
from sector_xi.ingest.live.polling import Poll, RequestLog
from sector_xi.ingest.live.ticker_file import CachedReturns, Days, as_days
from sector_xi.market import calendar
from sector_xi.market.universe import EXPECTED_FOR

_LOG_FILE = "requests.json"
# Each update asks again for these days, to pick up the vendor's late repairs.
_OVERLAP = np.timedelta64(14, "D")
# A gap this fresh is worth a request of its own. An older one is part of each evening's request.
_FRESH = np.timedelta64(45, "D")
# A former member's last prices may come a little late.
_GRACE = np.timedelta64(4, "D")
_EVENINGS_FOR_A_FORMER_MEMBER = 10
# A first download goes on without a few tickers once they have failed on so many evenings.
_EVENINGS_TO_WAIT = 3
_FEW, _FEW_SHARE = 2, 0.01
_NAMED_ONE_BY_ONE = 5
# With fewer of the stocks than this, a day is never published.
_LEAST_SHARE = 1 / 3


class PriceCache:
    """The returns of the tickers in `spells`, from a vendor and its folder in `cache`.

    `factor_days` show on which days the market was closed, whatever the calendar says.
    """

    def __init__(
        self,
        service: str,
        spells: pd.DataFrame,
        cache: Path,
        settings: Settings,
        findings: list[Finding],
        factor_days: pd.Index | None = None,
    ) -> None:
        self._service = service
        self._folder = cache / service
        self._settings = settings
        self._findings = findings
        exchange = settings.data.calendar
        self._today = as_days([calendar.last_finished_session(exchange)])[0]
        start, end = wanted.period_to_download(settings)
        self._start = f"{start:%Y-%m-%d}"
        self._sessions = sessions = as_days(calendar.sessions(exchange, start, end))
        if len(sessions) == 0:
            problem = f"No trading day lies between download.start, {self._start}, and the end."
            raise SourceError(problem)
        self._wanted = wanted.Wanted(spells, sessions)
        if not self._wanted.until:
            raise SourceError(f"Every stock's spells end before download.start, {self._start}.")
        self._certain_days, self._possible_days = wanted.days(sessions, factor_days, exchange)
        log = read_or_set_aside(read_json, self._folder / _LOG_FILE, findings, "It held no prices.")
        self._log = RequestLog(**log or {})
        self._cached = {one: cached for one in self._wanted.until if (cached := self._read(one))}
        self._days = self._trading_days()

    def stock_returns(self, allow_gaps: bool = False) -> pd.DataFrame:
        """By date and ticker, up to the last finished day or the end of a ticker's spells.

        Without `allow_gaps`, a stock whose history did not arrive is an error: the rows of a first
        run become final, and would lack it for good.
        """
        poll = self._update()
        returns = self._returns()
        lost = [] if allow_gaps else self._lost(poll)
        if lost or returns.empty:
            lost = lost or list(self._wanted.until)
            reasons = poll.reasons or "it has none, or only the last few days"
            is_untrusted = any(isinstance(e, http.CertificateError) for e in poll.failed.values())
            other_way = "Or" if is_untrusted else "Or check the network, or"
            go_without = "" if returns.empty else " To publish without them, add --accept."
            raise SourceError(
                f"Could not get prices from {self._service} for {len(lost)} of "
                f"{len(self._wanted.until)} tickers ({name_some(lost)}): {reasons}. What arrived "
                f"is kept, so running again resumes. {other_way} give --prices a file.{go_without}"
            )
        self._warn_of_shortfalls(poll)
        self._hold_missing_sessions(returns, set(poll.missed))
        return returns

    def proxy_returns(self) -> pd.DataFrame | None:
        """The style ETFs' returns, as far as they can be had: the index does not depend on them."""
        poll = self._update()
        if behind := list(filter(self._is_behind, self._wanted.until)):
            message = (
                f"The style ETFs {name_some(behind)} are not up to date from {self._service} "
                f"({poll.reasons or 'it has no new prices'}). Provisional days are estimated "
                "without them until they arrive."
            )
            self._findings.append(Finding("proxies_missing", "warning", message))
        returns = self._returns()
        return None if returns.empty else returns

    def _read(self, ticker: str) -> CachedReturns | None:
        path = ticker_file.path_of(self._folder, ticker)
        existed = path.exists()
        cached = read_migrated(path, self._certain_days, self._findings)
        if existed and not cached:
            self._log.closed.pop(ticker, None)
        return cached

    def _trading_days(self) -> Days:
        """The calendar's sessions, but for closures that the factors and the prices agree on."""
        priced = wanted.mostly_priced(self._possible_days, self._cached.values())
        return np.union1d(self._certain_days, priced)

    def _returns(self) -> pd.DataFrame:
        columns = {one: self._cached[one].on(self._days) for one in sorted(self._cached)}
        frame = pd.DataFrame(columns, pd.DatetimeIndex(self._days, name="date").as_unit("ns"))
        return frame.dropna(how="all").dropna(how="all", axis="columns")

    def _last_day(self, ticker: str) -> np.datetime64 | None:
        """None where the whole history has yet to be asked for."""
        cached = self._cached.get(ticker)
        return cached.dates[-1] if cached and cached.asked_from <= self._start else None

    def _is_behind(self, ticker: str, by: np.timedelta64 | int = 0) -> bool:
        last = self._last_day(ticker)
        return last is None or bool(last < self._wanted.until[ticker] - by)

    def _gaps(self, ticker: str) -> Days:
        days = self._days[self._days <= self._wanted.until[ticker]]
        return self._cached[ticker].around_gaps(days)

    def _is_due(self, ticker: str) -> bool:
        until = self._wanted.until[ticker]
        if self._is_behind(ticker):
            return not self._log.is_closed(ticker, self._start, str(until))
        # A former member's last price may be mended like any other.
        if ticker in self._wanted.former and until < self._today <= until + _GRACE:
            return True
        unconfirmed = np.datetime64(self._log.unconfirmed.get(ticker, "NaT"), "D")
        return bool((np.append(self._gaps(ticker), unconfirmed) >= self._today - _FRESH).any())

    def _place_in_queue(self, ticker: str) -> int:
        """New tickers first, then the longest wait: under a rate limit, all get their turn."""
        is_new = self._last_day(ticker) is None and len(self._log.failures.get(ticker, [])) < 2
        return -1 if is_new else self._log.turns.get(ticker, 0)

    def _update(self) -> Poll:
        due = sorted(filter(self._is_due, self._wanted.until), key=self._place_in_queue)
        poll = Poll(due, self._settings.download)
        if not due:
            return poll
        with vendors.connect(self._service, poll.settings) as fetch:
            poll.run(self._service, partial(self._extend, fetch=fetch))
        self._days = self._trading_days()
        self._log.note(poll, str(self._today))
        # On an evening when the vendor has nothing for anyone, its word on a stock is worthless.
        for ticker in self._wanted.former.intersection(poll.asked if poll.served else []):
            if self._is_behind(ticker) and self._is_given_up(ticker, ticker in poll.failed):
                self._log.closed[ticker] = [self._start, str(self._wanted.until[ticker])]
        write_json(self._folder / _LOG_FILE, vars(self._log))
        return poll

    def _extend(self, ticker: str, fetch: vendors.Fetch) -> None:
        """Ask for the new days, the last two weeks, and all that the cache still lacks."""
        cached = self._cached.get(ticker)
        first = settled = self._start
        if cached and (last := self._last_day(ticker)) is not None:
            settled = max(cached.asked_from, str(last - _OVERLAP))
            settled = min(settled, self._log.unconfirmed.get(ticker, settled))
            first = min([settled, *map(str, self._gaps(ticker)[:1])])
        prices = fetch(ticker, pd.Timestamp(first), pd.Timestamp(self._sessions[-1]))
        new = CachedReturns.of_prices(prices, first, self._sessions[-1])
        if len(new.dates) == 0:
            raise http.NotFoundError("no prices")
        self._log.unconfirmed.pop(ticker, None)
        if cached:
            is_withdrawn = ~np.isin(cached.dates, new.priced_days)
            is_withdrawn &= cached.since >= np.datetime64(settled)
            if is_withdrawn.any():
                self._log.unconfirmed[ticker] = str(cached.since[is_withdrawn][0])
            new = cached.updated_with(new, np.datetime64(settled))
        self._cached[ticker] = new
        ticker_file.write(ticker_file.path_of(self._folder, ticker), new)

    def _is_given_up(self, former: str, has_failed: bool) -> bool:
        if not has_failed:
            return bool(self._today >= self._wanted.until[former] + _GRACE)
        # Without any of its history, it must go on stopping a first release.
        evenings = self._log.failed_evenings(former) if former in self._cached else 0
        return evenings >= _EVENINGS_FOR_A_FORMER_MEMBER

    def _lost(self, poll: Poll) -> list[str]:
        """The tickers without which a first release must not be made."""
        lost = [ticker for ticker in poll.missed if self._is_behind(ticker, by=_OVERLAP)]
        total, members = len(self._wanted.until), self._wanted.members
        are_few = len(lost) <= min(max(_FEW, _FEW_SHARE * total), total / 4)
        if are_few and all(self._log.failed_evenings(one) >= _EVENINGS_TO_WAIT for one in lost):
            lost = []
        lately = max(self._sessions[-1] - _FRESH, self._sessions[0] + _FRESH)
        with_a_past = {one for one, cached in self._cached.items() if cached.since[0] <= lately}
        absent = [ticker for ticker in members if ticker not in with_a_past]
        are_many = len(absent) > max(_FEW, (1 - self._settings.quality.min_coverage) * len(members))
        return list(dict.fromkeys([*lost, *absent])) if are_many else lost

    def _warn_of_shortfalls(self, poll: Poll) -> None:
        """Worded so that a lasting fault is the same finding every evening."""
        missed = set(poll.missed)
        if poll.failed:
            # When the vendor stops altogether, the tickers that noticed it are not to blame.
            has_stopped = len(missed) > len(poll.failed) > 1
            failed = f"{name_some(sorted(poll.failed), 20)} failed"
            message = (
                f"The update from {self._service} is incomplete: "
                f"{'it stopped answering' if has_stopped else failed} ({poll.reasons}). "
                "Using the cached returns; the next run asks again."
            )
            self._findings.append(Finding("source_failed", "warning", message))
        behind = [one for one in self._wanted.members if one not in missed and self._is_behind(one)]
        if len(behind) > _NAMED_ONE_BY_ONE:
            message = f"{self._service} has no new prices for {name_some(behind)}."
            self._findings.append(Finding("no_new_prices", "warning", message))
            return
        for ticker in behind:
            message, day = f"{self._service} has no new prices for {ticker}.", None
            if (last := self._last_day(ticker)) is not None:
                message, day = f"{message} Its last is of {last}.", pd.Timestamp(last)
            self._findings.append(Finding("no_new_prices", "warning", message, ticker, day))

    def _hold_missing_sessions(self, returns: pd.DataFrame, unanswered: set[str]) -> None:
        """Hold back the recent trading days for which the vendor has hardly any returns.

        The finding reaches to the last of the days, so it stands while any of them is missing. A
        request that failed says nothing about the days after that ticker's last price.
        """
        days = self._days
        expected = np.zeros(len(days))
        for ticker in self._cached.keys() & self._wanted.members:
            first, last = np.searchsorted(days, self._cached[ticker].priced_days[[0, -1]], "right")
            expected[first : last if ticker in unanswered else last + EXPECTED_FOR] += 1
        present = returns.reindex(days, columns=self._wanted.members).count(axis=1).to_numpy()
        is_missing = (present < _LEAST_SHARE * expected) & (days > days[0])
        recent = days[is_missing & (days > self._today - _OVERLAP)]
        if len(recent) == 0:
            return
        # A stretch of missing days counts as a whole, since only its first may lack prices.
        last_complete = days[~is_missing & (days < recent[0])][-1]
        missing = days[is_missing & (days > last_complete)]
        message = (
            f"{self._service} has no prices for {missing[0]}, or too few, so the index lacks "
            f"{name_some(missing)}. Each run asks again. If the market was closed, the next day's "
            "return follows with the official factors, or at once with a calendar that knows of "
            "it: `pip install -U exchange-calendars`."
        )
        start, end = pd.to_datetime([missing[0], days[-1]])
        self._findings.append(Finding("missing_prices", "held_back", message, date=start, end=end))
