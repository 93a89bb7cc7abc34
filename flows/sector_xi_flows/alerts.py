"""Which levels deserve an alert, what the alert says, and when it is withdrawn."""

import datetime as dt
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sector_xi.config.operation import Notify
from sector_xi.findings import last_days
from sector_xi.index.smoothing import by_sector
from sector_xi.index.stress import BEGINS, Stress
from sector_xi.report.causes import cause_of
from sector_xi.report.outlook import OutlookView
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import describe_episode
from sector_xi.store.release import Release
from sector_xi.store.side_files import Alert

_LEAST_HISTORY = 60
# An earlier day's forecast has to be made again, so a long catch-up looks at its end only.
MOST_DAYS_FORECAST = 5
_SMOOTHED = "level_smooth"
# Final factors can move an episode's first day, and it is still the same episode.
_EPISODE_SLACK = dt.timedelta(days=45)
# An announced alert is forgotten after a year, and an older episode would then seem new.
_OLDEST_EPISODE = dt.timedelta(days=300)


def raised_since(release: Release, notify: Notify, since: pd.Timestamp) -> list[tuple[Alert, str]]:
    """Each alert, with its text."""
    raised: list[tuple[Alert, str]] = []
    if notify.percentile:
        raised += through_percentile(release.index, notify.percentile, since)
    if notify.beyond_expected:
        raised += _beyond_expected(release, notify.beyond_expected, since)
    raised = [(alert, f"{text} {_cause(alert, release.index)}") for alert, text in raised]
    if notify.lasting_stress:
        raised += _under_stress(Snapshot.of(release), since)
    return raised


def is_repeat(alert: Alert, standing: list[Alert]) -> bool:
    """Whether an announced alert already tells of the same day, or of the same episode."""
    slack = _EPISODE_SLACK if _is_of_stress(alert) else dt.timedelta(0)
    return any(
        other.sector == alert.sector
        and _is_of_stress(other) == _is_of_stress(alert)
        and (other.column == "loss") == (alert.column == "loss")
        and abs(other.date - alert.date) <= slack
        for other in standing
    )


def suspect_prices(release: Release, alerts: list[Alert]) -> list[str]:
    """Any stock's wrong price can move any sector, so all those of the alerts' days are named."""
    findings = release.table("findings")
    flagged = findings[(findings["action"] == "flagged") & findings["ticker"].notna()]
    last = last_days(flagged)
    messages = [
        message
        for day in sorted({pd.Timestamp(alert.date) for alert in alerts})
        for message in flagged["message"][(flagged["date"] <= day) & (last >= day)]
    ]
    return [f"Suspect price: {message}" for message in dict.fromkeys(messages)]


def withdrawal(alert: Alert, index: pd.DataFrame) -> str | None:
    """The news that an announced level is no longer above its limit, if so."""
    if _is_of_stress(alert):
        return _withdrawal_of_stress(alert, index)
    level = _rows(alert, index)[alert.column].max()
    if level > alert.limit:
        return None
    now = "has no value" if pd.isna(level) else f"reads {level:.2f}, under {alert.limit:.2f}"
    return (
        f"Withdrawn: the alert for {alert.sector} on {alert.date}, at {alert.level:.2f}. "
        f"With corrected or final data that day {now}."
    )


def through_percentile(
    index: pd.DataFrame, percentile: float, since: pd.Timestamp
) -> Iterator[tuple[Alert, str]]:
    """Days on which a level passed that percentile of its own past, having been below it."""
    levels = by_sector(index, "level")
    limits = levels.expanding(_LEAST_HISTORY).quantile(percentile / 100).shift()
    above = levels > limits
    # A withheld day between two high ones is no fall and no new rise.
    was_above = above.astype(float).where(levels.notna()).ffill().shift() == 1
    for sector, days in (above & ~was_above).loc[since:].items():
        for day in days.index[days]:
            level, limit = levels[sector][day], limits[sector][day]
            text = (
                f"The level of {sector} rose to {level:.2f} on {day:%Y-%m-%d}, "
                f"above percentile {percentile:g} of its history ({limit:.2f})."
            )
            yield new_alert(day, sector, "level", level, limit), text


def _beyond_expected(
    release: Release, excess: float, since: pd.Timestamp
) -> Iterator[tuple[Alert, str]]:
    days = pd.DatetimeIndex(release.index["date"].unique())
    for day in days[(days > since) | (days == days[-1])][-MOST_DAYS_FORECAST:]:
        table = OutlookView(Snapshot.of(release, day)).against_yesterday
        yield from beyond_band(table, excess, day)


def beyond_band(
    table: pd.DataFrame, excess: float, day: pd.Timestamp
) -> Iterator[tuple[Alert, str]]:
    """From a table of `against_forecast`."""
    for sector, row in table[table["excess"] >= excess].iterrows():
        level, forecast, upper = row[["level_robust", "forecast", "upper"]]
        text = (
            f"The robust level of {sector} was {level:.2f} on {day:%Y-%m-%d}, beyond the "
            f"{row['lower']:.2f} to {upper:.2f} that was expected the day before."
        )
        limit = forecast * (upper / forecast) ** excess
        yield new_alert(day, sector, "level_robust", level, limit), text


def episodes_since(stress: Stress, since: pd.Timestamp) -> Iterator[tuple[Alert, dict[Any, Any]]]:
    """Each episode that reaches `since`, under its first day: a revision may put that earlier."""
    episodes = stress.episodes
    is_due = (episodes["end"] >= since) & (episodes["start"] >= since - _OLDEST_EPISODE)
    for episode in episodes[is_due].to_dict("records"):
        sector, start = episode["sector"], episode["start"]
        level = stress.smoothed[sector][start]
        yield new_alert(start, sector, _SMOOTHED, level, BEGINS.least), episode


def _under_stress(snapshot: Snapshot, since: pd.Timestamp) -> Iterator[tuple[Alert, str]]:
    for alert, episode in episodes_since(snapshot.stress, since):
        if not episode["is_over"] and alert.sector in snapshot.stress.current.index:
            story = describe_episode(alert.sector, snapshot)
        else:
            story = (
                f"was under stress from {alert.date} to {episode['end']:%Y-%m-%d}. "
                f"Its {snapshot.smoothing} level reached {episode['peak']:.2f}."
            )
        provisional = " The values are provisional." if snapshot.provisional_since else ""
        yield alert, f"Stress: {alert.sector} {story}{provisional}"


def _withdrawal_of_stress(alert: Alert, index: pd.DataFrame) -> str | None:
    rows = index[index["sector"] == alert.sector]
    day = pd.Timestamp(alert.date)
    if len(rows):
        days = Stress.of(rows).days.loc[day - _EPISODE_SLACK : day + _EPISODE_SLACK]
        if days.to_numpy().any():
            return None
    return (
        f"Withdrawn: the alert of lasting stress in {alert.sector} from {alert.date}. "
        "With corrected or final data no episode begins there."
    )


def _is_of_stress(alert: Alert) -> bool:
    return alert.column == _SMOOTHED


def new_alert(day: pd.Timestamp, sector: object, column: str, level: float, limit: float) -> Alert:
    """Of a sector or a portfolio, whose value in that column passed the limit."""
    return Alert(date=day.date(), sector=str(sector), column=column, level=level, limit=limit)


def _cause(alert: Alert, index: pd.DataFrame) -> str:
    row = _rows(alert, index).iloc[0]
    provisional = " The value is provisional." if row["status"] == "provisional" else ""
    return f"Why: {cause_of(row).clause}.{provisional}"


def _rows(alert: Alert, index: pd.DataFrame) -> pd.DataFrame:
    day = index[index["date"] == pd.Timestamp(alert.date)]
    return day[day["sector"] == alert.sector]
