"""Prefect's settings for this project. They must be in place before Prefect is imported."""

import os
from urllib.request import getproxies

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def configure_prefect() -> None:
    """Defaults only: whatever the user has set holds."""
    defaults = {
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
        # A temporary server often needs more than Prefect's 20 seconds to start.
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
        # Otherwise any web page that the user opens could call the server.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": "http://127.0.0.1",
    }
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
    _keep_loopback_off_the_proxy()


def _keep_loopback_off_the_proxy() -> None:
    """A proxy cannot reach a server on this machine. Everything else still goes through it."""
    proxies = getproxies()
    exempt = [host.strip() for host in proxies.pop("no", "").split(",") if host.strip()]
    if not proxies or "*" in exempt:
        return
    # On Windows and macOS, setting any of these variables hides the system's own proxies.
    for scheme in proxies.keys() & {"http", "https"}:
        os.environ.setdefault(f"{scheme}_proxy", proxies[scheme])
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(dict.fromkeys([*exempt, *_LOOPBACK]))
