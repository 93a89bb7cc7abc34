"""One ticker's cached returns.

Vendors rescale adjusted history at every split and dividend, so the cache holds returns, each
taken within one download, and never price levels. Each return is stored with the day of the price
before it, because only the factors show, weeks later, whether a gap was a day of trading.

A run reads and writes hundreds of these files, so they go through NumPy and Arrow, not pandas.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sector_xi import atomic
from sector_xi.arrays import Floats
from sector_xi.ingest.live.side_file import DamagedFileError

Days = NDArray[np.datetime64]

# Re-adjusting a history moves its returns by less than this.
_ROUNDING = 1e-5
_ATTRIBUTES = b"PANDAS_ATTRS"


def as_days(dates: object) -> Days:
    return np.asarray(dates).astype("datetime64[D]")


def path_of(folder: Path, ticker: str) -> Path:
    return folder / f"{quote(ticker, safe='')}.parquet"


@dataclass(frozen=True)
class CachedReturns:
    dates: Days
    since: Days
    """The day of the earlier price. NaT, in older files, is the trading day before."""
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

    def updated_with(self, new: "CachedReturns") -> "CachedReturns":
        """New values replace cached ones, but for rounding and for days that the vendor lost."""
        _, ours, theirs = np.intersect1d(self.dates, new.dates, True, return_indices=True)
        same_span = np.isnat(self.since[ours]) | (self.since[ours] == new.since[theirs])
        same = same_span & (np.abs(self.values[ours] - new.values[theirs]) <= _ROUNDING)
        skips_a_day = np.searchsorted(self.dates, new.since[theirs], side="right") < ours
        skips_a_day |= new.since[theirs] < self.since[ours]
        taken = np.ones(len(new.dates), bool)
        taken[theirs[same | skips_a_day]] = False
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
        usable = is_trading & (rows > 0) & (np.isnat(since) | (since == days[rows - 1]))
        column = np.full(len(days), np.nan)
        column[rows[usable]] = values[usable]
        return column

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
        since = table["since"].to_numpy() if is_sealed else np.full(len(dates), "NaT")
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


def write(path: Path, cached: CachedReturns) -> None:
    attributes = {"asked_from": cached.asked_from, "sha256": cached.checksum()}
    table = pa.table(
        {"date": cached.dates, "since": cached.since, "return": cached.values},
        metadata={_ATTRIBUTES: json.dumps(attributes)},
    )
    content = pa.BufferOutputStream()
    pq.write_table(table, content, use_dictionary=False, write_statistics=False)
    atomic.write_bytes(path, content.getvalue().to_pybytes())
