"""Which levels deserve an alert, what the alert says, and when it is withdrawn."""

from collections.abc import Iterator

import pandas as pd

from sector_xi.config.operation import Notify
from sector_xi.index.smoothing import by_sector
from sector_xi.report.causes import cause_of
from sector_xi.store.release import Release
from sector_xi.store.side_files import Alert

_LEAST_HISTORY = 60


def raised_since(release: Release, notify: Notify, since: pd.Timestamp) -> dict[str, Alert]:
    """Each alert by its text."""
    if not notify.percentile:
        return {}
    levels = by_sector(release.index, "level")
    limits = levels.expanding(_LEAST_HISTORY).quantile(notify.percentile / 100).shift()
    above = levels > limits
    # A withheld day between two high ones is no fall and no new rise.
    was_above = above.astype(float).where(levels.notna()).ffill().shift() == 1
    alerts = _alerts("percentile", (above & ~was_above).loc[since:], levels, limits)
    limit = f"percentile {notify.percentile:g} of its history"
    return {_describe(alert, limit, release): alert for alert in alerts}


def suspect_prices(release: Release, alerts: list[Alert]) -> list[str]:
    """Any stock's wrong price can move any sector, so all those of the alerts' days are named."""
    findings = release.table("findings")
    flagged = findings[(findings["action"] == "flagged") & findings["ticker"].notna()]
    last = flagged["end"].fillna(flagged["date"])
    messages = [
        message
        for day in sorted({pd.Timestamp(alert.date) for alert in alerts})
        for message in flagged["message"][(flagged["date"] <= day) & (last >= day)]
    ]
    return [f"Suspect price: {message}" for message in dict.fromkeys(messages)]


def withdrawal(alert: Alert, levels: pd.DataFrame) -> str | None:
    """The news that an announced level is no longer above its limit, if so."""
    level = levels.reindex([pd.Timestamp(alert.date)], columns=[alert.sector]).to_numpy().item()
    if level > alert.limit:
        return None
    now = "has no value" if pd.isna(level) else f"reads {level:.2f}, under {alert.limit:.2f}"
    return (
        f"Withdrawn: the alert for {alert.sector} on {alert.date}, at {alert.level:.2f}. "
        f"With corrected or final data that day {now}."
    )


def _alerts(
    rule: str, raised: pd.DataFrame, levels: pd.DataFrame, limits: pd.DataFrame
) -> Iterator[Alert]:
    for sector, days in raised.items():
        for day in days.index[days]:
            level, limit = levels[sector][day], limits[sector][day]
            yield Alert(rule=rule, date=day.date(), sector=str(sector), level=level, limit=limit)


def _describe(alert: Alert, limit: str, release: Release) -> str:
    index = release.index
    is_row = (index["date"] == pd.Timestamp(alert.date)) & (index["sector"] == alert.sector)
    row = index[is_row].iloc[0]
    provisional = " The value is provisional." * (row["status"] == "provisional")
    return (
        f"The risk level of {alert.sector} rose to {alert.level:.2f} on {alert.date}, "
        f"above {limit} ({alert.limit:.2f}). Why: {cause_of(row).clause}.{provisional}"
    )
