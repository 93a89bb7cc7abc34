"""Whether a workspace is healthy."""

from dataclasses import dataclass

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.frequency import TRADING_DAYS
from sector_xi.ingest import calendar
from sector_xi.ingest.universe import MARKET
from sector_xi.store.release import Release
from sector_xi.store.workspace import Workspace


@dataclass(frozen=True)
class Status:
    facts: dict[str, str]
    problems: list[str]


def workspace_status(workspace: Workspace, settings: Settings) -> Status:
    release, run = workspace.current(), workspace.last_run()
    facts, problems = {"Workspace": str(workspace.root), "Last run": "none"}, []
    if run is not None:
        killed = run.state == "running" and not workspace.is_locked()
        facts["Last run"] = (
            f"{'killed' if killed else run.state}, started {run.started:%Y-%m-%d %H:%M} UTC"
        )
        if killed or run.state == "failed":
            problems.append(f"The last run failed: {run.error or 'it was killed.'}")
    if release is None:
        return Status(facts, [*problems, "Nothing is published yet."])

    market = release.index[release.index["sector"] == MARKET]
    facts["Release"] = f"{release.manifest.release}, {release.mode}"
    for status in ("final", "provisional"):
        days = market["date"][market["status"] == status]
        facts[f"Last {status} day"] = f"{days.max():%Y-%m-%d}" if len(days) else "none"
    stocks, members = market[["n_stocks", "n_members"]].iloc[-1]
    facts["Coverage"] = f"{stocks} of {members} stocks ({stocks / members:.0%})"
    stale = staleness(release, settings)
    return Status(facts, [*problems, stale] if stale else problems)


def staleness(release: Release, settings: Settings) -> str | None:
    """Why the index is behind, if it is. Research and simulated results do not age."""
    stored = release.manifest.settings["data"]
    if release.mode == "full-sample" or stored["simulated"]:
        return None
    last, due = release.index["date"].max(), calendar.last_finished_session(stored["calendar"])
    due = min(due, pd.Timestamp(settings.index.end or due))
    behind = len(calendar.sessions(stored["calendar"], last + pd.Timedelta(days=1), due))
    period = TRADING_DAYS[release.manifest.frequency]
    if behind <= settings.notify.stale_days + 2 * (period - 1):
        return None
    findings = release.table("findings")
    held = findings["message"][(findings["action"] == "held_back") & (findings["date"] > last)]
    why = f" {held.iloc[-1]}" if len(held) else ""
    return f"The index is stale: it ends on {last:%Y-%m-%d}, {behind} trading days behind.{why}"
