"""Dates that cannot be right, whatever a file says: the clock and the calendar outrank it."""

import numpy as np
import pandas as pd

from sector_xi.errors import name_some
from sector_xi.findings import IMPOSSIBLE_DATE, Finding
from sector_xi.market import calendar

# No place on earth is further ahead of UTC.
_FURTHEST_ZONE = pd.Timedelta(hours=14)
# Longer than any closure of a large exchange since 1914, and shorter than a mistyped month or year.
_LONGEST_CLOSURE = np.timedelta64(45, "D")
_MOST_STRAYS = 2
_LEAST_DAYS = 20
_YEAR = 252
_RARELY = 0.02


def latest_possible_day() -> pd.Timestamp:
    """Today's date, wherever it is latest."""
    return (calendar.now() + _FURTHEST_ZONE).tz_localize(None).normalize()


def out_of_time(dates: pd.Index, is_daily: bool) -> pd.Index:
    """The sorted dates in the future, and a daily series' last one or two after a long gap."""
    past = dates[dates <= latest_possible_day()]
    if is_daily:
        gaps = np.flatnonzero(np.diff(past.to_numpy()) > _LONGEST_CLOSURE)
        for gap in gaps[::-1].tolist():
            if len(past) - gap - 1 <= min(_MOST_STRAYS, gap + 1):
                past = past[: gap + 1]
    return dates[len(past) :]


def on_closed_days(dates: pd.Index, usual_days: pd.Index, exchange: str) -> pd.Index:
    """The dates on which this market does not trade, judged by the calendar and its `usual_days`.

    The exchange may be a default that nobody chose. So its holidays count only if the usual days
    keep them, and otherwise only the days of the week on which the market never trades.
    """
    new = pd.DatetimeIndex(dates)
    usual = pd.DatetimeIndex(usual_days[-_YEAR:])
    if new.empty or len(usual) < _LEAST_DAYS:
        return new[:0]
    shares = np.bincount(usual.day_of_week, minlength=7) / len(usual)
    is_closed = shares[new.day_of_week] < _RARELY
    if exchange != "none":
        sessions = calendar.sessions(exchange, min(usual[0], new[0]), max(usual[-1], new[-1]))
        if len(usual) == _YEAR and usual.isin(sessions).all():
            is_closed[:] = True
        is_closed &= ~new.isin(sessions)
    return new[is_closed]


def impossible_dates(what: str, dates: pd.Index, advice: str = "") -> list[Finding]:
    """The warning that rows are left out for their dates, if there are any."""
    if dates.empty:
        return []
    days = name_some(pd.DatetimeIndex(dates).strftime("%Y-%m-%d"), 4)
    message = (
        f"Left out of {what}, as the date is in the future, far from the others, or no trading "
        f"day: {days}.{advice}"
    )
    return [Finding(IMPOSSIBLE_DATE, "warning", message)]
