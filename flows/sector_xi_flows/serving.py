"""`sector-xi serve`: a Prefect server and the runner of `sector-xi/daily`, in one process.

Neither can then outlive the other. Prefect is imported late, since it reads its settings on import.
"""

import asyncio
import os
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Thread
from typing import TYPE_CHECKING
from uuid import UUID

from filelock import FileLock, Timeout

from sector_xi.errors import ConfigError, SectorXiError
from sector_xi.store.workspace import Workspace
from sector_xi_flows import connection
from sector_xi_flows.environment import configure_prefect
from sector_xi_flows.request import Request

if TYPE_CHECKING:
    from prefect.schedules import Schedule

_SHUTDOWN_SECONDS = 20


def serve(request: Request) -> None:
    """Until SIGTERM or Ctrl-C."""
    schedule, workspace = request.settings().schedule, Workspace(request.workspace)
    workspace.require_known_format()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(workspace.serve_lock, timeout=1))
        except Timeout:
            raise SectorXiError(f"{workspace.root} is already being served.") from None
        connection.remove_login(workspace)
        origins = f"http://127.0.0.1:{schedule.port},http://localhost:{schedule.port}"
        os.environ.setdefault("PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS", origins)
        configure_prefect()
        with suppress(KeyboardInterrupt):
            from prefect.schedules import Cron
            from prefect.settings import get_current_settings

            try:
                cron = Cron(schedule.cron, timezone=schedule.timezone)
            except ValueError:
                problem = f"schedule.cron: {schedule.cron!r} is not a cron expression."
                raise ConfigError(problem) from None
            if get_current_settings().api.url is None:
                stack.callback(connection.remove_login, workspace)
                stack.enter_context(_own_server(workspace, schedule.port))
            _take_runs(request, cron)
        # After a failure the record stays, so that `status` fails.
        workspace.serve_record.path.unlink(missing_ok=True)


@contextmanager
def _own_server(workspace: Workspace, port: int) -> Iterator[None]:
    import uvicorn

    address = os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError:
        raise SectorXiError(
            f"Port {port} is in use. If that is a Prefect server, set "
            f"PREFECT_API_URL={address}; otherwise set schedule.port."
        ) from None
    connection.write_login(workspace, address, connection.require_password())
    from prefect.server.api.server import create_app

    server = uvicorn.Server(uvicorn.Config(create_app(final=True), log_level="warning"))
    thread = Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    while not server.started:
        if not thread.is_alive():
            raise SectorXiError("The Prefect server did not start; its messages are above.")
        time.sleep(0.1)
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(_SHUTDOWN_SECONDS)


def _take_runs(request: Request, schedule: "Schedule") -> None:
    from prefect import get_client
    from prefect.runner import Runner
    from prefect.types.entrypoint import EntrypointType

    from sector_xi_flows.flow import daily
    from sector_xi_flows.watch import Watch

    runner, client = Runner(name="sector-xi", limit=1), get_client(sync_client=True)
    watch = Watch(client, request)
    with client, watch.telling_of_failure():
        deployment = runner.add_flow(
            daily,
            name="daily",
            schedule=schedule,
            parameters=request.parameters(),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        assert isinstance(deployment, UUID)
        client.resume_deployment(deployment)
        watch.clear_crashed_runs(deployment)
        client.create_flow_run_from_deployment(deployment, tags=["catch-up"])
        with watch.looking(deployment, every=runner.query_seconds):
            print(
                f"Serving sector-xi/daily on '{schedule.cron}' ({schedule.timezone}); catching up "
                f"now.\nTo start a run yourself, in {request.workspace}:\n\n"
                "    prefect deployment run sector-xi/daily\n",
                file=sys.stderr,
            )
            signal.signal(signal.SIGINT, runner.handle_sigterm)
            asyncio.run(runner.start())
