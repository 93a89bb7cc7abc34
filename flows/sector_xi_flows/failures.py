"""However a run goes wrong, `status` knows and one message goes out."""

import datetime as dt
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sector_xi.config import Settings
from sector_xi.config.loading import salvage_notify
from sector_xi.config.operation import Notify
from sector_xi.config.secrets import scrubbed
from sector_xi.errors import SectorXiError
from sector_xi.store.workspace import Workspace
from sector_xi_flows import notifications
from sector_xi_flows.request import Request

KILLED = "It was killed before it finished."
_REPORTED = "sector_xi_reported"
_RING_AGAIN_SECONDS = 5


class _TimeIsUp(BaseException):
    """Not an `Exception`, which a library's retry loop would swallow."""


@contextmanager
def guarded_run(request: Request) -> Iterator[Settings]:
    """Hold the workspace's lock, keep the time limit, and record how the run ends."""
    workspace = Workspace(request.workspace)
    with reported(request):
        settings = request.settings()
        with workspace.locked(settings.store.lock_wait):
            last = workspace.last_run()
            with workspace.recorded_run(), time_limit(settings.schedule.timeout):
                if last and last.state == "running":
                    began = f"It had started on {last.started:%Y-%m-%d at %H:%M} UTC"
                    _announce(workspace, settings.notify, f"{KILLED} {began}, and is being redone.")
                yield settings


@contextmanager
def reported(request: Request) -> Iterator[None]:
    """Record and announce an error, once however many of these it passes through."""
    started, before = dt.datetime.now(dt.UTC), Workspace(request.workspace).last_run()
    try:
        yield
    except Exception as error:
        if not hasattr(error, _REPORTED):
            setattr(error, _REPORTED, True)
            reason = scrubbed(str(error)) or type(error).__name__
            is_repeat = request.is_retry and before is not None and before.error == reason
            report(request, reason, started, is_news=not is_repeat)
        raise


def report(request: Request, reason: str, started: dt.datetime, *, is_news: bool) -> None:
    """Record a failure for `status`, and announce it if it is news."""
    workspace = Workspace(request.workspace)
    if workspace.takes_a_run_record():
        workspace.record_failure(started, reason)
    if is_news:
        _announce(workspace, salvage_notify(request.config, request.overrides), reason)


def _announce(workspace: Workspace, notify: Notify, reason: str) -> None:
    body = f"The run in {workspace.root} failed: {reason}"
    for problem in notifications.send(notify, "sector-xi: run failed", body):
        print(problem, file=sys.stderr)


def timed_out(seconds: float) -> str:
    return (
        f"It was stopped after {seconds:g} seconds, the limit in schedule.timeout. "
        "If it was slow and not hung, raise that limit."
    )


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Interrupts even a read that never returns. Where it cannot, `serve` kills the process."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        raise _TimeIsUp

    previous = signal.signal(signal.SIGALRM, ring)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds, _RING_AGAIN_SECONDS)
    try:
        yield
    except _TimeIsUp:
        raise SectorXiError(f"The run did not finish. {timed_out(seconds)}") from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, previous)
