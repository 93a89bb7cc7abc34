"""All that is known of the price files of earlier releases. Each is rewritten once, when needed.

They could bear a Windows device's name, lack a checksum, or lack the day of the earlier price.
"""

import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from sector_xi import atomic
from sector_xi.findings import Finding
from sector_xi.ingest.live import ticker_file
from sector_xi.ingest.live.cache_files import read_or_set_aside
from sector_xi.ingest.live.ticker_file import CachedReturns, Days, as_days


def read_any_format(path: Path) -> CachedReturns:
    """`since` is NaT where the file does not have it."""
    with suppress(KeyError):
        return ticker_file.read(path)
    table = pd.read_parquet(path).reset_index()
    dates, values = as_days(table["date"]), table["return"].to_numpy()
    is_plausible = len(dates) and (dates[1:] > dates[:-1]).all() and np.isfinite(values).all()
    if "since" in table or "sha256" in table.attrs or not is_plausible:
        raise ValueError("not a file of any release")
    asked_from = str(np.datetime64(table.attrs["asked_from"], "D"))
    return CachedReturns(dates, np.full_like(dates, "NaT"), values, asked_from)


def read_migrated(path: Path, days: Days, findings: list[Finding]) -> CachedReturns | None:
    """None for a missing or damaged file. An unknown `since` was the previous one of `days`."""
    ticker = unquote(path.stem)
    former = path.parent / f"{ticker}.parquet"
    if ticker_file.DEVICE.match(f"{ticker}.") and sys.platform != "win32" and former.is_file():
        atomic.rename(former, path)
    cached = read_or_set_aside(read_any_format, path, findings, f"{ticker} is downloaded again.")
    if cached and (is_unknown := np.isnat(cached.since)).any():
        days = np.union1d(days, cached.dates)
        days = np.r_[np.busday_offset(days[0], -1, "forward"), days]
        day_before = days[np.searchsorted(days, cached.dates) - 1]
        cached = cached._replace(since=np.where(is_unknown, day_before, cached.since))
        ticker_file.write(path, cached)
    return cached
