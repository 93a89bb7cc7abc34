"""Trading days: an exchange's, which exchange's they are, and dates that cannot be right."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.errors import ConfigError, name_some
from sector_xi.findings import Finding
from sector_xi.market.exchanges import markets

DEFAULT_EXCHANGE = "XNYS"
# Vendors need a moment after the bell to settle the closing price.
_SETTLING = pd.Timedelta(minutes=20)
_USUAL_FIRST_YEAR = 1990
_WEEKDAYS_A_YEAR = 260
_SESSIONS_A_YEAR = 252
_SATURDAY = 5
# No place on earth is further ahead of UTC.
_FURTHEST_ZONE = pd.Timedelta(hours=14)
# Longer than any closure of a large exchange since 1914, and shorter than a mistyped month or year.
_LONGEST_CLOSURE = np.timedelta64(45, "D")
_MOST_STRAYS = 2
_DAYS_TO_KNOW_THE_WEEK = 20
_RARELY = 0.02
# Each calendar takes a moment to build, and two years tell them all apart.
_COMPARED = pd.DateOffset(years=2)
_DAYS_TO_KNOW_THE_EXCHANGE = 15
_HALF_A_YEAR = 125
# Two holidays a year.
_LEAST_OTHER_HOLIDAYS = 0.008


def now() -> pd.Timestamp:
    """The present moment, in UTC."""
    return pd.Timestamp.now("UTC")


def latest_possible_day() -> pd.Timestamp:
    """Today's date, wherever it is latest."""
    return (now() + _FURTHEST_ZONE).tz_localize(None).normalize()


def sessions(exchange: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
    """Trading days from `start` to `end`; with `none`, weekdays."""
    if exchange == "none":
        return pd.bdate_range(start, end).as_unit("ns")
    closes, _ = _closes(exchange, start, end)
    return pd.DatetimeIndex(closes.loc[start:end].index).as_unit("ns")


def last_finished_session(exchange: str) -> pd.Timestamp:
    """The last trading day whose closing prices have settled; with `none`, the last weekday."""
    if exchange == "none":
        return now().tz_localize(None).normalize() - pd.offsets.BDay()
    closes, _ = _closes(exchange)
    return pd.DatetimeIndex(closes.index)[closes + _SETTLING <= now()][-1]


@cache
def known_from(exchange: str) -> pd.Timestamp:
    """The first day whose holidays the installed calendar knows."""
    return pd.Timestamp(_calendar(exchange).bound_min() or pd.Timestamp.min)


def if_outdated(exchange: str, last_day: pd.Timestamp) -> list[Finding]:
    """A warning where the prices run past the holidays that the installed calendar knows."""
    known_until = None if exchange == "none" else _closes(exchange)[1]
    if known_until is None or last_day <= known_until:
        return []
    message = (
        f"The installed calendar knows the holidays of {exchange} up to {known_until:%Y-%m-%d}. "
        "Later ones look like days without prices: run `pip install -U exchange-calendars`."
    )
    return [Finding("calendar_outdated", "warning", message)]


def trading_days(
    first: pd.Timestamp, last: pd.Timestamp, factor_days: pd.Index | None, exchange: str
) -> pd.DatetimeIndex:
    """The days in a span on which the market is known to have been open.

    A named exchange's calendar decides. New York's is the default, so it may never have been
    chosen: there, and with `none`, the factors' days come first, and the calendar follows them.
    """
    known = pd.DatetimeIndex([] if factor_days is None else factor_days).as_unit("ns")
    if exchange not in ("none", DEFAULT_EXCHANGE):
        known = _sessions_or(known, exchange, first.year, max(first, last).year)
    elif exchange != "none":
        after = first if known.empty else max(first, known[-1] + pd.Timedelta(days=1))
        if _includes_holidays(known):
            known = known.intersection(sessions(exchange, first, last))
        if after <= last:
            known = known.union(sessions(exchange, after, last))
    return known[(known >= first) & (known <= last)]


def _sessions_or(
    factor_days: pd.DatetimeIndex, exchange: str, first_year: int, last_year: int
) -> pd.DatetimeIndex:
    """The exchange's sessions; in a year whose holidays it does not know, the factors' days."""
    days = sessions(exchange, pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31))
    if days.year.value_counts().max() >= _WEEKDAYS_A_YEAR:
        # Before the calendar begins, a day without prices is a holiday.
        days = days[(days >= known_from(exchange)) | days.isin(factor_days)]
    lacks_holidays = np.bincount(days.year)[days.year] >= _WEEKDAYS_A_YEAR
    is_covered = (days >= factor_days.min()) & (days <= factor_days.max())
    return days[~(lacks_holidays & is_covered) | days.isin(factor_days)]


def _includes_holidays(days: pd.DatetimeIndex) -> bool:
    """The French library's international files have a row for every weekday."""
    if days.empty:
        return False
    weekdays = np.busday_count(days[0].date(), days[-1].date()) + 1
    # New York traded on Saturdays until 1952, which would make up for all its holidays since.
    has_every_weekday = (days.day_of_week < _SATURDAY).sum() >= weekdays
    return bool(has_every_weekday or ((days.month == 1) & (days.day == 1)).any())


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
    usual = pd.DatetimeIndex(usual_days[-_SESSIONS_A_YEAR:])
    if new.empty or len(usual) < _DAYS_TO_KNOW_THE_WEEK:
        return new[:0]
    shares = np.bincount(usual.day_of_week, minlength=7) / len(usual)
    is_closed = shares[new.day_of_week] < _RARELY
    if exchange != "none":
        open_days = sessions(exchange, min(usual[0], new[0]), max(usual[-1], new[-1]))
        if len(usual) == _SESSIONS_A_YEAR and usual.isin(open_days).all():
            is_closed[:] = True
        is_closed &= ~new.isin(open_days)
    return new[is_closed]


def calendar_of(open_days: pd.DatetimeIndex, findings: list[Finding]) -> str:
    """The exchange whose sessions these days are. Raises `ConfigError` if none clearly is."""
    best, advice = _best_calendar(open_days, DEFAULT_EXCHANGE)
    if best is None:
        raise ConfigError(advice)
    if advice:
        message = f"The dates are the trading days of {_named(best)}, so its calendar is used."
        findings.append(Finding("calendar_chosen", "note", message))
    return best


def if_other_calendar_fits(open_days: pd.DatetimeIndex, exchange: str) -> list[Finding]:
    """A warning where the days with prices are far from the exchange's sessions."""
    _, advice = _best_calendar(open_days, exchange)
    return [Finding("other_calendar", "warning", advice)] if advice else []


def _best_calendar(open_days: pd.DatetimeIndex, exchange: str) -> tuple[str | None, str]:
    """The `exchange`, unless it clearly does not fit. Then the one that does, if any, and why."""
    if exchange == "none" or len(open_days) < _DAYS_TO_KNOW_THE_EXCHANGE:
        return exchange, ""
    days = open_days[open_days >= open_days[-1] - _COMPARED]
    own = sessions(exchange, days[0], days[-1])
    missing, extra = own.difference(days), days.difference(own)
    # Gaps alone are gaps, unless the span is too short for a holiday of the wrong calendar.
    is_suspect = len(extra) > 0 or (len(missing) >= 3 and len(days) < _HALF_A_YEAR)
    # A vendor's row for every weekday fits no calendar. A market that trades on Sundays may well
    # be open on those two days.
    has_other_week = (extra.day_of_week >= _SATURDAY).sum() > len(days) / 10
    never_closes = {"01-01", "12-25"} <= set(days.strftime("%m-%d")) and not has_other_week
    if missing.empty or not is_suspect or never_closes:
        return exchange, ""
    shares = {}
    for code, market in markets().items():
        if market.calendar and (market.sundays or not has_other_week):
            shares[code] = _share_amiss(days, code)
            if shares[code] == 0:
                break
    nearest = sorted(shares, key=shares.__getitem__)[:3]
    # Any market with another week fits better, so its holidays must fit too.
    most = 1 / 50 if has_other_week else (len(missing) + len(extra)) / len(days) / 3
    unfit = (
        f"The dates do not fit the calendar {exchange}: it has {len(missing)} trading days without "
        f"prices ({name_some(missing.strftime('%Y-%m-%d'), 3)})."
    )
    if shares[best := nearest[0]] < most:
        how_well = "nearly" if shares[best] else "exactly"
        return best, f"{unfit} They fit {_named(best)} {how_well}. Set data.calendar to {best}."
    if min(len(missing), len(extra)) < max(2, _LEAST_OTHER_HOLIDAYS * len(days)):
        return exchange, ""
    return None, (
        f"{unfit} No other clearly fits; the nearest are {', '.join(map(_named, nearest))}. Set "
        "data.calendar to the exchange's code, or to none if it has no calendar. If the dates are "
        "midnights written in UTC, save them as the exchange's own dates."
    )


def _share_amiss(days: pd.DatetimeIndex, exchange: str) -> float:
    """Of the days whose holidays the calendar knows, the share on which it disagrees."""
    try:
        own = sessions(exchange, days[0], days[-1])
        # A calendar that begins later than the days has every working day open before then.
        if len(own.difference(days)) > len(days.difference(own)):
            days = days[days >= known_from(exchange)]
    except ConfigError:
        return 1.0
    if len(days) < _DAYS_TO_KNOW_THE_EXCHANGE:
        return 1.0
    return len(own[own >= days[0]].symmetric_difference(days)) / len(days)


def _named(exchange: str) -> str:
    return f"{exchange} ({markets()[exchange].name})"


def _closes(exchange: str, *days: pd.Timestamp) -> tuple[pd.Series, pd.Timestamp | None]:
    """Around those days. Many years take no longer than one, so one calendar serves a whole run."""
    years = [_USUAL_FIRST_YEAR, now().year + 1, *(day.year for day in days)]
    return _closes_of_years(exchange, min(years), max(years))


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
        usual = _calendar(exchange)
    days = pd.bdate_range(first, last, freq="C", weekmask=usual.weekmask)
    first = max(first, usual.bound_min() or first)
    last = min(last, usual.bound_max() or last)
    days = days[(days < first) | (days > last)]
    bell = pd.Timedelta(str(usual.close_times[-1][1]))
    closes = pd.Series((days + bell).tz_localize(usual.tz).tz_convert("UTC"), days)
    if first < last:
        closes = pd.concat([_calendar(exchange, first, last).closes, closes]).sort_index()
    return closes, usual.bound_max()


def _calendar(
    exchange: str, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
) -> Any:
    import exchange_calendars

    try:
        return exchange_calendars.get_calendar(exchange, start=first, end=last)
    except exchange_calendars.errors.InvalidCalendarName:
        raise ConfigError(
            f"data.calendar: {exchange!r} is not an exchange code such as XNYS or XLON, or none."
        ) from None
