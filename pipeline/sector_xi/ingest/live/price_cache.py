"""A vendor's folder in the cache: which tickers are due, and their returns on trading days."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import SourceError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest import http
from sector_xi.ingest.live import ticker_file, vendors
from sector_xi.ingest.live.cache_files import read_json, read_or_set_aside, write_json
from sector_xi.ingest.live.polling import LOG_FILE, Poll, RequestLog
from sector_xi.ingest.live.sessions import expected_days, missing_sessions, trading_days
from sector_xi.ingest.live.ticker_file import CachedReturns, Days, as_days
from sector_xi.ingest.live.wanted import period_to_download, wanted_tickers
from sector_xi.market import calendar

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
        self._factor_days = factor_days
        self._today = as_days([calendar.last_finished_session(settings.data.calendar)])[0]
        start, end = period_to_download(settings)
        self._start = f"{start:%Y-%m-%d}"
        self._sessions = as_days(calendar.sessions(settings.data.calendar, start, end))
        if len(self._sessions) == 0:
            raise SourceError(
                f"No trading day lies between download.start, {self._start}, and the end."
            )
        self._wanted = wanted_tickers(spells, self._sessions)
        if not self._wanted:
            raise SourceError(f"Every stock's spells end before download.start, {self._start}.")
        log = read_or_set_aside(read_json, self._folder / LOG_FILE, findings, "It held no prices.")
        self._log = RequestLog(**log or {})
        self._cached = self._read_files()
        days = self._trading_days()
        self._gaps = {
            ticker: gap
            for ticker, cached in self._cached.items()
            if (gap := cached.gap(days[days <= self._wanted[ticker].until]))
        }

    def stock_returns(self, allow_gaps: bool = False) -> pd.DataFrame:
        """By date and ticker, up to the last finished day or the end of a ticker's spells.

        Without `allow_gaps`, a stock whose history did not arrive is an error: the rows of a first
        run become final, and would lack it for good.
        """
        poll = self._update()
        returns = self._returns()
        lost = [] if allow_gaps else self._lost(poll)
        if lost or returns.empty:
            lost = lost or sorted(self._wanted)
            go_without = "" if returns.empty else " To publish without them, add --accept."
            reasons = poll.reasons or "it has none, or only the last few days"
            is_untrusted = any(isinstance(e, http.CertificateError) for e in poll.failed.values())
            other_way = "Or" if is_untrusted else "Or check the network, or"
            raise SourceError(
                f"Could not get prices from {self._service} for {len(lost)} of {len(self._wanted)} "
                f"tickers ({name_some(lost)}): {reasons}. What arrived is kept, so "
                f"running again resumes. {other_way} give --prices a file.{go_without}"
            )
        self._findings += [*self._shortfalls(poll), *self._missing_sessions(poll)]
        return returns

    def proxy_returns(self) -> pd.DataFrame | None:
        """The style ETFs' returns, as far as they can be had: the index does not depend on them."""
        poll = self._update()
        if behind := [fund for fund in self._wanted if self._is_behind(fund)]:
            message = (
                f"The style ETFs {name_some(behind)} are not up to date from {self._service} "
                f"({poll.reasons or 'it has no new prices'}). Provisional days are estimated "
                "without them until they arrive."
            )
            self._findings.append(Finding("proxies_missing", "warning", message))
        returns = self._returns()
        return None if returns.empty else returns

    def _read_files(self) -> dict[str, CachedReturns]:
        days = expected_days(self._sessions, self._settings.data.calendar, self._factor_days)
        read = partial(ticker_file.read_and_migrate, days=days)
        files = {}
        for ticker in self._wanted:
            path = ticker_file.path_of(self._folder, ticker)
            consequence = f"{ticker} is downloaded again."
            existed = path.exists()
            if cached := read_or_set_aside(read, path, self._findings, consequence):
                files[ticker] = cached
            elif existed:
                self._log.closed.pop(ticker, None)
        return files

    def _update(self) -> Poll:
        due = sorted(filter(self._is_due, self._wanted), key=self._place_in_queue)
        poll = Poll(due, self._settings.download)
        if not due:
            return poll
        with vendors.connect(self._service, poll.settings) as fetch:
            poll.run(self._service, partial(self._extend, fetch=fetch))
        self._log.note(poll, str(self._today))
        # On an evening when the vendor has nothing for anyone, its word on a stock is worthless.
        if poll.served:
            self._close_former_members(poll)
        write_json(self._folder / LOG_FILE, vars(self._log))
        return poll

    def _returns(self) -> pd.DataFrame:
        days, tickers = self._trading_days(), sorted(self._cached)
        if not (tickers and len(days)):
            return pd.DataFrame()
        values = np.column_stack([self._cached[ticker].on(days) for ticker in tickers])
        frame = pd.DataFrame(values, pd.DatetimeIndex(days, name="date").as_unit("ns"), tickers)
        return frame.dropna(how="all").dropna(how="all", axis="columns")

    def _is_behind(self, ticker: str, by: np.timedelta64 | None = None) -> bool:
        last, until = self._last_day(ticker), self._wanted[ticker].until
        return last is None or bool(last < (until if by is None else until - by))

    def _lost(self, poll: Poll) -> list[str]:
        """The tickers without which a first release must not be made."""
        lost = [ticker for ticker in poll.missed if self._is_behind(ticker, by=_OVERLAP)]
        are_few = len(lost) <= min(max(_FEW, _FEW_SHARE * len(self._wanted)), len(self._wanted) / 4)
        if are_few and all(self._log.failed_evenings(one) >= _EVENINGS_TO_WAIT for one in lost):
            lost = []
        members = self._members()
        absent = [ticker for ticker in members if not self._has_a_past(ticker)]
        if len(absent) > max(_FEW, (1 - self._settings.quality.min_coverage) * len(members)):
            return list(dict.fromkeys([*lost, *absent]))
        return lost

    def _shortfalls(self, poll: Poll) -> list[Finding]:
        """Worded so that a lasting fault is the same finding every evening."""
        service, findings = self._service, []
        if poll.failed:
            # When the vendor stops altogether, the tickers that noticed it are not to blame.
            has_stopped = len(poll.missed) > len(poll.failed) > 1
            failed = f"{name_some(sorted(poll.failed), 20)} failed"
            message = (
                f"The update from {service} is incomplete: "
                f"{'it stopped answering' if has_stopped else failed} ({poll.reasons}). "
                "Using the cached returns; the next run asks again."
            )
            findings.append(Finding("source_failed", "warning", message))
        missed = set(poll.missed)
        behind = [one for one in self._members() if one not in missed and self._is_behind(one)]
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

    def _missing_sessions(self, poll: Poll) -> list[Finding]:
        members = {one: self._cached[one] for one in self._members() if one in self._cached}
        since = self._today - _OVERLAP
        days = self._trading_days()
        return missing_sessions(self._service, members, set(poll.missed), days, since)

    def _trading_days(self) -> Days:
        exchange = self._settings.data.calendar
        return trading_days(self._sessions, exchange, self._factor_days, self._cached.values())

    def _has_a_past(self, ticker: str) -> bool:
        """Whether more than the last few days of what was asked for have come."""
        cached = self._cached.get(ticker)
        lately = max(self._sessions[-1] - _FRESH, self._sessions[0] + _FRESH)
        return cached is not None and bool(cached.first_day <= lately)

    def _members(self) -> list[str]:
        return [name for name, one in self._wanted.items() if one.has_joined and not one.has_left]

    def _last_day(self, ticker: str) -> np.datetime64 | None:
        """None where the whole history has yet to be asked for."""
        cached = self._cached.get(ticker)
        return cached.dates[-1] if cached and cached.asked_from <= self._start else None

    def _is_due(self, ticker: str) -> bool:
        wanted = self._wanted[ticker]
        if self._is_behind(ticker):
            return not self._log.is_closed(ticker, self._start, str(wanted.until))
        # A former member's last price may be mended like any other.
        if wanted.has_left and wanted.until < self._today <= wanted.until + _GRACE:
            return True
        lacking = [self._gaps[ticker].last] if ticker in self._gaps else []
        if ticker in self._log.unconfirmed:
            lacking.append(np.datetime64(self._log.unconfirmed[ticker]))
        return any(day >= self._today - _FRESH for day in lacking)

    def _place_in_queue(self, ticker: str) -> int:
        """New tickers first, then the longest wait: under a rate limit, all get their turn."""
        is_new = self._last_day(ticker) is None and len(self._log.failures.get(ticker, [])) < 2
        return -1 if is_new else self._log.turns.get(ticker, 0)

    def _extend(self, ticker: str, fetch: vendors.Fetch) -> None:
        """Ask for the new days, the last two weeks, and all that the cache still lacks."""
        cached = self._cached.get(ticker)
        end = self._sessions[-1]
        first = recheck_from = self._start
        if cached and (last := self._last_day(ticker)) is not None:
            recheck_from = max(cached.asked_from, str(last - _OVERLAP))
            recheck_from = min(recheck_from, self._log.unconfirmed.get(ticker, recheck_from))
            gap = self._gaps.get(ticker)
            first = min(recheck_from, str(gap.first)) if gap else recheck_from
        prices = fetch(ticker, pd.Timestamp(first), pd.Timestamp(end))
        new = CachedReturns.of_prices(prices, first, end)
        if len(new.dates) == 0:
            raise http.NotFoundError("no prices")
        self._log.unconfirmed.pop(ticker, None)
        if cached:
            since = np.datetime64(recheck_from)
            if (unconfirmed := cached.unconfirmed_by(new, since)) is not None:
                self._log.unconfirmed[ticker] = str(unconfirmed)
            new = cached.updated_with(new, since)
        self._cached[ticker] = new
        ticker_file.write(ticker_file.path_of(self._folder, ticker), self._cached[ticker])

    def _close_former_members(self, poll: Poll) -> None:
        for ticker in poll.asked:
            wanted = self._wanted[ticker]
            if ticker in poll.failed:
                is_over = self._log.failed_evenings(ticker) >= _EVENINGS_FOR_A_FORMER_MEMBER
                # Without any of its history, it must go on stopping a first release.
                is_over &= ticker in self._cached
            else:
                is_over = bool(self._today >= wanted.until + _GRACE)
            if wanted.has_left and is_over and self._is_behind(ticker):
                self._log.closed[ticker] = [self._start, str(wanted.until)]
