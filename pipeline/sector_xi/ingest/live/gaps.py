"""The days on which the market was open, and what a vendor's cached returns still lack of them."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Mask
from sector_xi.errors import name_some
from sector_xi.findings import Finding
from sector_xi.ingest.live.ticker_file import CachedReturns, Days, as_days
from sector_xi.market.universe import EXPECTED_FOR

# With fewer of the stocks than this, a day is never published.
_LEAST_SHARE = 1 / 3


class Gap(NamedTuple):
    """Two days with a price, or the first day wanted, between which some return is lacking."""

    first: np.datetime64
    last: np.datetime64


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


def gap_in(cached: CachedReturns, days: Days) -> Gap | None:
    """The span of all trading `days` without a return, before the last one that has a price.

    A late listing or a halt looks the same as a history that the vendor has yet to fill.
    """
    days = days[days <= cached.dates[-1]]
    if len(days) < 2:
        return None
    lacking = np.flatnonzero(np.isnan(cached.on(days)[1:]))
    return Gap(days[lacking[0]], days[lacking[-1] + 1]) if len(lacking) else None


def missing_sessions(
    service: str,
    members: Mapping[str, CachedReturns],
    unanswered: Collection[str],
    days: Days,
    since: np.datetime64,
) -> list[Finding]:
    """Hold back the trading `days` after `since` for which the vendor has hardly any returns.

    The finding reaches to the last of the days, so it stands while any of them is missing. A
    request that failed says nothing about the days after that ticker's last price.
    """
    expected = np.zeros(len(days), int)
    present = np.zeros(len(days), int)
    for ticker, cached in members.items():
        last = np.searchsorted(days, cached.dates[-1], side="right")
        stop = last if ticker in unanswered else last + EXPECTED_FOR
        expected[np.searchsorted(days, cached.first_day, side="right") : stop] += 1
        present += ~np.isnan(cached.on(days))
    is_missing = present < _LEAST_SHARE * expected
    is_missing[:1] = False
    rows = np.flatnonzero(is_missing & (days > since))
    if len(rows) == 0:
        return []
    # A stretch of missing days counts as a whole, since its first day is the one without prices.
    start = np.flatnonzero(~is_missing[: rows[0]])[-1]
    missing = days[start:][is_missing[start:]]
    message = (
        f"{service} has no prices for {missing[0]}, or too few, so the index lacks "
        f"{name_some(missing)}. Each run asks again. If the market was closed, the next day's "
        "return follows with the official factors, or at once with a calendar that knows of it: "
        "`pip install -U exchange-calendars`."
    )
    first, last = pd.Timestamp(missing[0]), pd.Timestamp(days[-1])
    return [Finding("missing_prices", "held_back", message, date=first, end=last)]
