"""Prefect's settings for this project. They must be in place before Prefect is imported."""

import os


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
