"""Bring prices and factors onto one list of trading days, weeks or months."""

import numpy as np
import pandas as pd

from sector_xi.errors import InputError
from sector_xi.frequency import (
    PERIOD_CODES,
    TRADING_DAYS,
    Frequency,
    infer_frequency,
    likely_frequency,
)
from sector_xi.market import calendar

DEFAULT_EXCHANGE = "XNYS"
_WEEKDAYS_A_YEAR = 260


def require_fine_enough(factors: pd.DataFrame, frequency: Frequency, name: str) -> None:
    """Raise unless the factors are daily, or of the same `frequency` as the prices."""
    own = likely_frequency(factors.index, frequency)
    if own not in ("daily", frequency):
        coarser = TRADING_DAYS[own] > TRADING_DAYS[frequency]
        reason = "cannot be split" if coarser else "do not add up to months"
        raise InputError(
            f"{name}: the factors are {own} and the prices {frequency}; {own} factors {reason}. "
            f"Use the {frequency} factor file."
        )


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
            known = known.intersection(calendar.sessions(exchange, first, last))
        if after <= last:
            known = known.union(calendar.sessions(exchange, after, last))
    return known[(known >= first) & (known <= last)]


def _sessions_or(
    factor_days: pd.DatetimeIndex, exchange: str, first_year: int, last_year: int
) -> pd.DatetimeIndex:
    """The exchange's sessions; in a year whose holidays it does not know, the factors' days."""
    sessions = calendar.sessions(
        exchange, pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
    )
    if sessions.year.value_counts().max() >= _WEEKDAYS_A_YEAR:
        # Before the calendar begins, a day without prices is a holiday.
        sessions = sessions[
            (sessions >= calendar.known_from(exchange)) | sessions.isin(factor_days)
        ]
    if factor_days.empty:
        return sessions
    counts = sessions.year.value_counts()
    unknown = sessions.year.isin(counts.index[counts >= _WEEKDAYS_A_YEAR])
    is_covered = (sessions >= factor_days[0]) & (sessions <= factor_days[-1])
    return sessions[~(unknown & is_covered) | sessions.isin(factor_days)]


def _includes_holidays(days: pd.DatetimeIndex) -> bool:
    """The French library's international files have a row for every weekday."""
    if days.empty:
        return False
    weekdays = np.busday_count(days[0].date(), days[-1].date()) + 1
    # New York traded on Saturdays until 1952, which would make up for all its holidays since.
    has_every_weekday = (days.day_of_week < 5).sum() >= weekdays
    return bool(has_every_weekday or ((days.month == 1) & (days.day == 1)).any())


def onto_trading_days(factors: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    """Compound the factors of days on which the market was closed into its next trading day.

    A stock's return spans a holiday, so its factors must too. `dates` must hold every trading
    day. Weekly and monthly `dates` are left to `factors_on`.
    """
    days = factors.index
    is_off = ~days.isin(dates) & (days > dates[0]) & (days < dates[-1])
    is_off &= factors.notna().all(axis=1).to_numpy()
    if not is_off.any() or likely_frequency(dates, None) != "daily":
        return factors
    receiving = dates[dates.searchsorted(days[is_off])].unique().intersection(days)
    rows = factors[is_off | days.isin(receiving)]
    compounded = _compound(rows, dates[dates.searchsorted(rows.index)]).loc[receiving]
    joined: pd.DataFrame = pd.concat([factors[~is_off].drop(receiving), compounded])
    return joined.sort_index().rename_axis("date")


def _compound(factors: pd.DataFrame, groups: np.ndarray | pd.Index) -> pd.DataFrame:
    """The market's excess return is a difference, so the market and the rate compound apart."""
    market_is_excess = {"Mkt-RF", "RF"} <= set(factors.columns)
    total = factors.copy()
    if market_is_excess:
        total["Mkt-RF"] += total["RF"]
    compounded: pd.DataFrame = (1 + total).groupby(groups).prod(skipna=False) - 1
    if market_is_excess:
        compounded["Mkt-RF"] -= compounded["RF"]
    return compounded


def factors_on(dates: pd.DatetimeIndex, factors: pd.DataFrame) -> pd.DataFrame:
    """The factors of each row, NaN where unknown. Daily ones compound to weeks or months."""
    frequency = infer_frequency(dates)
    if frequency == "daily":
        return factors.reindex(dates)
    periods = dates.to_period(PERIOD_CODES[frequency])
    if infer_frequency(factors.index) == frequency:
        own = pd.DatetimeIndex(factors.index).to_period(PERIOD_CODES[frequency])
        return factors.groupby(own).last().reindex(periods).set_axis(dates)

    # Vendors stamp a weekly or monthly bar with its first day, but it closes on the last.
    stamped_at_start = np.median((dates - periods.start_time).days) < (
        1 if frequency == "weekly" else 4
    )
    ends = periods.end_time.normalize() if stamped_at_start else dates
    opening = ends[0] - (pd.offsets.Week() if frequency == "weekly" else pd.DateOffset(months=1))
    edges = ends.insert(0, opening)
    compounded = _compound(factors, edges.searchsorted(factors.index) - 1).reindex(
        range(len(dates))
    )
    last_weekday = ends - pd.to_timedelta(np.maximum(ends.day_of_week - 4, 0), "D")
    covered = (last_weekday <= factors.index[-1]) & (
        edges[:-1] >= factors.index[0] - pd.Timedelta(days=4)
    )
    compounded.loc[~covered] = np.nan
    return compounded.set_axis(dates)
