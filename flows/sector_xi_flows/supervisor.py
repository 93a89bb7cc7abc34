"""`sector-xi serve`: keep a Prefect server and the deployment's runner alive, and stop both."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from threading import Event

import httpx
import psutil
from filelock import FileLock, Timeout

from sector_xi.config import Settings
from sector_xi.errors import ConfigError, SectorXiError
from sector_xi.store.side_files import ServeRecord
from sector_xi.store.workspace import Workspace
from sector_xi_flows import notifications, tether
from sector_xi_flows.environment import configure_prefect
from sector_xi_flows.request import Request

_STARTUP_SECONDS = 240
_GRACE_SECONDS = 20

Child = subprocess.Popen[bytes]


def serve(request: Request) -> None:
    settings, workspace = request.settings(), Workspace(request.workspace)
    workspace.require_known_format()
    stop = Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())

    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(workspace.serve_lock, timeout=1))
        except Timeout:
            raise SectorXiError(f"{workspace.root} is already being served.") from None
        # Runs last, once the children have gone.
        stack.callback(_forget_schedule, workspace, stop)
        children: dict[str, Child] = {}
        address = _configured_server(settings)
        if address is None:
            address = f"http://127.0.0.1:{settings.schedule.port}/api"
            children["Prefect server"] = _start_server(stack, settings.schedule.port, address)
            _wait_until_healthy(address, children["Prefect server"], stop)
        # Being started again and again by systemd must not send a message each time.
        earlier = workspace.serve_record.read()
        failed_before = earlier.problem if earlier else ""
        if not stop.is_set():
            workspace.serve_record.write(ServeRecord(api_url=address))
            arguments = ["sector_xi_flows.deployment", json.dumps(request.parameters())]
            children["runner"] = _start(stack, arguments, {"PREFECT_API_URL": address})
        while not stop.wait(0.5):
            for name, child in children.items():
                if child.poll() is not None and not stop.is_set():
                    problem = f"The {name} stopped with exit code {child.returncode}."
                    if problem != failed_before:
                        body = f"{problem} No run is scheduled for {workspace.root}."
                        notifications.send(settings.notify, "sector-xi: serve stopped", body)
                    _stop(children["runner"])
                    workspace.serve_record.write(ServeRecord(api_url=address, problem=problem))
                    raise SectorXiError(problem)


def _forget_schedule(workspace: Workspace, stop: Event) -> None:
    """Only when told to stop. After a failure the record stays, so that `status` fails."""
    if stop.is_set():
        workspace.serve_record.path.unlink(missing_ok=True)


def _configured_server(settings: Settings) -> str | None:
    own_origins = ",".join(
        f"http://{host}:{settings.schedule.port}" for host in ("127.0.0.1", "localhost")
    )
    os.environ.setdefault("PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS", own_origins)
    configure_prefect()
    from prefect.schedules import Cron
    from prefect.settings import get_current_settings

    try:
        Cron(settings.schedule.cron, timezone=settings.schedule.timezone)
    except ValueError:
        raise ConfigError(
            f"schedule.cron: {settings.schedule.cron!r} is not a cron expression."
        ) from None
    return get_current_settings().api.url


def _start_server(stack: ExitStack, port: int, address: str) -> Child:
    if not _is_free(port):
        raise SectorXiError(
            f"Port {port} is in use. If that is a Prefect server, set "
            f"PREFECT_API_URL={address}; otherwise set schedule.port."
        )
    listening = ["--host", "127.0.0.1", "--port", str(port)]
    arguments = ["prefect", "--no-prompt", "server", "start", *listening]
    return _start(stack, arguments, {"PREFECT_API_URL": address}, quiet=True)


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        # Elsewhere this admits a port that was closed a moment ago; on Windows, one in use too.
        if sys.platform != "win32":
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def _wait_until_healthy(address: str, server: Child, stop: Event) -> None:
    deadline = time.monotonic() + _STARTUP_SECONDS
    with httpx.Client(timeout=2, trust_env=False) as client:
        while not stop.wait(0.3):
            with suppress(httpx.HTTPError):
                if client.get(f"{address}/health").is_success:
                    return
            if server.poll() is not None or time.monotonic() > deadline:
                raise SectorXiError("The Prefect server did not start; its messages are above.")


def _start(
    stack: ExitStack, module: list[str], settings: dict[str, str], quiet: bool = False
) -> Child:
    child = subprocess.Popen(
        [sys.executable, "-m", tether.__name__, *module],
        env=os.environ | settings | {tether.SUPERVISOR_VARIABLE: str(os.getpid())},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL if quiet else None,
        # Ctrl-C must reach this process alone, which stops the runner before the server.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    stack.callback(_stop, child)
    return child


def _stop(child: Child) -> None:
    if child.poll() is not None:
        return
    family = [psutil.Process(child.pid)]
    family += family[0].children(recursive=True)
    for process in reversed(family):
        with suppress(psutil.NoSuchProcess):
            process.terminate()
    for process in psutil.wait_procs(family, timeout=_GRACE_SECONDS)[1]:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    child.wait()
