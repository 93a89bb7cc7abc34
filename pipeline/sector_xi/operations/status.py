"""Whether a workspace is healthy, and if not, why."""

import datetime as dt
import os
import sys
import tempfile

import pandas as pd
from pydantic import BaseModel, computed_field

from sector_xi.config.settings import Settings
from sector_xi.errors import StoreError
from sector_xi.findings import HELD, UNRESOLVED, last_days
from sector_xi.frequency import TRADING_DAYS
from sector_xi.market import calendar
from sector_xi.market.universe import MARKET
from sector_xi.store.release import DamageError, Release
from sector_xi.store.workspace import ExportState, Workspace

_OVERDUE = dt.timedelta(minutes=15)


class Problem(BaseModel):
    kind: str
    message: str


class Status(BaseModel):
    """As `status --json` prints it."""

    workspace: str
    last_run: str | None = None
    last_run_started: dt.datetime | None = None
    served: bool = False
    next_run: dt.datetime | None = None
    release: int | None = None
    mode: str | None = None
    last_final_day: dt.date | None = None
    last_provisional_day: dt.date | None = None
    days_behind: int | None = None
    n_stocks: int | None = None
    n_members: int | None = None
    problems: list[Problem] = []

    @computed_field  # type: ignore[prop-decorator]
    @property
    def ok(self) -> bool:
        return not self.problems

    def report(self, kind: str, message: str) -> None:
        self.problems.append(Problem(kind=kind, message=message))

    def facts(self) -> dict[str, str]:
        """For a terminal."""
        facts = {"Workspace": self.workspace, "Last run": "none"}
        if self.last_run_started:
            facts["Last run"] = f"{self.last_run}, started {_moment(self.last_run_started)}"
        unscheduled = "none yet" if self.served else "none (`sector-xi serve` is not running)"
        facts["Next run"] = _moment(self.next_run) if self.next_run else unscheduled
        if self.n_stocks is not None and self.n_members:
            share = self.n_stocks / self.n_members
            facts |= {
                "Release": f"{self.release}, {self.mode}",
                "Last final day": str(self.last_final_day or "none"),
                "Last provisional day": str(self.last_provisional_day or "none"),
                "Coverage": f"{self.n_stocks} of {self.n_members} stocks ({share:.0%})",
            }
        return facts | {"Health": "ok" if self.ok else "NOT OK"}


def workspace_status(workspace: Workspace, settings: Settings) -> Status:
    """Check the last run, the schedule, the disk, the exports and the current release."""
    status, now = Status(workspace=str(workspace.root)), dt.datetime.now(dt.UTC)
    _check_last_run(status, workspace, now - dt.timedelta(seconds=settings.schedule.timeout))
    _check_schedule(status, workspace, now - _OVERDUE)
    _check_disk(status, workspace)
    try:
        if release := workspace.current():
            for message in export_problems(workspace, release, settings):
                status.report("export_failed", message)
            _check_release(status, release, settings)
        else:
            status.report("nothing_published", "Nothing is published yet.")
    except StoreError as error:
        status.report("damaged" if isinstance(error, DamageError) else "newer_format", str(error))
    return status


def held_back(release: Release, since: pd.Timestamp | None = None) -> pd.DataFrame:
    """The open doubts, and what holds anything back from `since` on, by default the last day."""
    findings = release.table("findings")
    since = release.index["date"].max() if since is None else since
    reaches = last_days(findings) >= since
    is_held = (findings["action"] == "held_back") & reaches
    return findings[is_held | findings["kind"].isin(UNRESOLVED)].sort_values("date")


def days_behind(release: Release, settings: Settings) -> int | None:
    """Trading days that have closed and are not published. Research results do not age."""
    stored = release.manifest.settings["data"]
    if release.mode == "full-sample" or stored["simulated"]:
        return None
    days = release.index["date"]
    last = days.mask(days > calendar.latest_possible_day(), days.min()).max()
    end = pd.Timestamp(settings.index.end or pd.Timestamp.max)
    # Loading an exchange's calendar takes a moment, and an index of today cannot be behind.
    if last >= min(end, calendar.now().tz_localize(None).normalize()):
        return 0
    due = min(end, calendar.last_finished_session(stored["calendar"]))
    return len(calendar.sessions(stored["calendar"], last + pd.Timedelta(days=1), due))


def is_behind(release: Release, settings: Settings, tolerated_days: int) -> bool:
    """Whether the index lags by more than so many trading days."""
    # A weekly or monthly row is dated up to a period early, and comes up to a period late.
    allowance = 2 * (TRADING_DAYS[release.manifest.frequency] - 1)
    return (days_behind(release, settings) or 0) > tolerated_days + allowance


def staleness(release: Release, settings: Settings) -> str | None:
    """That the index is too far behind, if it is, and why, if a finding says."""
    if not is_behind(release, settings, settings.notify.stale_days):
        return None
    last = release.index["date"].max()
    behind = days_behind(release, settings)
    held = held_back(release, last + pd.Timedelta(days=1))["message"]
    why = f" {held.iloc[-1]}" if len(held) else ""
    return f"The index is stale: it ends on {last:%Y-%m-%d}, {behind} trading days behind.{why}"


def export_problems(workspace: Workspace, release: Release, settings: Settings) -> list[str]:
    """Why each export lacks the release. A monitor need not be told the database's address."""
    record = workspace.exported.read()
    states = dict.fromkeys(settings.export.targets(), ExportState())
    states |= record.targets if record else {}
    number = release.manifest.release
    is_under_way = workspace.is_locked()
    return [
        state.problem or f"Release {number} has not reached {name}. The next run sends it."
        for name, state in states.items()
        if state.problem or (state.release != number and not is_under_way)
    ]


def _check_last_run(status: Status, workspace: Workspace, hung_before: dt.datetime) -> None:
    run = workspace.last_run()
    is_over = run is not None and run.state == "running" and not workspace.is_locked()
    # It may have ended between the two looks.
    run = workspace.last_run() if is_over else run
    if run is None:
        return
    status.last_run = "killed" if is_over and run.state == "running" else run.state
    status.last_run_started = run.started
    if run.state == "failed":
        status.report("run_failed", f"The last run failed: {run.error}")
    elif status.last_run == "killed":
        status.report("run_killed", "The last run failed: it was killed. Run again.")
    elif run.state == "running" and run.started < hung_before:
        message = "The present run has passed schedule.timeout. Kill it, and run again."
        status.report("run_hung", message)


def _check_schedule(status: Status, workspace: Workspace, overdue_before: dt.datetime) -> None:
    record = workspace.serve_record.read()
    status.served = workspace.is_served()
    if record is None:
        return
    if not status.served:
        status.report(
            "not_scheduled",
            "No run is scheduled: `sector-xi serve` was killed or has failed. Start it again. "
            f"If something else now starts the runs, delete {workspace.serve_record.path}.",
        )
        return
    status.next_run = record.next_run
    if record.problem:
        status.report("not_scheduled", f"No run is scheduled: {record.problem}")
    elif record.next_run and record.next_run < overdue_before and not workspace.is_locked():
        message = f"The run due at {_moment(record.next_run)} has not started. Restart `serve`."
        status.report("not_scheduled", message)


def _check_disk(status: Status, workspace: Workspace) -> None:
    if not workspace.data.is_dir():
        return
    try:
        with tempfile.TemporaryFile(dir=workspace.data, prefix=".probe") as probe:
            probe.write(bytes(1 << 16))
    except OSError as error:
        # A monitor under another account may not write here, though the runs can.
        is_owner = sys.platform != "win32" and workspace.data.stat().st_uid == os.geteuid()
        if is_owner or not isinstance(error, PermissionError):
            message = f"The next run cannot write to {workspace.data}: {error.strerror}."
            status.report("cannot_write", message)


def _check_release(status: Status, release: Release, settings: Settings) -> None:
    status.release = release.manifest.release
    status.mode = release.mode
    market = release.index[release.index["sector"] == MARKET]
    last_days = market["date"].dt.date.groupby(market["status"]).max()
    status.last_final_day = last_days.get("final")
    status.last_provisional_day = last_days.get("provisional")
    status.n_stocks, status.n_members = map(int, market[["n_stocks", "n_members"]].iloc[-1])
    if (last := market["date"].max()) > calendar.latest_possible_day():
        message = f"The index has a row for {last:%Y-%m-%d}, in the future. A run takes it out."
        status.report("future_date", message)
    status.days_behind = days_behind(release, settings)

    stale = staleness(release, settings) or ""
    held = held_back(release)
    for kind, message in zip(held["kind"], held["message"], strict=True):
        status.report(kind if kind in (HELD, *UNRESOLVED) else "withheld", message)
        stale = stale.removesuffix(f" {message}")
    if stale:
        status.report("stale", stale)
    for file in release.manifest.files:
        release.check(file)


def _moment(moment: dt.datetime) -> str:
    return f"{moment.astimezone(dt.UTC):%Y-%m-%d %H:%M} UTC"
