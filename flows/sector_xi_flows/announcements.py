"""After a run: one message for what has not been announced yet, the digest, and the heartbeat."""

from pathlib import Path

import pandas as pd

from sector_xi.config import Settings
from sector_xi.config.operation import Notify
from sector_xi.config.secrets import secret
from sector_xi.export.digest import Digest
from sector_xi.findings import FACTORS_HELD, HELD, LISTS_HELD, UNRESOLVED
from sector_xi.operations.status import held_back, staleness
from sector_xi.report.analysis import Analysis
from sector_xi.store.release import Release
from sector_xi.store.side_files import Alert, Announced, Message
from sector_xi.store.workspace import Workspace
from sector_xi_flows import alerts, notifications, portfolio_alerts

# A withheld day is looked at again for this long, since its prices may still come.
_OPEN_FOR = pd.Timedelta(days=14)
_WITHDRAWN_WITHIN = pd.Timedelta(days=366)
_MOST_UNSENT = 20
_NOBODY_TO_TELL = "notify.digest is set, but no address is. Set notify.urls or SECTOR_XI_NOTIFY."
_REFUSED = (
    "This service has refused a message twice. The run's log has its text, and `sector-xi status` "
    "and the report show what still stands."
)
_News = tuple[str, str]
"""A topic for the subject, and a line for the body."""


def after_success(
    workspace: Workspace,
    settings: Settings,
    analysis: Analysis,
    page: Path,
    not_exported: dict[str, str],
) -> list[str]:
    """Returns warnings for the user. The caller holds the lock."""
    notify = settings.notify
    release = analysis.snapshot.release
    has_channels = bool(notifications.channels(notify))
    warnings = [_NOBODY_TO_TELL] if notify.digest and not has_channels else []
    if not (has_channels or secret(notifications.HEARTBEAT, notify.heartbeat)):
        return warnings
    stale = staleness(release, settings)
    link = settings.export.link_to(analysis.snapshot.day)
    if has_channels:
        warnings += _announce(workspace, notify, analysis, stale, not_exported, link)
        if notify.digest:
            is_behind = "export.folder" in not_exported
            digest = Digest(analysis, page, link, is_behind, is_attached=not link)
            warnings += _send_digest(workspace, notify, digest)
    if not stale and not not_exported and held_back(release).empty:
        warnings += filter(None, [notifications.heartbeat(notify)])
    return [stale, *warnings] if stale else warnings


def _announce(
    workspace: Workspace,
    notify: Notify,
    analysis: Analysis,
    stale: str | None,
    not_exported: dict[str, str],
    link: str | None,
) -> list[str]:
    """Returns what went wrong."""
    release = analysis.snapshot.release
    last = release.index["date"].max()
    before = workspace.announced.read() or Announced(until=last.date())
    # The last day is always looked at again, since a provisional level may have moved.
    since = min(pd.Timestamp(before.until), last)

    held = held_back(release, since)
    incidents = _incidents(release, held, stale)
    incidents |= {f"failed {name}": ("export failed", text) for name, text in not_exported.items()}
    incidents |= portfolio_alerts.broken_limits(analysis.portfolios)
    news = [incident for key, incident in incidents.items() if key not in before.events]
    standing = _review_alerts(analysis, notify, before, since, news)

    subject = f"sector-xi: {', '.join(dict.fromkeys(topic for topic, _ in news))}"
    lines = [text for _, text in news]
    body = "\n".join([*lines, link] if lines and link else lines)
    unsent, problems = [], list[str]()
    for channel in notifications.channels(notify):
        due = [message for message in before.unsent if message.channel == channel]
        fresh = Message(channel=channel, subject=subject, body=body) if body else None
        unsent += _deliver(notify, due, fresh, problems)[-_MOST_UNSENT:]

    until = min([last, *held["date"][held["date"] >= max(since, last - _OPEN_FOR)]])
    announced = Announced(
        until=until.date(),
        events=sorted(incidents),
        alerts=standing,
        unsent=unsent,
        # After a rollback, the days that come again are new.
        digests={name: min(day, last.date()) for name, day in before.digests.items()},
    )
    workspace.announced.write(announced)
    return problems


def _send_digest(workspace: Workspace, notify: Notify, digest: Digest) -> list[str]:
    """To each channel that has not had this day's. One that failed gets the latest next time."""
    day = digest.analysis.snapshot.day.date()
    announced = workspace.announced.read() or Announced(until=day)
    problems = []
    for name in notifications.channels(notify):
        if announced.digests.get(name) == day:
            continue
        message = Message(channel=name, subject=digest.subject, body=digest.text)
        if problem := notifications.deliver(notify, message, digest):
            problems.append(f"{problem} The next run tries again.")
        else:
            announced.digests[name] = day
            workspace.announced.write(announced)
    return problems


def _incidents(release: Release, held: pd.DataFrame, stale: str | None) -> dict[str, _News]:
    """Each under a key that stays the same while the incident lasts."""
    index = release.index
    incidents = {}
    fields = ["kind", "date", "sector", "portfolio", "message"]
    for kind, day, sector, portfolio, message in held[fields].to_numpy():
        if pd.notna(portfolio):
            incidents[f"portfolio withheld {portfolio}"] = ("portfolio withheld", message)
            continue
        if kind in UNRESOLVED:
            # Held factors or lists are one incident, however many evenings they last.
            since = "" if kind in (FACTORS_HELD, LISTS_HELD) else f" {day:%Y-%m-%d} {sector}"
            incidents[f"{kind}{since}"] = (kind.replace("_", " "), message)
            continue
        if kind == HELD:
            incidents[f"delivery held {day:%Y-%m-%d}"] = ("delivery held", message)
            continue
        sectors = [sector] if pd.notna(sector) else []
        rows = index[index["sector"].isin(sectors) & index["level"].notna()] if sectors else index
        last_good = str(rows["date"][rows["date"] < day].max())[:10]
        topic = "sector withheld" if sectors else "day held back"
        incidents[" ".join([topic, *sectors, "after", last_good])] = (topic, message)
    # A hold has had its message, and the index is bound to age during it.
    if stale and HELD not in set(held["kind"]):
        incidents[f"stale {index['date'].max():%Y-%m-%d}"] = ("stale data", stale)
    return incidents


def _review_alerts(
    analysis: Analysis, notify: Notify, before: Announced, since: pd.Timestamp, news: list[_News]
) -> list[Alert]:
    """Add new and withdrawn alerts to the news, and return those that stand."""
    release = analysis.snapshot.release
    standing = []
    for alert in before.alerts:
        if alert.weights:
            text = portfolio_alerts.withdrawal(alert, analysis.portfolios)
        else:
            text = alerts.withdrawal(alert, release.index)
        if text:
            news.append(("alert withdrawn", text))
        elif pd.Timestamp(alert.date) >= since - _WITHDRAWN_WITHIN:
            standing.append(alert)
    fresh = [
        (alert, text)
        for alert, text in (
            *portfolio_alerts.raised_since(analysis.portfolios, notify, since),
            *alerts.raised_since(release, notify, since),
        )
        if not alerts.is_repeat(alert, standing)
    ]
    raised = [alert for alert, _ in fresh]
    news += [(f"high {'portfolio' if one.weights else 'sector'} risk", text) for one, text in fresh]
    if fresh:
        news += [(news[-1][0], text) for text in alerts.suspect_prices(release, raised)]
    return [*standing, *raised]


def _deliver(
    notify: Notify, earlier: list[Message], fresh: Message | None, problems: list[str]
) -> list[Message]:
    """One channel's messages, in order. Returns those to try again after the next run.

    An earlier one that fails again is given up if the service takes a short note in its place.
    """
    due = [*earlier, fresh] if fresh else earlier
    for position, message in enumerate(due):
        if not (problem := notifications.deliver(notify, message)):
            continue
        note = Message(channel=message.channel, subject="sector-xi: message refused", body=_REFUSED)
        if message is fresh or notifications.deliver(notify, note):
            problems.append(f"{problem} The next run tries again.")
            return due[position:]
        problems.append(f"{problem} It was refused twice, and is given up. It said: {message.body}")
    return []
