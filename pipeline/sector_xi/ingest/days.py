"""Put a delivered panel on the market's trading days, weeks or months."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.arrays import Ints
from sector_xi.errors import InputError, name_some
from sector_xi.findings import GUESSED, Action, Finding
from sector_xi.frequency import PERIOD_CODES, PERIOD_NAMES, Frequency, likely_frequency, span
from sector_xi.ingest.files.panel import Panel
from sector_xi.market import calendar
from sector_xi.market.alignment import DEFAULT_EXCHANGE, trading_days
from sector_xi.market.dates import impossible_dates, on_closed_days, out_of_time
from sector_xi.market.grid import Grid
from sector_xi.market.markets import calendar_of, if_other_calendar_fits
from sector_xi.market.units import Kind

UNTIL_CONFIRMED = (
    " That is a guess, so later days stay provisional until a longer file confirms it, or --accept."
)
_CLOSED_SHARE = 0.9
_LONGEST_CLOSURE = 5
_RECENT_ROWS = 60
_DAY_PROBLEMS = {
    "unfinished_day": "Not finished yet, so not used: {}.",
    "superseded_day": "Not used, as a later row closes the same week or month: {}.",
    "closed_day": "Skipped as days on which the market was closed: {}.",
    "extra_day": "Prices move on these days, so they are used, although data.calendar has the "
    "market closed: {}.",
    "frozen_day": "Nearly every price repeats the day before, so no return is taken on or just "
    "after: {}.",
    "missing_day": "No prices on these trading days, so no return is taken across them: {}. "
    "If the market was closed, check data.calendar and the factor file.",
}


def in_time(table: Grid, what: str, frequency: Frequency, findings: list[Finding]) -> Grid:
    """Without the rows that are dated in the future, or stray far behind the others."""
    dates = table.filled_dates
    impossible = out_of_time(dates, frequency == "daily")
    if impossible.empty:
        return table
    if len(impossible) == len(dates):
        raise InputError(
            f"All dates of {what} are in the future: {span(dates)}. Check their format."
        )
    findings += impossible_dates(what, impossible)
    return table.on(table.dates[table.dates < impossible[0]])


def on_open_days(panel: Panel, recorded: pd.Index, exchange: str, findings: list[Finding]) -> Grid:
    """The values without recent new rows for days on which this market does not trade."""
    values = panel.values
    days = recorded.union(values.filled_dates)
    earlier = days[:-_RECENT_ROWS]
    recent = values.on(values.dates[-_RECENT_ROWS - 1 :])
    moved = recent.counts - _unchanged(replace(panel, values=recent))
    # A padded holiday is ordinary, and `on_trading_days` knows it.
    is_moving = moved / max(1, len(recent.lives)) > 1 - _CLOSED_SHARE
    # A first row of prices gives no return of its own, and the next row needs it.
    is_moving = is_moving.iloc[int(panel.kind == "prices") :]
    new = is_moving.index[is_moving].difference(recorded).difference(earlier)
    closed = on_closed_days(new, earlier, exchange)
    findings += impossible_dates(
        "the prices", closed, " If the market was open, run with --accept."
    )
    return values.on(values.dates[~values.dates.isin(closed)])


def closure(days: pd.Index) -> Finding:
    """The guess that the market was closed on days which its calendar has open."""
    message = (
        f"The closes skip {span(days)}, so the market is taken to have been closed, and the next "
        f"return spans that time.{UNTIL_CONFIRMED}"
    )
    return Finding(GUESSED, "warning", message, None, days[0], days[-1], len(days))


def _unchanged(panel: Panel) -> Ints:
    """For each row, how many prices repeat the row before, or how many returns are zero."""
    is_prices = panel.kind == "prices"
    counts = [np.zeros(min(int(is_prices), len(panel.values)), np.int64)]
    for year in panel.values.years(rows_before=int(is_prices)):
        cells = year.to_numpy()
        counts.append(np.count_nonzero(cells[1:] == cells[:-1] if is_prices else cells == 0, 1))
    return np.concatenate(counts)


def fitting_calendar(panel: Panel, findings: list[Finding]) -> str:
    """The exchange whose sessions are the days on which the prices move."""
    values = panel.values
    is_moving = _unchanged(panel) < _CLOSED_SHARE * values.counts.to_numpy()
    return calendar_of(values.dates[is_moving], findings)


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
    values = panel.values.on(panel.values.filled_dates)
    frequency = frequency or likely_frequency(values.dates, None)
    if frequency != "daily":
        return replace(panel, values=_on_periods(values, panel.kind, frequency, findings))
    first = values.dates[0]
    last = values.dates[-1]
    known = pd.DatetimeIndex([] if factor_days is None else factor_days).as_unit("ns")
    if exchange != "none" and (known.empty or known[-1] < last):
        finished = last
        if last > calendar.now().tz_localize(None) - pd.Timedelta(days=3):
            finished = max([calendar.last_finished_session(exchange), *known[-1:]])
            _list_days(findings, values.dates[values.dates > finished], "unfinished_day")
            values = values.on(values.dates[values.dates <= finished])
        last = min(last, finished)
    known = trading_days(first, last, known, exchange)

    count = values.counts.to_numpy()
    unchanged = _unchanged(replace(panel, values=values))
    frozen = (unchanged >= _CLOSED_SHARE * count) & (count >= 3)
    stray = count < 0.5 * pd.Series(count).rolling(5, min_periods=1).max().to_numpy()
    trading = values.dates.isin(known)
    closed = ~trading & (frozen | (stray & (len(known) > 0)))
    _list_days(findings, values.dates[closed], "closed_day")
    _list_days(findings, values.dates[frozen & trading], "frozen_day")
    dates = values.dates
    missing = known.difference(dates)
    # A file of the last two days is the only word of a sudden closure.
    is_two_days = panel.kind == "prices" and len(dates) == 2 and not frozen.any()
    is_known_open = factor_days is not None and missing.isin(factor_days).any()
    if is_two_days and not is_known_open and 0 < len(missing) <= _LONGEST_CLOSURE:
        findings.append(closure(missing))
        return replace(panel, values=values)
    if len(missing) or (frozen & trading).any():
        findings += if_other_calendar_fits(dates[~closed & ~frozen], exchange)
    _list_days(findings, missing, "missing_day")
    if exchange not in ("none", DEFAULT_EXCHANGE):
        is_known = dates >= calendar.known_from(exchange)
        _list_days(findings, dates[~trading & ~closed & is_known], "extra_day")
    values = values.on(dates[~closed & ~frozen])
    return replace(panel, values=values.on(values.dates.union(known).rename("date")))


def _on_periods(values: Grid, kind: Kind, frequency: Frequency, findings: list[Finding]) -> Grid:
    periods = values.dates.to_period(PERIOD_CODES[frequency])
    # A week's trading is over by Saturday.
    closes = periods.end_time - pd.Timedelta(days=2 if frequency == "weekly" else 0)
    unfinished = closes > calendar.now().tz_localize(None)
    _list_days(findings, values.dates[unfinished], "unfinished_day")
    values = values.on(values.dates[~unfinished])
    periods = periods[~unfinished]
    is_superseded = periods.duplicated(keep="last")
    if kind == "returns" and is_superseded.any():
        twice = values.dates[periods == periods[is_superseded][0]].strftime("%Y-%m-%d")
        raise InputError(
            f"The returns are {frequency}, but {' and '.join(twice)} lie in one "
            f"{PERIOD_NAMES[frequency]}. Keep one row for it."
        )
    _list_days(findings, values.dates[is_superseded], "superseded_day")
    values = values.on(values.dates[~is_superseded])
    missing = pd.period_range(periods[0], periods[-1]).difference(periods).end_time.normalize()
    _list_days(findings, missing, "missing_day")
    return values.on(values.dates.union(missing.as_unit("ns")).rename("date"))


def _list_days(findings: list[Finding], days: pd.Index, kind: str) -> None:
    if len(days):
        message = _DAY_PROBLEMS[kind].format(name_some(f"{day:%Y-%m-%d}" for day in days))
        action: Action = "warning" if kind in ("frozen_day", "missing_day") else "note"
        findings.append(Finding(kind, action, message, None, days[0], days[-1], len(days)))
