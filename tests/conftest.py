import os
import runpy
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sector_xi.index import variances
from sector_xi.report import files
from sector_xi.simulate import simulate_market
from sector_xi_flows.connection import configure_prefect
from tests.support.projects import Project
from tests.support.servers import MockServer, free_port

# Tests must reach no server of the user's, and leave nothing in their home.
OUTSIDE = ("AWS_", "FSSPEC_", "PG", "PREFECT_", "SECTOR_XI_", "TIINGO_")
for name in [name for name in os.environ if name.startswith(OUTSIDE)]:
    del os.environ[name]
for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[name]
os.environ |= {
    "AWS_ACCESS_KEY_ID": "made-up",
    "AWS_SECRET_ACCESS_KEY": "made-up-too",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    # Until a test starts its own S3 server.
    "AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}
PREFECT_HOME = tempfile.TemporaryDirectory(prefix="sector-xi-prefect-")
os.environ["PREFECT_HOME"] = PREFECT_HOME.name
configure_prefect()

STARTUP = Path(__file__).parent / "support/startup"
runpy.run_path(str(STARTUP / "sitecustomize.py"))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(STARTUP), os.getenv("PYTHONPATH")]))

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_unconfigure():
    PREFECT_HOME.cleanup()


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _no_flush_to_disk(monkeypatch):
    """Only a power cut would show the difference. Commands in processes of their own flush."""
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.fixture(autouse=True)
def _small_audit(request, monkeypatch):
    """On a few stocks, `arch`'s usual sample would take longer than all the rest of a run."""
    if not request.node.get_closest_marker("full_audit"):
        monkeypatch.setattr(variances, "_AUDITED_FITS", 2)


@pytest.fixture(autouse=True)
def _without_page(request, monkeypatch):
    marker = request.node.get_closest_marker("without_page")
    if marker and marker.kwargs.get("applies", True):
        monkeypatch.setattr(files, "render_page", lambda _: "")
        monkeypatch.setattr(files, "render_workbook", lambda _: b"")


@pytest.fixture(scope="session")
def market():
    """2019-01-02 to 2020-09-22; point-in-time values start in March 2020."""
    return simulate_market(stocks=18, sectors=3, days=450, seed=1)


@pytest.fixture
def project(tmp_path, market):
    return Project(tmp_path / "project", market)


@pytest.fixture
def server():
    with MockServer() as running:
        yield running
