"""An exchange's trading days, and which of them have finished."""

from functools import lru_cache
from typing import Any

import pandas as pd

from sector_xi.errors import ConfigError
from sector_xi.findings import Finding

# Vendors need a moment after the bell to settle the closing price.
_SETTLING = pd.Timedelta(minutes=20)
_USUAL_FIRST_YEAR = 1990
_MARGIN = pd.Timedelta(days=30)


def now() -> pd.Timestamp:
    """The present moment, in UTC."""
    return pd.Timestamp.now("UTC")


def sessions(exchange: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
    """Trading days from `start` to `end`; with `none`, weekdays."""
    if exchange == "none":
        return pd.bdate_range(start, end).as_unit("ns")
    days = pd.DatetimeIndex(_closes(exchange, start.year, max(start, end).year)[0].index)
    return days[(days >= start) & (days <= end)].as_unit("ns")


def last_finished_session(exchange: str) -> pd.Timestamp:
    """The last trading day whose closing prices have settled; with `none`, the last weekday."""
    moment = now()
    if exchange == "none":
        return moment.tz_localize(None).normalize() - pd.offsets.BDay()
    closes, _ = _closes_around(exchange, moment)
    last: pd.Timestamp = closes.index[closes + _SETTLING <= moment][-1]
    return last


@lru_cache
def known_from(exchange: str) -> pd.Timestamp:
    """The first day whose holidays the installed calendar knows."""
    return pd.Timestamp(_calendar(exchange, None, None).bound_min() or pd.Timestamp.min)


def if_outdated(exchange: str, last_day: pd.Timestamp) -> list[Finding]:
    """A warning where the prices run past the holidays that the installed calendar knows."""
    if exchange == "none":
        return []
    _, known_until = _closes_around(exchange, now())
    if known_until is None or last_day <= known_until:
        return []
    message = (
        f"The installed calendar knows the holidays of {exchange} up to {known_until:%Y-%m-%d}. "
        "Later ones look like days without prices: run `pip install -U exchange-calendars`."
    )
    return [Finding("calendar_outdated", "warning", message)]


def _closes_around(exchange: str, moment: pd.Timestamp) -> tuple[pd.Series, pd.Timestamp | None]:
    return _closes(exchange, (moment - _MARGIN).year, (moment + _MARGIN).year)


def _closes(
    exchange: str, first_year: int, last_year: int
) -> tuple[pd.Series, pd.Timestamp | None]:
    """Of at least those years. Many take no longer than one, so one calendar serves a whole run."""
    return _closes_of_years(
        exchange, min(first_year, _USUAL_FIRST_YEAR), max(last_year, now().year + 1)
    )


@lru_cache(maxsize=8)
def _closes_of_years(
    exchange: str, first_year: int, last_year: int
) -> tuple[pd.Series, pd.Timestamp | None]:
    """The closing time of each session, and the last day whose holidays are known, if any is.

    Some exchanges announce their holidays a year at a time. Outside the years that the calendar
    knows, every day of the exchange's working week counts as a session.
    """
    first = pd.Timestamp(first_year, 1, 1)
    last = pd.Timestamp(last_year, 12, 31)
    try:
        return _calendar(exchange, first, last).closes, None
    except ValueError:
        usual = _calendar(exchange, None, None)
    known_from = usual.bound_min() or first
    known_until = usual.bound_max() or last
    days = pd.bdate_range(first, last, freq="C", weekmask=usual.weekmask)
    days = days[(days < known_from) | (days > known_until)]
    bell = pd.Timedelta(str(usual.close_times[-1][1]))
    closes = pd.Series((days + bell).tz_localize(usual.tz).tz_convert("UTC"), days)
    first = max(first, known_from)
    last = min(last, known_until)
    if first < last:
        closes = pd.concat([_calendar(exchange, first, last).closes, closes]).sort_index()
    return closes, usual.bound_max()


def _calendar(exchange: str, first: pd.Timestamp | None, last: pd.Timestamp | None) -> Any:
    import exchange_calendars

    try:
        return exchange_calendars.get_calendar(exchange, start=first, end=last)
    except exchange_calendars.errors.InvalidCalendarName:
        raise ConfigError(
            f"data.calendar: {exchange!r} is not an exchange code such as XNYS or XLON, or none."
        ) from None
