"""After a run: one message for what has not been announced yet, and the heartbeat."""

from dataclasses import dataclass, field

import pandas as pd

from sector_xi.config import Settings
from sector_xi.config.operation import Notify
from sector_xi.operations.status import held_back, staleness
from sector_xi.record.holds import HELD
from sector_xi.store.formats import alerts_among_events
from sector_xi.store.release import Release
from sector_xi.store.side_files import Alert, Announced, Message
from sector_xi.store.workspace import Workspace
from sector_xi_flows import alerts, notifications

# A withheld day is looked at again for this long, since its prices may still come.
_OPEN_FOR = pd.Timedelta(days=14)
_WITHDRAWN_WITHIN = pd.Timedelta(days=366)
_MOST_UNSENT = 20


@dataclass
class _News:
    topics: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)

    def add(self, topic: str, lines: list[str]) -> None:
        if lines:
            self.topics += [] if topic in self.topics else [topic]
            self.lines += lines


def after_success(workspace: Workspace, settings: Settings, release: Release) -> list[str]:
    """Returns warnings for the user. The caller holds the lock."""
    notify, warnings = settings.notify, []
    if not (notifications.channels(notify) or notifications.has_heartbeat(notify)):
        return []
    stale = staleness(release, settings)
    if notifications.channels(notify):
        warnings += _announce(workspace, notify, release, stale)
    is_healthy = not stale and held_back(release).empty
    if is_healthy and notifications.has_heartbeat(notify):
        warnings += filter(None, [notifications.heartbeat(notify)])
    return [stale, *warnings] if stale else warnings


def _announce(
    workspace: Workspace, notify: Notify, release: Release, stale: str | None
) -> list[str]:
    last = release.index["date"].max()
    before = workspace.announced.read() or Announced(until=last.date())
    # The last day is always looked at again, since a provisional level may have moved.
    since, news = min(pd.Timestamp(before.until), last), _News()

    held = held_back(release, since)
    incidents = _incidents(release, held, stale)
    for key, (topic, text) in incidents.items():
        news.add(topic, [] if key in before.events else [text])
    standing = _review_alerts(release, notify, before, since, news)

    subject, body = f"sector-xi: {', '.join(news.topics)}", "\n".join(news.lines)
    channels = notifications.channels(notify)
    due = [message for message in before.unsent if message.channel in channels]
    due += [Message(channel=name, subject=subject, body=body) for name in channels if body]
    unsent, problems = _deliver(notify, due)

    until = min([last, *held["date"][held["date"] >= max(since, last - _OPEN_FOR)]])
    workspace.announced.write(
        Announced(until=until.date(), events=sorted(incidents), alerts=standing, unsent=unsent)
    )
    return problems


def _incidents(
    release: Release, held: pd.DataFrame, stale: str | None
) -> dict[str, tuple[str, str]]:
    """A topic and a text for each, under a key that stays the same while the incident lasts."""
    index = release.index
    incidents = {}
    fields = ["kind", "date", "sector", "portfolio", "message"]
    for kind, day, sector, portfolio, message in held[fields].to_numpy():
        if pd.notna(portfolio):
            incidents[f"portfolio withheld {portfolio}"] = ("portfolio withheld", message)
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
    release: Release, notify: Notify, before: Announced, since: pd.Timestamp, news: _News
) -> list[Alert]:
    """Add new and withdrawn alerts to the news, and return those that stand."""
    standing = []
    for alert in before.alerts:
        if text := alerts.withdrawal(alert, release.index):
            news.add("alert withdrawn", [text])
        elif pd.Timestamp(alert.date) >= since - _WITHDRAWN_WITHIN:
            standing.append(alert)
    known = {f"{alert.date} {alert.sector}" for alert in standing} | alerts_among_events(before)
    fresh = [
        (alert, text)
        for alert, text in alerts.raised_since(release, notify, since)
        if f"{alert.date} {alert.sector}" not in known
    ]
    raised = [alert for alert, _ in fresh]
    if fresh:
        suspects = alerts.suspect_prices(release, raised)
        news.add("high sector risk", [*(text for _, text in fresh), *suspects])
    return [*standing, *raised]


def _deliver(notify: Notify, due: list[Message]) -> tuple[list[Message], list[str]]:
    """In their order. Returns the messages to try again after the next run, and why."""
    unsent, problems = [], dict[str, str]()
    for message in due:
        if message.channel not in problems and (problem := notifications.deliver(notify, message)):
            problems[message.channel] = f"{problem} The next run tries again."
        if message.channel in problems:
            unsent.append(message)
    return unsent[-_MOST_UNSENT:], list(problems.values())
