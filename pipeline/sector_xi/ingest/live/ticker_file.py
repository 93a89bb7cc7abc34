"""One ticker's cached returns.

Vendors rescale adjusted history at every split and dividend, so the cache holds returns, each
taken within one download, and never price levels. Each return is stored with the day of the price
before it, because only the factors show, weeks later, whether a gap was a day of trading.

A run reads and writes hundreds of these files, so they go through NumPy and Arrow, not pandas.
"""

import hashlib
import json
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sector_xi import atomic
from sector_xi.arrays import Floats

Days = NDArray[np.datetime64]

# Windows takes these for devices, whatever the extension.
DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)\.", re.IGNORECASE)
# Re-adjusting a history moves its returns by less than this.
_ROUNDING = 1e-5
_ATTRIBUTES = b"PANDAS_ATTRS"


def as_days(dates: object) -> Days:
    return np.asarray(dates).astype("datetime64[D]")


class CachedReturns(NamedTuple):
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
    def priced_days(self) -> Days:
        return np.concatenate([self.since[:1], self.dates])

    def around_gaps(self, days: Days) -> Days:
        """The trading `days` from the first missing return's start to the last one's end.

        A late listing or a halt looks the same as a history that the vendor has yet to fill.
        """
        days = days.compress(days <= self.dates[-1])
        if len(days) == 0:
            return days
        lacking = np.flatnonzero(np.isnan(self.on(days)[1:])).tolist()
        return days[lacking[0] : lacking[-1] + 2] if lacking else days[:0]

    def updated_with(self, new: "CachedReturns", settled: np.datetime64) -> "CachedReturns":
        """New values replace cached ones, but for rounding and for days that the vendor lost.

        Up to the day `settled`, they only fill gaps.
        """
        new = self._bridged(new)
        rows = np.searchsorted(self.dates, new.dates).clip(max=len(self.dates) - 1)
        is_kept = (np.abs(self.values[rows] - new.values) <= _ROUNDING) | (new.dates <= settled)
        is_kept &= self.since[rows] == new.since
        skips_a_day = new.since < self.since[rows]
        is_taken = (self.dates[rows] != new.dates) | ~(is_kept | skips_a_day)
        dates, order = np.unique(np.r_[new.dates[is_taken], self.dates], return_index=True)
        since = np.r_[new.since[is_taken], self.since][order]
        values = np.r_[new.values[is_taken], self.values][order]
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
        prices = dict(zip(new.priced_days, np.cumprod(np.r_[1, 1 + new.values]), strict=True))
        for row in lost:
            if self.since[row] in prices:
                prices[self.dates[row]] = prices[self.since[row]] * (1 + self.values[row])
        return CachedReturns.of_prices(pd.Series(prices), new.asked_from, new.dates[-1])

    def checksum(self) -> str:
        parts = (self.dates.astype("<i8"), self.since.astype("<i8"), self.values.astype("<f8"))
        content = b"".join(part.tobytes() for part in parts) + self.asked_from.encode()
        return hashlib.sha256(content).hexdigest()


def path_of(folder: Path, ticker: str) -> Path:
    """A name that every system allows."""
    name = f"{quote(ticker, safe='')}.parquet"
    return folder / (f"%{ord(name[0]):X}{name[1:]}" if DEVICE.match(name) else name)


def read(path: Path) -> CachedReturns:
    file = pq.ParquetFile(pa.BufferReader(path.read_bytes()))
    table = file.read(use_threads=False)
    attributes = json.loads(file.metadata.metadata[_ATTRIBUTES])
    dates, since, values = (table[name].to_numpy() for name in ("date", "since", "return"))
    cached = CachedReturns(as_days(dates), as_days(since), values, str(attributes["asked_from"]))
    if attributes["sha256"] != cached.checksum():
        raise ValueError("wrong checksum")
    return cached


def write(path: Path, cached: CachedReturns) -> None:
    attributes = {"asked_from": cached.asked_from, "sha256": cached.checksum()}
    columns = {"date": cached.dates, "since": cached.since, "return": cached.values}
    table = pa.table(columns, metadata={_ATTRIBUTES: json.dumps(attributes)})
    content = pa.BufferOutputStream()
    pq.write_table(table, content, use_dictionary=False, write_statistics=False)
    atomic.write_bytes(path, content.getvalue().to_pybytes())
