"""Daily, weekly and monthly data."""

from typing import Literal

import numpy as np
import pandas as pd

from sector_xi.errors import InputError

Frequency = Literal["daily", "weekly", "monthly"]

TRADING_DAYS: dict[Frequency, int] = {"daily": 1, "weekly": 5, "monthly": 21}
PERIOD_NAMES: dict[Frequency, str] = {"daily": "day", "weekly": "week", "monthly": "month"}
# The French library is up to ten weeks behind, so by now it has missed at least one update.
LONGEST_FACTOR_DELAY = pd.Timedelta(days=120)
PERIOD_CODES = {"weekly": "W", "monthly": "M"}
# In fewer rows than this, one holiday or one wild day can decide what looks typical.
FEW_ROWS = 6
_LONGEST_HOLIDAY = 12


def infer_frequency(dates: pd.Index) -> Frequency:
    """Judge by the median step between sorted dates."""
    if len(dates) < 2:
        return "daily"
    step = float(np.median(np.diff(dates.to_numpy()) / np.timedelta64(1, "D")))
    if step <= 4:
        return "daily"
    if step <= 10:
        return "weekly"
    if 25 <= step <= 35:
        return "monthly"
    raise InputError(
        f"The dates are typically {step:.0f} days apart; data must be daily, weekly or monthly."
    )


def span(dates: pd.Index) -> str:
    return f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"


def to_rows(trading_days: int, frequency: Frequency) -> int:
    """The number of rows that spans so many trading days."""
    return max(1, round(trading_days / TRADING_DAYS[frequency]))


def likely_frequency(dates: pd.Index, expected: Frequency | None) -> Frequency:
    """As `infer_frequency`, but a few rows around a holiday are not taken for weeks."""
    if len(dates) < 2:
        return expected or "daily"
    if len(dates) < FEW_ROWS:
        shortest = np.diff(dates.to_numpy()).min() / np.timedelta64(1, "D")
        spans_holiday = len(dates) == 2 and shortest <= _LONGEST_HOLIDAY and shortest != 7
        if shortest <= 4 or (expected == "daily" and spans_holiday):
            return "daily"
    return infer_frequency(dates)
