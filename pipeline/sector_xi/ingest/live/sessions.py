"""The days on which the market was open, and those of them for which a vendor has no prices."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from sector_xi.arrays import Mask
from sector_xi.errors import name_some
from sector_xi.findings import Finding
from sector_xi.ingest.live.ticker_file import CachedReturns, Days, as_days
from sector_xi.market.universe import EXPECTED_FOR

# With fewer of the stocks than this, a day is never published.
_LEAST_SHARE = 1 / 3


def trading_days(
    sessions: Days, exchange: str, factor_days: pd.Index | None, stocks: Iterable[CachedReturns]
) -> Days:
    """The calendar's sessions, but for closures that the factors and the prices agree on."""
    official = as_days([] if factor_days is None else factor_days)
    candidates = np.union1d(sessions, official)
    candidates = candidates[(candidates >= sessions[0]) & (candidates <= sessions[-1])]
    priced = candidates[_mostly_priced(candidates, stocks)]
    return np.union1d(expected_days(sessions, exchange, factor_days), priced)


def expected_days(sessions: Days, exchange: str, factor_days: pd.Index | None) -> Days:
    """The days that count whatever the prices say: the calendar and the factors both allow them."""
    official = as_days([] if factor_days is None else factor_days)
    if exchange == "none":
        return np.sort(official[(official >= sessions[0]) & (official <= sessions[-1])])
    if len(official) == 0:
        return sessions
    is_beyond = (sessions < official.min()) | (sessions > official.max())
    expected: Days = sessions[is_beyond | np.isin(sessions, official)]
    return expected


def _mostly_priced(days: Days, stocks: Iterable[CachedReturns]) -> Mask:
    """Whether half of the stocks with prices before and after a day have one on it."""
    priced = np.zeros(len(days))
    listed = np.zeros(len(days))
    for cached in stocks:
        rows = np.searchsorted(cached.dates, days).clip(max=len(cached.dates) - 1)
        priced += (cached.dates[rows] == days) | (days == cached.first_day)
        listed += (days >= cached.first_day) & (days <= cached.dates[-1])
    # Days before any stock's first price count too: the vendor may yet fill them.
    mostly: Mask = (2 * priced >= listed) & ((priced > 0) | (np.cumsum(listed) == 0))
    return mostly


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
