"""The markets in `markets.toml`, and which of their calendars fits a list of dates."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

from sector_xi.errors import ConfigError, name_some
from sector_xi.findings import Finding
from sector_xi.market import calendar

# Each calendar takes a moment to build, and two years tell them all apart.
_COMPARED = pd.DateOffset(years=2)
_FEWEST_DAYS = 15
_HALF_A_YEAR = 125
_SATURDAY = 5


@dataclass(frozen=True)
class Market:
    name: str
    country: str
    marks: Sequence[str]
    calendar: bool = True
    sundays: bool = False


@cache
def markets() -> dict[str, Market]:
    """Each market by its exchange code."""
    entries = tomllib.loads(Path(__file__).with_name("markets.toml").read_text("utf-8"))
    return {code: Market(**entry) for code, entry in entries.items()}


def if_other_calendar_fits(open_days: pd.DatetimeIndex, exchange: str) -> list[Finding]:
    """A warning where the days with prices are far more like another exchange's sessions."""
    if exchange == "none" or len(open_days) < _FEWEST_DAYS:
        return []
    days = open_days[open_days >= open_days[-1] - _COMPARED]

    def mismatches(code: str) -> tuple[pd.Index, pd.Index]:
        sessions = calendar.sessions(code, days[0], days[-1])
        return sessions.difference(days), days.difference(sessions)

    missing, extra = mismatches(exchange)
    # Gaps alone are gaps, unless the span is too short for a holiday of the wrong calendar.
    is_suspect = len(extra) > 0 or (len(missing) >= 3 and len(days) < _HALF_A_YEAR)
    # A vendor's row for every weekday fits no calendar. A market that trades on Sundays may well
    # be open on those two days.
    has_other_week = (pd.DatetimeIndex(extra).day_of_week >= _SATURDAY).sum() > len(days) / 10
    never_closes = {"01-01", "12-25"} <= set(days.strftime("%m-%d")) and not has_other_week
    if missing.empty or not is_suspect or never_closes:
        return []
    best = None
    fewest = (len(missing) + len(extra)) / 3
    if has_other_week:
        # Any market with that week fits better, so the holidays must fit too.
        fewest = 1 + len(days) / 50
    for code, market in markets().items():
        is_tried = market.calendar and (market.sundays or not has_other_week)
        try:
            count = sum(map(len, mismatches(code))) if is_tried else fewest
        except ConfigError:
            continue
        if count < fewest:
            best = code
            fewest = count
        if fewest == 0:
            break
    if best is None:
        return _other_week(days, missing, exchange) if has_other_week else []
    how_well = f"on all but {fewest} days" if fewest else "exactly"
    message = (
        f"The dates do not fit the calendar {exchange}: it has {len(missing)} trading days without "
        f"prices ({name_some(pd.DatetimeIndex(missing).strftime('%Y-%m-%d'), 3)}). They fit {best} "
        f"({markets()[best].name}) {how_well}. Set data.calendar to {best}."
    )
    return [Finding("other_calendar", "warning", message)]


def _other_week(days: pd.DatetimeIndex, missing: pd.Index, exchange: str) -> list[Finding]:
    rest_days = set(pd.DatetimeIndex(missing).day_name()) - set(days.day_name())
    if not rest_days:
        return []
    message = (
        f"The dates do not fit the calendar {exchange}: there are prices at weekends, and none on "
        f"any {' or '.join(sorted(rest_days))}. Set data.calendar to the exchange's code, or to "
        "none if it has no calendar."
    )
    return [Finding("other_calendar", "warning", message)]
