import json

import pytest


@pytest.fixture
def messages(server, monkeypatch):
    """The texts that the webhook has been sent."""
    monkeypatch.setenv("SECTOR_XI_WEBHOOK", f"{server.url}/hush")
    return lambda: [json.loads(r.body)["text"] for r in server.requests if r.path == "/hush"]
