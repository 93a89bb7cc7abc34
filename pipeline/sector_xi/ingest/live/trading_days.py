"""On which days the market was open, by the calendar, the factors and the prices."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sector_xi.arrays import Mask
from sector_xi.ingest.live.ticker_file import CachedReturns, Days, as_days


def trading_days(
    sessions: Days, exchange: str, factor_days: pd.Index | None, stocks: Iterable[CachedReturns]
) -> Days:
    """The calendar's sessions, but for closures that the factors and the prices agree on."""
    official = as_days([] if factor_days is None else factor_days)
    candidates = np.union1d(sessions, official)
    candidates = candidates[(candidates >= sessions[0]) & (candidates <= sessions[-1])]
    expected = np.isin(candidates, official)
    if exchange != "none":
        if len(official):
            expected |= (candidates < official.min()) | (candidates > official.max())
        expected = (expected | (len(official) == 0)) & np.isin(candidates, sessions)
    trading: Days = candidates[expected | _mostly_priced(candidates, stocks)]
    return trading


def _mostly_priced(days: Days, stocks: Iterable[CachedReturns]) -> Mask:
    """Whether half of the stocks with prices before and after a day have one on it."""
    priced = np.zeros(len(days))
    listed = np.zeros(len(days))
    for cached in stocks:
        rows = np.searchsorted(cached.dates, days).clip(max=len(cached.dates) - 1)
        priced += (cached.dates[rows] == days) | (days == cached.first_day)
        listed += (days >= cached.first_day) & (days <= cached.dates[-1])
    # An older file does not name the day of its first price.
    mostly: Mask = (2 * priced >= listed) & ((priced > 0) | (np.cumsum(listed) == 0))
    return mostly
