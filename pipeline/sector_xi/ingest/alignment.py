"""Bring prices and factors onto one list of trading days, weeks or months."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.frequency import TRADING_DAYS, Frequency, infer_frequency
from sector_xi.ingest import calendar
from sector_xi.ingest.files.panel import Panel
from sector_xi.ingest.files.units import likely_frequency
from sector_xi.ingest.markets import if_other_calendar_fits

PERIOD_CODES = {"weekly": "W", "monthly": "M"}
_CLOSED_SHARE = 0.9
_DEFAULT_EXCHANGE = "XNYS"
_WEEKDAYS_A_YEAR = 260


def require_fine_enough(factors: pd.DataFrame, frequency: Frequency, name: str) -> None:
    own = likely_frequency(factors.index, frequency)
    if own not in ("daily", frequency):
        coarser = TRADING_DAYS[own] > TRADING_DAYS[frequency]
        reason = "cannot be split" if coarser else "do not add up to months"
        raise InputError(
            f"{name}: the factors are {own} and the prices {frequency}; {own} factors {reason}. "
            f"Use the {frequency} factor file."
        )


def on_trading_days(
    panel: Panel,
    findings: list[Finding],
    factor_days: pd.Index | None = None,
    exchange: str = "none",
    frequency: Frequency | None = None,
) -> Panel:
    """Drop rows on which the market was closed, and add an empty row for each missing day.

    The empty row keeps a change over two days from passing for a daily return. `trading_days` says
    which days are expected. Give `frequency` where the panel may be too short to show its own.
    """
    values = _rows(panel.values, panel.values.notna().any(axis=1).to_numpy())
    frequency = frequency or likely_frequency(values.index, None)
    if frequency != "daily":
        return replace(panel, values=_on_periods(values, frequency, findings))
    first, last = values.index[0], values.index[-1]
    known = pd.DatetimeIndex([] if factor_days is None else factor_days).as_unit("ns")
    if exchange != "none" and (known.empty or known[-1] < last):
        finished = last
        if last > calendar.now().tz_localize(None) - pd.Timedelta(days=3):
            finished = max([calendar.last_finished_session(exchange), *known[-1:]])
            _list_days(findings, values.index[values.index > finished], "unfinished_day")
            values = values.loc[:finished]
        last = min(last, finished)
    known = trading_days(first, last, known, exchange)

    cells = values.to_numpy()
    count = (~np.isnan(cells)).sum(axis=1)
    unchanged = (cells == 0).sum(axis=1)
    if panel.kind == "prices":
        unchanged = np.r_[0, (cells[1:] == cells[:-1]).sum(axis=1)]
    frozen = (unchanged >= _CLOSED_SHARE * count) & (count >= 3)
    stray = count < 0.5 * pd.Series(count).rolling(5, min_periods=1).max().to_numpy()
    trading = values.index.isin(known)
    closed = ~trading & (frozen | (stray & (len(known) > 0)))
    _list_days(findings, values.index[closed], "closed_day")
    _list_days(findings, values.index[frozen & trading], "frozen_day")
    dates = pd.DatetimeIndex(values.index)
    missing = known.difference(dates)
    if len(missing) or (frozen & trading).any():
        findings += if_other_calendar_fits(dates[~closed & ~frozen], exchange)
    _list_days(findings, missing, "missing_day")
    if exchange not in ("none", _DEFAULT_EXCHANGE):
        _list_days(findings, dates[~trading & ~closed], "extra_day")
    values = _rows(values, ~closed & ~frozen)
    return replace(panel, values=values.reindex(values.index.union(known).rename("date")))


def trading_days(
    first: pd.Timestamp, last: pd.Timestamp, factor_days: pd.Index | None, exchange: str
) -> pd.DatetimeIndex:
    """The days in a span on which the market is known to have been open.

    A named exchange's calendar decides. New York's is the default, so it may never have been
    chosen: there, and with `none`, the factors' days come first, and the calendar follows them.
    """
    known = pd.DatetimeIndex([] if factor_days is None else factor_days).as_unit("ns")
    if exchange not in ("none", _DEFAULT_EXCHANGE):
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


def _on_periods(
    values: pd.DataFrame, frequency: Frequency, findings: list[Finding]
) -> pd.DataFrame:
    periods = pd.DatetimeIndex(values.index).to_period(PERIOD_CODES[frequency])
    # A week's trading is over by Saturday.
    closes = periods.end_time - pd.Timedelta(days=2 if frequency == "weekly" else 0)
    unfinished = closes > calendar.now().tz_localize(None)
    _list_days(findings, values.index[unfinished], "unfinished_day")
    values, periods = values[~unfinished], periods[~unfinished]
    if periods.has_duplicates:
        raise InputError(
            f"The data is {frequency}, but has two rows in {periods[periods.duplicated()][0]}."
        )
    missing = pd.period_range(periods[0], periods[-1]).difference(periods).end_time.normalize()
    _list_days(findings, missing, "missing_day")
    return values.reindex(values.index.union(missing.as_unit("ns")).rename("date"))


def _rows(values: pd.DataFrame, keep: np.ndarray) -> pd.DataFrame:
    return values if keep.all() else values.loc[keep]


_DAY_PROBLEMS = {
    "unfinished_day": "Not finished yet, so not used: {}.",
    "closed_day": "Skipped as days on which the market was closed: {}.",
    "extra_day": "Prices move on these days, so they are used, although data.calendar has the "
    "market closed: {}.",
    "frozen_day": "Nearly every price repeats the day before, so no return is taken on or just "
    "after: {}.",
    "missing_day": "No prices on these trading days, so no return is taken across them: {}. "
    "If the market was closed, check data.calendar and the factor file.",
}


def _list_days(findings: list[Finding], days: pd.Index, kind: str) -> None:
    if len(days):
        message = _DAY_PROBLEMS[kind].format(name_some(f"{day:%Y-%m-%d}" for day in days))
        serious = kind in ("frozen_day", "missing_day")
        findings.append(
            Finding(
                kind, "warning" if serious else "note", message, None, days[0], days[-1], len(days)
            )
        )
