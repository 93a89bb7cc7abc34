"""A run from its lock to its messages. The flow and `--direct` differ only in their `Executor`.

However a run goes wrong, `status` knows and one message goes out.
"""

import datetime as dt
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sector_xi.config import Settings
from sector_xi.config.loading import salvage_notify
from sector_xi.config.secrets import scrubbed
from sector_xi.errors import SectorXiError
from sector_xi.export.stage import export_stage
from sector_xi.index.stages import Executor
from sector_xi.job.plan import Plan, resume
from sector_xi.job.stages import update_release
from sector_xi.report.analysis import Analysis
from sector_xi.report.files import PAGE, write_report
from sector_xi.report.snapshot import Snapshot
from sector_xi.store.release import MANIFEST
from sector_xi.store.workspace import Workspace
from sector_xi_flows import notifications
from sector_xi_flows.outcome import Outcome
from sector_xi_flows.request import Request
from sector_xi_flows.terminal import say

KILLED = "It was killed before it finished."
TIMED_OUT = (
    "It was stopped after {:g} seconds, the limit in schedule.timeout. "
    "If it was slow and not hung, raise that limit."
)


def run(request: Request, executor: Executor, is_retry: bool = False) -> Outcome:
    """A retry does not announce the failure of the run before it again."""
    store = request.store
    with reported(request, is_retry):
        settings = request.settings()
        with store.locked(settings.store.lock_wait):
            last = store.last_run()
            with store.recorded_run(), _time_limit(settings.schedule.timeout):
                if last and last.state == "running":
                    began = f"It had started on {last.started:%Y-%m-%d at %H:%M} UTC"
                    report_failure(request, f"{KILLED} {began}, and is being redone.", last.started)
                return _publish(request, settings, executor)


def plan_for(request: Request, settings: Settings) -> Plan:
    flags = {"accept": request.accept, "replace_inputs": request.replace_inputs}
    return resume(request.store.current(), settings, request.restate_from, **flags)


def _publish(request: Request, settings: Settings, executor: Executor) -> Outcome:
    store, plan = request.store, plan_for(request, settings)
    release = update_release(store, plan, executor)
    analysis = Analysis(Snapshot.of(release))
    is_new = plan.previous is None or plan.previous.path != release.path
    outcome = Outcome(analysis, store.reports / "latest" / PAGE, is_new, [])
    if is_new or not _has_its_report(store, analysis.snapshot):
        outcome.report = executor.stage(write_report, store, analysis, outcome.warnings.append)
    export, take_over = settings.export, request.take_over
    not_exported = executor.stage(export_stage, store, analysis, export, take_over=take_over)
    outcome.warnings += not_exported.values()
    notifications.after_success(store, settings, outcome, not_exported)
    return outcome


def _has_its_report(store: Workspace, snapshot: Snapshot) -> bool:
    """Whether `latest` and the day's folder have the same files, all younger than the release."""
    published = (snapshot.release.path / MANIFEST).stat().st_mtime
    sizes = []
    for name in (f"{snapshot.day:%Y-%m-%d}", "latest"):
        files = {path.name: path.stat() for path in (store.reports / name).glob("[!.~]*")}
        if PAGE not in files or any(file.st_mtime <= published for file in files.values()):
            return False
        sizes.append({name: file.st_size for name, file in files.items()})
    return sizes[0] == sizes[1]


@contextmanager
def reported(request: Request, is_retry: bool = False) -> Iterator[None]:
    """Record and announce an error, once however many of these it passes through."""
    started, before = dt.datetime.now(dt.UTC), request.store.last_run()
    try:
        yield
    except Exception as error:
        if not hasattr(error, "is_reported"):
            error.is_reported = True  # type: ignore[attr-defined]
            reason = scrubbed(str(error)) or type(error).__name__
            is_repeat = is_retry and before is not None and before.error == reason
            report_failure(request, reason, started, is_news=not is_repeat)
        raise


def report_failure(request: Request, reason: str, began: dt.datetime, is_news: bool = True) -> None:
    if request.store.takes_a_run_record():
        request.store.record_failure(began, reason)
    if is_news:
        notify = salvage_notify(request.config, request.overrides)
        body = f"The run in {request.workspace} failed: {reason}"
        say(*notifications.send(notify, "sector-xi: run failed", body))


class _TimeIsUp(BaseException):
    """Not an `Exception`, which a library's retry loop would swallow."""


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Interrupts even a read that never returns. Where it cannot, `serve` kills the process."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        raise _TimeIsUp

    previous = signal.signal(signal.SIGALRM, ring)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds, 5)  # Again, should the clean-up hang.
    try:
        yield
    except _TimeIsUp:
        raise SectorXiError(f"The run did not finish. {TIMED_OUT.format(seconds)}") from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, previous)
