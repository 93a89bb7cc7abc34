"""Put a delivered panel on the market's trading days, weeks or months."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.findings import Action, Finding
from sector_xi.frequency import PERIOD_CODES, Frequency, likely_frequency, span
from sector_xi.ingest.files.panel import Panel
from sector_xi.market import calendar
from sector_xi.market.alignment import DEFAULT_EXCHANGE, trading_days
from sector_xi.market.dates import impossible_dates, on_closed_days, out_of_time
from sector_xi.market.markets import if_other_calendar_fits

_CLOSED_SHARE = 0.9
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


def in_time(
    table: pd.DataFrame, what: str, frequency: Frequency, findings: list[Finding]
) -> pd.DataFrame:
    """Without the rows that are dated in the future, or stray far behind the others."""
    dates = table.index[table.notna().any(axis=1).to_numpy()]
    impossible = out_of_time(dates, frequency == "daily")
    if impossible.empty:
        return table
    if len(impossible) == len(dates):
        raise InputError(
            f"All dates of {what} are in the future: {span(dates)}. Check their format."
        )
    findings += impossible_dates(what, impossible)
    return table.iloc[: table.index.searchsorted(impossible[0])]


def on_open_days(
    panel: Panel, final_days: pd.Index, exchange: str, findings: list[Finding]
) -> pd.DataFrame:
    """The values without new rows for days on which the market, as it is known, does not trade."""
    values = panel.values.iloc[max(0, int(panel.values.index.searchsorted(final_days[-1])) - 1) :]
    # A first row of prices gives no return of its own, and the next row needs it.
    new = values.iloc[int(panel.kind == "prices") :].loc[final_days[-1] + pd.Timedelta(days=1) :]
    repeats = (values.shift() if panel.kind == "prices" else values * 0).loc[new.index]
    # A padded holiday is ordinary, and `on_trading_days` knows it.
    is_moving = ((new != repeats) & new.notna()).mean(axis=1) > 1 - _CLOSED_SHARE
    closed = on_closed_days(new.index[is_moving], final_days, exchange)
    findings += impossible_dates(
        "the prices", closed, " If the market was open, run with --accept."
    )
    return _rows(panel.values, ~panel.values.index.isin(closed))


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
    first = values.index[0]
    last = values.index[-1]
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
    if exchange not in ("none", DEFAULT_EXCHANGE):
        _list_days(findings, dates[~trading & ~closed], "extra_day")
    values = _rows(values, ~closed & ~frozen)
    return replace(panel, values=values.reindex(values.index.union(known).rename("date")))


def _on_periods(
    values: pd.DataFrame, frequency: Frequency, findings: list[Finding]
) -> pd.DataFrame:
    periods = pd.DatetimeIndex(values.index).to_period(PERIOD_CODES[frequency])
    # A week's trading is over by Saturday.
    closes = periods.end_time - pd.Timedelta(days=2 if frequency == "weekly" else 0)
    unfinished = closes > calendar.now().tz_localize(None)
    _list_days(findings, values.index[unfinished], "unfinished_day")
    values = values[~unfinished]
    periods = periods[~unfinished]
    if periods.has_duplicates:
        raise InputError(
            f"The data is {frequency}, but has two rows in {periods[periods.duplicated()][0]}."
        )
    missing = pd.period_range(periods[0], periods[-1]).difference(periods).end_time.normalize()
    _list_days(findings, missing, "missing_day")
    return values.reindex(values.index.union(missing.as_unit("ns")).rename("date"))


def _rows(values: pd.DataFrame, keep: np.ndarray) -> pd.DataFrame:
    return values if keep.all() else values.loc[keep]


def _list_days(findings: list[Finding], days: pd.Index, kind: str) -> None:
    if len(days):
        message = _DAY_PROBLEMS[kind].format(name_some(f"{day:%Y-%m-%d}" for day in days))
        action: Action = "warning" if kind in ("frozen_day", "missing_day") else "note"
        findings.append(Finding(kind, action, message, None, days[0], days[-1], len(days)))
