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


@dataclass(frozen=True)
class Market:
    name: str
    marks: Sequence[str]
    calendar: bool = True


@cache
def markets() -> dict[str, Market]:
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
    never_closes = {"01-01", "12-25"} <= set(days.strftime("%m-%d"))
    if missing.empty or not is_suspect or never_closes:
        return []
    best, fewest = None, (len(missing) + len(extra)) / 3
    for code, market in markets().items():
        try:
            count = sum(map(len, mismatches(code))) if market.calendar else fewest
        except ConfigError:
            continue
        if count < fewest:
            best, fewest = code, count
        if fewest == 0:
            break
    if best is None:
        return []
    how_well = f"on all but {fewest} days" if fewest else "exactly"
    message = (
        f"The dates do not fit the calendar {exchange}: it has {len(missing)} trading days without "
        f"prices ({name_some(pd.DatetimeIndex(missing).strftime('%Y-%m-%d'), 3)}). They fit {best} "
        f"({markets()[best].name}) {how_well}. Set data.calendar to {best}."
    )
    return [Finding("other_calendar", "warning", message)]
