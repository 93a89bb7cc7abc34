"""Run the flow from the command line, on whichever Prefect server is at hand."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

import httpx

from sector_xi.errors import SectorXiError
from sector_xi.store.workspace import Workspace
from sector_xi_flows.environment import configure_prefect
from sector_xi_flows.request import Request

if TYPE_CHECKING:
    from sector_xi_flows.pipeline import Outcome

_TEMPORARY_SERVER = (
    "Starting a temporary Prefect server to record this run, which takes about 15 seconds. "
    "Add --direct to skip it; the results are the same."
)


def run_as_flow(request: Request, say: Callable[[str], None], *, debug: bool) -> "Outcome":
    """On the server in `PREFECT_API_URL`, else on that of `serve`, else on a temporary one."""
    configure_prefect()
    if not debug:
        # The server still gets the full log; the terminal gets one message, not tracebacks.
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    if not os.environ.get("PREFECT_API_URL"):
        _use_server_of_serve(Workspace(request.workspace), say)
    # Prefect reads its settings on import, a profile's address among them.
    from prefect.settings import get_current_settings

    address = get_current_settings().api.url
    if address is None:
        say(_TEMPORARY_SERVER)
    from sector_xi_flows.flow import daily

    try:
        outcome: Outcome = daily(**request.parameters())  # type: ignore[call-overload]
    except (httpx.HTTPError, RuntimeError) as error:
        cause = error if isinstance(error, httpx.HTTPError) else error.__cause__
        if not isinstance(cause, httpx.HTTPError):
            raise
        advice = "Add --direct to run without Prefect."
        raise SectorXiError(f"{server_problem(cause, address)} {advice}") from error
    return outcome


def server_problem(error: httpx.HTTPError, address: str | None) -> str:
    """Blames the password only where the server did."""
    server = "The Prefect server"
    if address:
        server += f" at {httpx.URL(address).copy_with(userinfo=b'')}"
    if not isinstance(error, httpx.HTTPStatusError):
        return (
            f"{server} did not answer ({type(error).__name__}). Check that it is running, "
            "PREFECT_API_URL and, behind a proxy, NO_PROXY."
        )
    if error.response.status_code in (401, 403):
        return f"{server} refused the credentials. Set PREFECT_API_AUTH_STRING or PREFECT_API_KEY."
    return f"{server} answered with status {error.response.status_code}. Check its log."


def _use_server_of_serve(workspace: Workspace, say: Callable[[str], None]) -> None:
    record = workspace.serve_record.read()
    if record is None or not workspace.is_served():
        return
    user, _, password = os.environ.get("PREFECT_API_AUTH_STRING", "").partition(":")
    try:
        auth = (user, password) if user else None
        httpx.get(f"{record.api_url}/admin/version", auth=auth, timeout=10).raise_for_status()
    except httpx.HTTPError as error:
        say(f"Not using the server of `serve`. {server_problem(error, record.api_url)}")
    else:
        os.environ["PREFECT_API_URL"] = record.api_url
