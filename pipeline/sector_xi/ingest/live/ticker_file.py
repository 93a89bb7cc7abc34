"""One ticker's cached returns.

Vendors rescale adjusted history at every split and dividend, so the cache holds returns, each
taken within one download, and never price levels. Each return is stored with the day of the price
before it, because only the factors show, weeks later, whether a gap was a day of trading.

A run reads and writes hundreds of these files, so they go through NumPy and Arrow, not pandas.
"""

import hashlib
import json
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sector_xi import atomic
from sector_xi.arrays import Floats
from sector_xi.ingest.live.cache_files import DamagedFileError

Days = NDArray[np.datetime64]

# Re-adjusting a history moves its returns by less than this.
_ROUNDING = 1e-5
_UNKNOWN_DAY = np.datetime64("NaT", "D")
_ATTRIBUTES = b"PANDAS_ATTRS"
# Windows takes these for devices, whatever the extension.
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)\.", re.IGNORECASE)


def as_days(dates: object) -> Days:
    return np.asarray(dates).astype("datetime64[D]")


def path_of(folder: Path, ticker: str) -> Path:
    """A name that every system allows."""
    name = f"{quote(ticker, safe='')}.parquet"
    return folder / (f"%{ord(name[0]):X}{name[1:]}" if _DEVICE.match(name) else name)


class Gap(NamedTuple):
    """Two days with a price, or the first day wanted, between which some return is lacking."""

    first: np.datetime64
    last: np.datetime64


@dataclass(frozen=True)
class CachedReturns:
    dates: Days
    since: Days
    """The day of the earlier price."""
    values: Floats
    asked_from: str
    """The earliest day, as ISO text, from which the vendor was asked."""

    @classmethod
    def of_prices(cls, prices: pd.Series, first: str, last: np.datetime64) -> "CachedReturns":
        """From each price to the next. Of two prices for a day, the later one holds."""
        dates, closes = as_days(prices.index)[::-1], prices.to_numpy(float)[::-1]
        valid = np.isfinite(closes) & (closes > 0) & (dates <= last)
        dates, positions = np.unique(dates[valid], return_index=True)
        closes = closes[valid][positions]
        return cls(dates[1:], dates[:-1], closes[1:] / closes[:-1] - 1, first)

    @property
    def first_day(self) -> np.datetime64:
        """The day of the first price."""
        day: np.datetime64 = self.since[0]
        return day

    def gap(self, days: Days) -> Gap | None:
        """The span of all trading `days` without a return, before the last one that has a price.

        A late listing or a halt looks the same as a history that the vendor has yet to fill.
        """
        days = days[days <= self.dates[-1]]
        if len(days) < 2:
            return None
        lacking = np.flatnonzero(np.isnan(self.on(days)[1:]))
        return Gap(days[lacking[0]], days[lacking[-1] + 1]) if len(lacking) else None

    def unconfirmed_by(self, new: "CachedReturns", since: np.datetime64) -> np.datetime64 | None:
        """The day before the first cached price after `since` that a reply lacks, if any."""
        lost = (self.since >= since) & ~np.isin(self.dates, np.r_[new.since[:1], new.dates])
        return self.since[lost][0] if lost.any() else None

    def updated_with(self, new: "CachedReturns", since: np.datetime64) -> "CachedReturns":
        """New values replace cached ones, but for rounding and for days that the vendor lost.

        Up to `since`, they only fill gaps.
        """
        new = self._bridged(new)
        _, ours, theirs = np.intersect1d(self.dates, new.dates, True, return_indices=True)
        same_span = self.since[ours] == new.since[theirs]
        same = same_span & (np.abs(self.values[ours] - new.values[theirs]) <= _ROUNDING)
        skips_a_day = new.since[theirs] < self.since[ours]
        is_settled = same_span & (self.dates[ours] <= since)
        taken = np.ones(len(new.dates), bool)
        taken[theirs[same | skips_a_day | is_settled]] = False
        dates, rows = np.unique(np.r_[new.dates[taken], self.dates], return_index=True)
        since = np.r_[new.since[taken], self.since][rows]
        values = np.r_[new.values[taken], self.values][rows]
        return CachedReturns(dates, since, values, min(self.asked_from, new.asked_from))

    def on(self, days: Days) -> Floats:
        """The return of each trading day whose price follows one of the trading day before."""
        since, values = self.since.copy(), self.values.copy()
        rows = np.searchsorted(days, self.dates).clip(max=len(days) - 1)
        is_trading = days[rows] == self.dates
        # A price stamped on a day without trading only splits the next return in two.
        for stray in np.flatnonzero(~is_trading[:-1] & (self.dates[:-1] > days[0])):
            if since[stray + 1] == self.dates[stray]:
                values[stray + 1] = (1 + values[stray]) * (1 + values[stray + 1]) - 1
                since[stray + 1] = since[stray]
        usable = is_trading & (rows > 0) & (since == days[rows - 1])
        column = np.full(len(days), np.nan)
        column[rows[usable]] = values[usable]
        return column

    def _bridged(self, new: "CachedReturns") -> "CachedReturns":
        """The reply, with those prices between its own that follow from a cached return.

        Where yesterday's bar has become null, the move over two days and yesterday's cached return
        give today's. Returns, unlike prices, are the same in every download.
        """
        within = (self.since >= new.since[0]) & (self.dates < new.dates[-1])
        lost = np.flatnonzero(within & ~np.isin(self.dates, new.dates))
        if len(lost) == 0:
            return new
        growth = np.cumprod(np.r_[1, 1 + new.values])
        prices = dict(zip(np.r_[new.since[:1], new.dates], growth, strict=True))
        for row in lost:
            if self.since[row] in prices:
                prices[self.dates[row]] = prices[self.since[row]] * (1 + self.values[row])
        return CachedReturns.of_prices(pd.Series(prices), new.asked_from, new.dates[-1])

    def checksum(self) -> str:
        parts = (self.dates.astype("<i8"), self.since.astype("<i8"), self.values.astype("<f8"))
        content = b"".join(part.tobytes() for part in parts) + self.asked_from.encode()
        return hashlib.sha256(content).hexdigest()


def read(path: Path) -> CachedReturns | None:
    """None where there is no such file. Older files have neither `since` nor a checksum."""
    try:
        file = pq.ParquetFile(pa.BufferReader(path.read_bytes()))
        table = file.read(use_threads=False)
        attributes = json.loads(file.metadata.metadata[_ATTRIBUTES])
        dates, values = as_days(table["date"].to_numpy()), table["return"].to_numpy()
        is_sealed = "since" in table.column_names or "sha256" in attributes
        since = table["since"].to_numpy() if is_sealed else np.full(len(dates), _UNKNOWN_DAY)
        asked_from = str(np.datetime64(attributes["asked_from"], "D"))
        cached = CachedReturns(dates, as_days(since), values, asked_from)
        is_plausible = len(dates) and (dates[1:] > dates[:-1]).all() and np.isfinite(values).all()
        if attributes["sha256"] == cached.checksum() if is_sealed else is_plausible:
            return cached
    except FileNotFoundError:
        return None
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        pass
    raise DamagedFileError(path)


def read_and_migrate(path: Path, days: Days) -> CachedReturns | None:
    """As `read`, but a file of an earlier release is rewritten in today's form, once.

    Those could bear a device's name, and lacked `since`: it was the previous one of `days`.
    """
    former = path.with_name(unquote(path.name))
    if _DEVICE.match(former.name) and sys.platform != "win32" and former.is_file():
        atomic.rename(former, path)
    cached = read(path)
    if cached and np.isnat(cached.since).any():
        days = np.union1d(days, cached.dates)
        days = np.r_[np.busday_offset(days[0], -1, "forward"), days]
        day_before = days[np.searchsorted(days, cached.dates) - 1]
        cached = replace(cached, since=np.where(np.isnat(cached.since), day_before, cached.since))
        write(path, cached)
    return cached


def write(path: Path, cached: CachedReturns) -> None:
    attributes = {"asked_from": cached.asked_from, "sha256": cached.checksum()}
    table = pa.table(
        {"date": cached.dates, "since": cached.since, "return": cached.values},
        metadata={_ATTRIBUTES: json.dumps(attributes)},
    )
    content = pa.BufferOutputStream()
    pq.write_table(table, content, use_dictionary=False, write_statistics=False)
    atomic.write_bytes(path, content.getvalue().to_pybytes())
