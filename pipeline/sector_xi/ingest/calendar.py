"""An exchange's trading days, and which of them have finished."""

from functools import lru_cache
from typing import Any

import pandas as pd

from sector_xi.errors import ConfigError

# Vendors need a moment after the bell to settle the closing price.
_SETTLING = pd.Timedelta(minutes=20)
_MARGIN = pd.Timedelta(days=30)


def now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def sessions(exchange: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
    """Trading days from `start` to `end`; with `none`, weekdays."""
    if exchange == "none":
        return pd.bdate_range(start, end).as_unit("ns")
    days = pd.DatetimeIndex(_calendar(exchange, start.year, max(start, end).year).sessions)
    return days[(days >= start) & (days <= end)].as_unit("ns")


def last_finished_session(exchange: str) -> pd.Timestamp:
    moment = now()
    if exchange == "none":
        return moment.tz_localize(None).normalize() - pd.offsets.BDay()
    closes = _calendar(exchange, (moment - _MARGIN).year, (moment + _MARGIN).year).closes
    last: pd.Timestamp = closes.index[closes + _SETTLING <= moment][-1]
    return last


@lru_cache(maxsize=8)
def _calendar(exchange: str, first_year: int, last_year: int) -> Any:
    import exchange_calendars

    try:
        return exchange_calendars.get_calendar(
            exchange, start=f"{first_year}-01-01", end=f"{last_year}-12-31"
        )
    except exchange_calendars.errors.InvalidCalendarName:
        raise ConfigError(
            f"data.calendar: {exchange!r} is not an exchange code such as XNYS or XLON, or none."
        ) from None
    except ValueError as error:
        raise ConfigError(f"data.calendar: {error} Set it to none.") from None
