"""Find a Prefect server and log in to it. Prefect is imported late: it reads its settings then."""

import json
import os
import secrets
import tomllib
from pathlib import Path
from typing import cast
from urllib.request import getproxies

import httpx

from sector_xi.config.secrets import scrubbed
from sector_xi.errors import SectorXiError
from sector_xi_flows.outcome import Outcome
from sector_xi_flows.request import Request
from sector_xi_flows.terminal import say

# Prefect's own commands read it from the current folder.
LOGIN_FILE = "prefect.toml"
_HEADING = "# `sector-xi serve` writes this file when it starts, and removes it when it stops.\n"
_TEMPORARY_SERVER = (
    "Starting a temporary Prefect server to record this run, which takes about 15 seconds. "
    "Add --direct to skip it; the results are the same."
)


def configure_prefect(port: int = 4200) -> None:
    """Defaults only: whatever the user has set holds."""
    defaults = {
        "DO_NOT_TRACK": "1",
        "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",  # As from a stage's threads.
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
        # A temporary server often needs more than Prefect's 20 seconds to start.
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
        # Otherwise any web page that the user opens could call the server.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://127.0.0.1:{port},http://localhost:{port}",
    }
    # A proxy cannot reach a server on this machine. Everything else still goes through it.
    proxies = getproxies()
    exempt = proxies.pop("no", "").replace(",", " ").split()
    if proxies and "*" not in exempt:
        hosts = dict.fromkeys([*exempt, "127.0.0.1", "localhost", "::1"])
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(hosts)
        # On Windows and macOS, setting those variables hides the system's own proxies.
        defaults |= {f"{name}_proxy": proxies[name] for name in proxies.keys() & {"http", "https"}}
    for name, value in defaults.items():
        os.environ.setdefault(name, value)


def run_as_flow(request: Request, *, debug: bool) -> Outcome:
    """On the server in `PREFECT_API_URL`, else on that of `serve`, else on a temporary one."""
    configure_prefect()
    if not debug:
        # The server still gets the full log; the terminal gets one message, not tracebacks.
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    file = request.store.root / LOGIN_FILE
    if not request.store.is_served():
        remove_login(file)
    elif _is_ours(file):
        login = tomllib.loads(file.read_text())["api"]
        is_wanted = os.environ.setdefault("PREFECT_API_URL", login["url"]) == login["url"]
        if is_wanted and "auth_string" in login:
            os.environ["PREFECT_API_AUTH_STRING"] = login["auth_string"]
    from prefect.settings import get_current_settings

    from sector_xi_flows.flow import daily

    if (address := get_current_settings().api.url) is None:
        say(_TEMPORARY_SERVER)
        require_password()
    try:
        return cast("Outcome", daily(**request.parameters()))
    except (httpx.HTTPError, RuntimeError) as error:
        cause = error if isinstance(error, httpx.HTTPError) else error.__cause__
        if not isinstance(cause, httpx.HTTPError):
            raise
        advice = "Add --direct to run without Prefect."
        raise SectorXiError(f"{server_problem(cause, address)} {advice}") from error


def require_password() -> str | None:
    """Lock any server that this process starts. Returns the login, unless it is the user's own."""
    from prefect.context import refresh_global_settings_context
    from prefect.settings import get_current_settings

    own = get_current_settings().server.api.auth_string or get_current_settings().api.auth_string
    login = own.get_secret_value() if own else f"sector-xi:{secrets.token_urlsafe(24)}"
    os.environ["PREFECT_SERVER_API_AUTH_STRING"] = os.environ["PREFECT_API_AUTH_STRING"] = login
    refresh_global_settings_context()
    return None if own else login


def write_login(file: Path, address: str, login: str | None) -> None:
    """For its owner's eyes only. A file of the user's own is left as it is."""
    if not file.exists():
        file.touch(0o600, exist_ok=False)
        password = f"auth_string = {json.dumps(login)}\n" if login else ""
        file.write_text(f"{_HEADING}[api]\nurl = {json.dumps(address)}\n{password}")
    elif login:
        raise SectorXiError(
            f"{file} is your own, so it cannot take the server's password. Move it away, or set "
            "PREFECT_API_AUTH_STRING to a user:password of your choice."
        )


def remove_login(file: Path) -> None:
    """After a kill, or in a copy of the workspace, it names a server that is not ours."""
    if _is_ours(file):
        file.unlink()


def server_problem(error: Exception, address: str | None) -> str:
    """Blames the password only where the server did."""
    server = scrubbed(f"The Prefect server at {address}") if address else "The Prefect server"
    if not isinstance(error, httpx.HTTPError):
        return f"`serve` failed: {scrubbed(repr(error))}"
    if not isinstance(error, httpx.HTTPStatusError):
        advice = "Check that it is running, PREFECT_API_URL and, behind a proxy, NO_PROXY."
        return f"{server} did not answer ({type(error).__name__}). {advice}"
    if error.response.status_code in (401, 403):
        return f"{server} refused the credentials. Set PREFECT_API_AUTH_STRING or PREFECT_API_KEY."
    return f"{server} answered with status {error.response.status_code}. Check its log."


def _is_ours(file: Path) -> bool:
    return os.access(file, os.R_OK) and file.read_text(errors="replace").startswith(_HEADING)
