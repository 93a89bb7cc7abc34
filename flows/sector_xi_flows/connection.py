"""Find a Prefect server and log in to it, and run the flow there from the command line."""

import json
import os
import secrets
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import httpx

from sector_xi.errors import SectorXiError
from sector_xi.store.workspace import Workspace
from sector_xi_flows.environment import configure_prefect
from sector_xi_flows.request import Request

if TYPE_CHECKING:
    from sector_xi_flows.pipeline import Outcome

LOGIN_FILE = "prefect.toml"
"""Prefect's own commands read it from the current folder."""
_HEADING = "# `sector-xi serve` writes this file when it starts, and removes it when it stops.\n"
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
    workspace = Workspace(request.workspace)
    if not workspace.is_served():
        remove_login(workspace)
    elif _is_ours(file := workspace.root / LOGIN_FILE):
        login = tomllib.loads(file.read_text())["api"]
        is_wanted = os.environ.setdefault("PREFECT_API_URL", login["url"]) == login["url"]
        if is_wanted and "auth_string" in login:
            os.environ["PREFECT_API_AUTH_STRING"] = login["auth_string"]
    # Prefect reads its settings on import, a profile's address among them.
    from prefect.settings import get_current_settings

    if (address := get_current_settings().api.url) is None:
        say(_TEMPORARY_SERVER)
        require_password()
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


def require_password() -> str | None:
    """Lock any server that this process starts. Returns the login, unless it is the user's own."""
    from prefect.context import refresh_global_settings_context
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    own = settings.server.api.auth_string or settings.api.auth_string
    login = own.get_secret_value() if own else f"sector-xi:{secrets.token_urlsafe(24)}"
    os.environ["PREFECT_SERVER_API_AUTH_STRING"] = os.environ["PREFECT_API_AUTH_STRING"] = login
    refresh_global_settings_context()
    return None if own else login


def write_login(workspace: Workspace, address: str, login: str | None) -> None:
    """For its owner's eyes only. A file of the user's own is left as it is."""
    file = workspace.root / LOGIN_FILE
    if not file.exists():
        file.touch(0o600, exist_ok=False)
        password = f"auth_string = {json.dumps(login)}\n" if login else ""
        file.write_text(f"{_HEADING}[api]\nurl = {json.dumps(address)}\n{password}")
    elif login:
        raise SectorXiError(
            f"{file} is your own, so it cannot take the server's password. Move it away, or set "
            "PREFECT_API_AUTH_STRING to a user:password of your choice."
        )


def remove_login(workspace: Workspace) -> None:
    """After a kill, or in a copy of the workspace, it names a server that is not ours."""
    if _is_ours(file := workspace.root / LOGIN_FILE):
        file.unlink()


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


def _is_ours(file: Path) -> bool:
    return os.access(file, os.R_OK) and file.read_text(errors="replace").startswith(_HEADING)
