"""The markets in `markets.toml`, and which of their calendars fits a list of dates."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sector_xi.errors import ConfigError, name_some
from sector_xi.findings import Finding
from sector_xi.market import calendar
from sector_xi.market.alignment import DEFAULT_EXCHANGE

# Each calendar takes a moment to build, and two years tell them all apart.
_COMPARED = pd.DateOffset(years=2)
_FEWEST_DAYS = 15
_HALF_A_YEAR = 125
_SATURDAY = 5
# Two holidays a year.
_LEAST_OTHER_HOLIDAYS = 0.008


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


def calendar_of(open_days: pd.DatetimeIndex, findings: list[Finding]) -> str:
    """The exchange whose sessions these days are. Raises `ConfigError` if none clearly is."""
    ranking = _other_calendars(open_days, DEFAULT_EXCHANGE)
    if ranking is None:
        return DEFAULT_EXCHANGE
    if ranking.best is None:
        raise ConfigError(ranking.advice)
    message = f"The dates are the trading days of {_named(ranking.best)}, so its calendar is used."
    findings.append(Finding("calendar_chosen", "note", message))
    return ranking.best


def if_other_calendar_fits(open_days: pd.DatetimeIndex, exchange: str) -> list[Finding]:
    """A warning where the days with prices are far from the exchange's sessions."""
    ranking = None if exchange == "none" else _other_calendars(open_days, exchange)
    return [Finding("other_calendar", "warning", ranking.advice)] if ranking else []


class _Ranking(NamedTuple):
    best: str | None
    """The one that clearly fits, if any does."""
    advice: str


def _other_calendars(open_days: pd.DatetimeIndex, exchange: str) -> _Ranking | None:
    """None unless the days are clearly not the `exchange`'s."""
    if len(open_days) < _FEWEST_DAYS:
        return None
    days = open_days[open_days >= open_days[-1] - _COMPARED]
    sessions = calendar.sessions(exchange, days[0], days[-1])
    missing, extra = sessions.difference(days), days.difference(sessions)
    # Gaps alone are gaps, unless the span is too short for a holiday of the wrong calendar.
    is_suspect = len(extra) > 0 or (len(missing) >= 3 and len(days) < _HALF_A_YEAR)
    # A vendor's row for every weekday fits no calendar. A market that trades on Sundays may well
    # be open on those two days.
    has_other_week = (extra.day_of_week >= _SATURDAY).sum() > len(days) / 10
    never_closes = {"01-01", "12-25"} <= set(days.strftime("%m-%d")) and not has_other_week
    if missing.empty or not is_suspect or never_closes:
        return None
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
        return _Ranking(
            best, f"{unfit} They fit {_named(best)} {how_well}. Set data.calendar to {best}."
        )
    if min(len(missing), len(extra)) < max(2, _LEAST_OTHER_HOLIDAYS * len(days)):
        return None
    advice = (
        f"{unfit} No other clearly fits; the nearest are {', '.join(map(_named, nearest))}. Set "
        "data.calendar to the exchange's code, or to none if it has no calendar."
    )
    return _Ranking(None, advice)


def _share_amiss(days: pd.DatetimeIndex, exchange: str) -> float:
    """Of the days whose holidays the calendar knows, the share on which it disagrees."""
    try:
        sessions = calendar.sessions(exchange, days[0], days[-1])
        # A calendar that begins later than the days has every working day open before then.
        if len(sessions.difference(days)) > len(days.difference(sessions)):
            days = days[days >= calendar.known_from(exchange)]
    except ConfigError:
        return 1.0
    if len(days) < _FEWEST_DAYS:
        return 1.0
    return len(sessions[sessions >= days[0]].symmetric_difference(days)) / len(days)


def _named(exchange: str) -> str:
    return f"{exchange} ({markets()[exchange].name})"
