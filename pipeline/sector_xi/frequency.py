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
