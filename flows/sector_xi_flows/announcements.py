"""After a run: one message for what has not been announced yet, the digest, and the heartbeat."""

from pathlib import Path

import pandas as pd

from sector_xi.config import Settings
from sector_xi.config.operation import Notify
from sector_xi.export.digest import Digest
from sector_xi.findings import FACTORS_HELD, LISTS_HELD, UNRESOLVED
from sector_xi.operations.status import held_back, staleness
from sector_xi.record.holds import HELD
from sector_xi.report.analysis import Analysis
from sector_xi.store.formats import alerts_among_events
from sector_xi.store.release import Release
from sector_xi.store.side_files import Alert, Announced, Message
from sector_xi.store.workspace import Workspace
from sector_xi_flows import alerts, notifications

# A withheld day is looked at again for this long, since its prices may still come.
_OPEN_FOR = pd.Timedelta(days=14)
_WITHDRAWN_WITHIN = pd.Timedelta(days=366)
_MOST_UNSENT = 20
_NOBODY_TO_TELL = "notify.digest is set, but no address is. Set notify.urls or SECTOR_XI_NOTIFY."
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
    if not (has_channels or notifications.has_heartbeat(notify)):
        return warnings
    stale = staleness(release, settings)
    link = settings.export.link_to(analysis.snapshot.day)
    if has_channels:
        problems = _announce(workspace, notify, release, stale, not_exported, link)
        if notify.digest:
            digest = Digest(analysis, page, link, "export.folder" in not_exported)
            problems |= _send_digest(workspace, notify, digest, skip=set(problems))
        warnings += [f"{problem} The next run tries again." for problem in problems.values()]
    is_healthy = not stale and not not_exported and held_back(release).empty
    if is_healthy and notifications.has_heartbeat(notify):
        warnings += filter(None, [notifications.heartbeat(notify)])
    return [stale, *warnings] if stale else warnings


def _announce(
    workspace: Workspace,
    notify: Notify,
    release: Release,
    stale: str | None,
    not_exported: dict[str, str],
    link: str | None,
) -> dict[str, str]:
    """Returns what went wrong, by channel."""
    last = release.index["date"].max()
    before = workspace.announced.read() or Announced(until=last.date())
    # The last day is always looked at again, since a provisional level may have moved.
    since = min(pd.Timestamp(before.until), last)

    held = held_back(release, since)
    incidents = _incidents(release, held, stale)
    incidents |= {f"failed {name}": ("export failed", text) for name, text in not_exported.items()}
    news = [incident for key, incident in incidents.items() if key not in before.events]
    standing = _review_alerts(release, notify, before, since, news)

    subject = f"sector-xi: {', '.join(dict.fromkeys(topic for topic, _ in news))}"
    lines = [text for _, text in news]
    body = "\n".join([*lines, link] if lines and link else lines)
    channels = notifications.channels(notify)
    due = [message for message in before.unsent if message.channel in channels]
    due += [Message(channel=name, subject=subject, body=body) for name in channels if body]
    unsent, problems = _deliver(notify, due)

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


def _send_digest(
    workspace: Workspace, notify: Notify, digest: Digest, skip: set[str]
) -> dict[str, str]:
    """To each channel that has not had this day's. One that failed gets the latest next time."""
    day = digest.analysis.snapshot.day.date()
    announced = workspace.announced.read() or Announced(until=day)
    problems = {}
    for name in notifications.channels(notify):
        if name in skip or announced.digests.get(name) == day:
            continue
        message = Message(channel=name, subject=digest.subject, body=digest.text)
        if problem := notifications.deliver(notify, message, digest):
            problems[name] = problem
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
    release: Release, notify: Notify, before: Announced, since: pd.Timestamp, news: list[_News]
) -> list[Alert]:
    """Add new and withdrawn alerts to the news, and return those that stand."""
    standing = []
    for alert in before.alerts:
        if text := alerts.withdrawal(alert, release.index):
            news.append(("alert withdrawn", text))
        elif pd.Timestamp(alert.date) >= since - _WITHDRAWN_WITHIN:
            standing.append(alert)
    earlier = alerts_among_events(before)
    fresh = [
        (alert, text)
        for alert, text in alerts.raised_since(release, notify, since)
        if not alerts.is_repeat(alert, standing) and f"{alert.date} {alert.sector}" not in earlier
    ]
    raised = [alert for alert, _ in fresh]
    if fresh:
        texts = [*(text for _, text in fresh), *alerts.suspect_prices(release, raised)]
        news += [("high sector risk", text) for text in texts]
    return [*standing, *raised]


def _deliver(notify: Notify, due: list[Message]) -> tuple[list[Message], dict[str, str]]:
    """In their order. Returns the messages to try again after the next run, and why."""
    unsent, problems = [], dict[str, str]()
    for message in due:
        if message.channel not in problems and (problem := notifications.deliver(notify, message)):
            problems[message.channel] = problem
        if message.channel in problems:
            unsent.append(message)
    return unsent[-_MOST_UNSENT:], problems
