"""Put delivered prices and factors on the market's trading days, weeks or months."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.arrays import Ints
from sector_xi.errors import InputError, name_some
from sector_xi.findings import DATE_REMOVED, GUESSED, NO_TRADING_DAY, SPANNED, Action, Finding
from sector_xi.frequency import PERIOD_CODES, PERIOD_NAMES, Frequency, likely_frequency, span
from sector_xi.ingest.files.panel import Panel
from sector_xi.market import calendar

UNTIL_CONFIRMED = (
    " That is a guess, so later days stay provisional until a longer file confirms it, or --accept."
)
# A row in which this share of the prices stands still is no day of trading.
_FROZEN_SHARE = 0.9
_MOST_SESSIONS_GUESSED_CLOSED = 5
_ROWS_CHECKED_FOR_CLOSED_DAYS = 60
_LEFT_OUT_AS = {
    "impossible_date": "the date is in the future or far from the others: {}.",
    DATE_REMOVED: "the date is in the future: {}.",
    NO_TRADING_DAY: "the date is no trading day: {}. If the market was open, run with --accept.",
}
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


def on(panel: Panel, dates: pd.Index) -> Panel:
    """The panel with just these rows. New ones are empty."""
    return replace(panel, values=panel.values.on(dates))


def on_possible_days(
    factors: pd.DataFrame, recorded: pd.Index | None, frequency: Frequency, findings: list[Finding]
) -> pd.DataFrame:
    """Factors may have rows for holidays, but a weekend's would be added to Monday's."""
    limit = first_impossible(factors.dropna(how="all").index, "the factors", frequency, findings)
    factors = factors[factors.index < limit]
    if frequency != "daily" or recorded is None:
        return factors
    new = factors.index[factors.index > recorded.min()].difference(recorded)
    closed = calendar.on_closed_days(new, recorded, "none")
    findings += left_out("the factors", closed, NO_TRADING_DAY)
    return factors.drop(closed)


def on_open_days(panel: Panel, recorded: pd.Index, exchange: str, findings: list[Finding]) -> Panel:
    """Without recent new rows for days on which this market does not trade."""
    dates = panel.values.dates
    earlier = recorded.union(panel.values.filled_dates)[:-_ROWS_CHECKED_FOR_CLOSED_DAYS]
    recent = on(panel, dates[-_ROWS_CHECKED_FOR_CLOSED_DAYS - 1 :])
    moved = recent.values.counts - _unchanged(recent)
    # A padded holiday is ordinary, and `on_trading_days` knows it.
    is_moving = moved / max(1, len(recent.values.lives)) > 1 - _FROZEN_SHARE
    # A first row of prices gives no return of its own, and the next row needs it.
    is_moving = is_moving.iloc[int(panel.kind == "prices") :]
    new = is_moving.index[is_moving].difference(recorded).difference(earlier)
    closed = calendar.on_closed_days(new, earlier, exchange)
    findings += left_out("the prices", closed, NO_TRADING_DAY)
    return on(panel, dates.drop(closed))


def left_out(what: str, dates: pd.Index, kind: str) -> list[Finding]:
    """The warning that rows are left out for their dates, if there are any."""
    reason = _LEFT_OUT_AS[kind].format(name_some((f"{day:%Y-%m-%d}" for day in dates), 4))
    return [Finding(kind, "warning", f"Left out of {what}, as {reason}")] if len(dates) else []


def closure(days: pd.Index, next_day: pd.Timestamp) -> list[Finding]:
    """The guess that the market was closed on days which its calendar has open."""
    message = (
        f"The closes skip {span(days)}, so the market is taken to have been closed, and the next "
        f"return spans that time.{UNTIL_CONFIRMED}"
    )
    guess = Finding(GUESSED, "warning", message, None, days[0], days[-1], len(days))
    return [guess, *(_spanned(day, next_day) for day in days)]


def _spanned(day: pd.Timestamp, next_day: pd.Timestamp) -> Finding:
    message = f"The returns of {next_day:%F} span {day:%F}, and go if the factors have that day."
    return Finding(SPANNED, "note", message, None, day, next_day)


def fitting_calendar(panel: Panel, findings: list[Finding]) -> str:
    """The exchange whose sessions are the days on which the prices move."""
    is_moving = _unchanged(panel) < _FROZEN_SHARE * panel.values.counts.to_numpy()
    return calendar.calendar_of(panel.values.dates[is_moving], findings)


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
    dates = panel.values.filled_dates
    frequency = frequency or likely_frequency(dates, None)
    if frequency != "daily":
        return _on_periods(panel, frequency, findings)
    official = pd.DatetimeIndex([] if factor_days is None else factor_days).as_unit("ns")
    last = dates[-1]
    if exchange != "none" and last > calendar.now().tz_localize(None) - pd.Timedelta(days=3):
        last = min(last, max([calendar.last_finished_session(exchange), *official[-1:]]))
    expected = calendar.trading_days(dates[0], last, official, exchange)
    _list_days(findings, dates[dates > last], "unfinished_day")
    dates = dates[dates <= last]
    panel = on(panel, dates)

    count = panel.values.counts.to_numpy()
    frozen = (_unchanged(panel) >= _FROZEN_SHARE * count) & (count >= 3)
    stray = count < 0.5 * pd.Series(count).rolling(5, min_periods=1).max().to_numpy()
    trading = dates.isin(expected)
    closed = ~trading & (frozen | (stray & (len(expected) > 0)))
    _list_days(findings, dates[closed], "closed_day")
    _list_days(findings, dates[frozen & trading], "frozen_day")
    missing = expected.difference(dates)
    # A file of the last two days is the only word of a sudden closure.
    is_two_days = panel.kind == "prices" and len(dates) == 2 and not frozen.any()
    may_be_closure = 0 < len(missing) <= _MOST_SESSIONS_GUESSED_CLOSED
    if is_two_days and may_be_closure and not missing.isin(official).any():
        findings += closure(missing, dates[-1])
        return panel
    kept = dates[~closed & ~frozen]
    if exchange == "none" and panel.kind == "prices" and len(official):
        # Only later factors can tell a holiday from a row that was lost or repeated.
        skipped = pd.date_range(max(kept[0], official[-1]), kept[-1])[1:].difference(kept)
        skipped = skipped[skipped.day_of_week.isin(official.day_of_week)]
        findings += [_spanned(day, kept[kept > day][0]) for day in skipped]
    if len(missing) or (frozen & trading).any():
        findings += calendar.if_other_calendar_fits(kept, exchange)
    _list_days(findings, missing, "missing_day")
    if exchange not in ("none", calendar.DEFAULT_EXCHANGE):
        is_known = dates >= calendar.known_from(exchange)
        _list_days(findings, dates[~trading & ~closed & is_known], "extra_day")
    return on(on(panel, kept), kept.union(expected).rename("date"))


def _on_periods(panel: Panel, frequency: Frequency, findings: list[Finding]) -> Panel:
    dates = panel.values.filled_dates
    periods = dates.to_period(PERIOD_CODES[frequency])
    # A week's trading is over by Saturday.
    closes = periods.end_time - pd.Timedelta(days=2 if frequency == "weekly" else 0)
    unfinished = closes > calendar.now().tz_localize(None)
    _list_days(findings, dates[unfinished], "unfinished_day")
    dates, periods = dates[~unfinished], periods[~unfinished]
    is_superseded = periods.duplicated(keep="last")
    if panel.kind == "returns" and is_superseded.any():
        twice = dates[periods == periods[is_superseded][0]].strftime("%Y-%m-%d")
        raise InputError(
            f"The returns are {frequency}, but {' and '.join(twice)} lie in one "
            f"{PERIOD_NAMES[frequency]}. Keep one row for it."
        )
    _list_days(findings, dates[is_superseded], "superseded_day")
    missing = pd.period_range(periods[0], periods[-1]).difference(periods).end_time.normalize()
    _list_days(findings, missing, "missing_day")
    return on(panel, dates[~is_superseded].union(missing.as_unit("ns")).rename("date"))


def first_impossible(
    dates: pd.Index, what: str, frequency: Frequency, findings: list[Finding]
) -> pd.Timestamp:
    """Of the rows that are dated in the future, or stray far behind the others."""
    impossible = calendar.out_of_time(dates, frequency == "daily")
    if len(impossible) == len(dates) > 0:
        problem = f"All dates of {what} are in the future: {span(dates)}."
        raise InputError(f"{problem} Check their format.")
    findings += left_out(what, impossible, "impossible_date")
    return min(impossible, default=pd.Timestamp.max)


def _unchanged(panel: Panel) -> Ints:
    """For each row, how many prices repeat the row before, or how many returns are zero."""
    is_prices = panel.kind == "prices"
    counts = [np.zeros(min(int(is_prices), len(panel.values)), np.int64)]
    for year in panel.values.years(rows_before=int(is_prices)):
        cells = year.to_numpy()
        counts.append(np.count_nonzero(cells[1:] == cells[:-1] if is_prices else cells == 0, 1))
    return np.concatenate(counts)


def _list_days(findings: list[Finding], days: pd.Index, kind: str) -> None:
    if len(days):
        message = _DAY_PROBLEMS[kind].format(name_some(f"{day:%Y-%m-%d}" for day in days))
        action: Action = "warning" if kind in ("frozen_day", "missing_day") else "note"
        findings.append(Finding(kind, action, message, None, days[0], days[-1], len(days)))
