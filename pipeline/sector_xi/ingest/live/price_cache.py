"""A file of returns for each ticker, extended by small downloads.

Vendors rescale adjusted history at every split and dividend, so the cache holds returns, each
taken within one download, and never price levels.
"""

import io
import time
from functools import partial
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import pyarrow as pa

from sector_xi import atomic
from sector_xi.config.settings import Settings
from sector_xi.errors import SourceError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest import calendar
from sector_xi.ingest.live import http, vendors
from sector_xi.ingest.returns import simple_returns
from sector_xi.progress import track

# Each update asks again for these days, to pick up the vendor's late repairs.
_OVERLAP = pd.Timedelta(days=14)
_FAILURES_IN_A_ROW = 2
_ROUNDING = 1e-5


def download_returns(
    service: str, spells: pd.DataFrame, cache: Path, settings: Settings, findings: list[Finding]
) -> pd.DataFrame:
    """Returns by date and ticker, up to the last finished day or the end of a ticker's spells."""
    start, end = _period(settings)
    days = calendar.sessions(settings.data.calendar, start, end)
    if days.empty:
        raise SourceError(
            f"No trading day lies between download.start, {start:%Y-%m-%d}, and the end."
        )
    until = spells["end"].fillna(days[-1]).groupby(spells["ticker"]).max()
    files = {str(t): _TickerFile(cache / service, str(t), start) for t in until.index}
    due = [ticker for ticker, file in files.items() if file.last_day < min(until[ticker], days[-1])]
    # The stalest go first, so that a rate limit cannot starve the same tickers every day.
    due.sort(key=lambda ticker: files[ticker].last_day)

    is_first = all(file.returns.empty for file in files.values())
    unknown, problem = _update(service, due, files, days, settings) if due else ([], "")
    never = [ticker for ticker, file in files.items() if file.returns.empty]
    # One ticker that fails run after run must not stop the index for good.
    interrupted = len(set(never) - set(unknown)) > (0 if is_first else 1)
    if (
        interrupted
        or len(never) > max(1, (1 - settings.quality.min_coverage) * len(files))
        or len(never) == len(files)
    ):
        raise SourceError(
            f"Could not get prices from {service} for {len(never)} of {len(files)} tickers "
            f"({name_some(never, 4)}): {problem or 'it has none'}. What arrived is kept, so "
            "running again resumes. Or check the network, or give --prices a file."
        )
    if problem:
        message = f"The update from {service} is incomplete: {problem}. Using the cached returns."
        findings.append(Finding("source_failed", "warning", message))
    if unknown:
        message = f"{service} has no new prices for {name_some(unknown)}."
        findings.append(Finding("no_new_prices", "warning", message))
    frame = pd.DataFrame({t: file.returns for t, file in files.items() if not file.returns.empty})
    return frame.sort_index().rename_axis("date").loc[start:end]


def _period(settings: Settings) -> tuple[pd.Timestamp, pd.Timestamp]:
    start, index = pd.Timestamp(settings.download.start), settings.index
    if index.start:
        window = index.window if index.mode == "point-in-time" else 0
        start = min(start, pd.Timestamp(index.start) - pd.Timedelta(days=100 + window * 1.47 // 1))
    end = calendar.last_finished_session(settings.data.calendar)
    return start, min(end, pd.Timestamp(index.end or end))


class _TickerFile:
    def __init__(self, folder: Path, ticker: str, start: pd.Timestamp) -> None:
        self._path, self._start = folder / f"{quote(ticker, safe='')}.parquet", start
        self.returns = pd.Series(index=pd.DatetimeIndex([]), dtype=float)
        self._reaches_start = False
        try:
            stored = pd.read_parquet(self._path)
        except (FileNotFoundError, pa.ArrowInvalid):
            return
        self.returns = stored["return"]
        asked_from = pd.Timestamp(stored.attrs["asked_from"])
        self._reaches_start, self._start = asked_from <= start, min(start, asked_from)

    @property
    def last_day(self) -> pd.Timestamp:
        return self.returns.index[-1] if self._reaches_start else pd.Timestamp.min

    @property
    def next_start(self) -> pd.Timestamp:
        return max(self._start, self.last_day - _OVERLAP) if self._reaches_start else self._start

    def add(self, returns: pd.Series) -> None:
        same = (returns - self.returns.reindex(returns.index)).abs() <= _ROUNDING
        self.returns = returns[~same].combine_first(self.returns).sort_index()
        self._reaches_start = True
        frame, content = self.returns.rename_axis("date").to_frame("return"), io.BytesIO()
        frame.attrs["asked_from"] = f"{self._start:%Y-%m-%d}"
        frame.to_parquet(content)
        atomic.write_bytes(self._path, content.getvalue())


def _update(
    service: str,
    due: list[str],
    files: dict[str, _TickerFile],
    days: pd.DatetimeIndex,
    settings: Settings,
) -> tuple[list[str], str]:
    """Returns the tickers that the vendor lacks, and why the update is incomplete, if it is."""
    unknown, problem, failures = [], "", 0
    connect = vendors.yahoo if service == "yahoo" else vendors.tiingo
    with connect(settings.download) as fetch:
        for ticker in track(due, f"Downloading from {service}"):
            time.sleep(settings.download.pause * (ticker != due[0]))
            request = partial(fetch, ticker, files[ticker].next_start, days[-1])
            try:
                prices = http.with_retries(request, settings.download)
            except http.NotFoundError:
                prices = pd.Series(index=days[:0], dtype=float)
            except SourceError as error:
                problem, failures = str(error), failures + 1
                told_to_wait = isinstance(error, http.TransientError) and error.retry_after > 0
                if told_to_wait or failures >= _FAILURES_IN_A_ROW:
                    break
                continue
            failures = 0
            prices = prices.dropna().groupby(level=0).last()
            # Without a calendar, only the vendor's rows say which weekdays were trading days.
            trading = days if settings.data.calendar != "none" else days[days.isin(prices.index)]
            returns = simple_returns(prices.reindex(trading).to_frame()).iloc[:, 0].dropna()
            if returns.empty:
                unknown.append(ticker)
            else:
                files[ticker].add(returns)
    return unknown, problem
