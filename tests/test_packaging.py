"""The wheel, installed away from the checkout, with this environment's dependencies."""

import subprocess
import sys

import pytest

from tests.support.real import ROOT


@pytest.mark.long
def test_wheel_runs_the_demo_from_an_unrelated_folder(tmp_path):
    def python(*arguments):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    [wheel] = tmp_path.glob("*.whl")
    python("-m", "zipfile", "--extract", wheel, "site")
    # Without `site`, the editable installation is out of sight.
    paths = [str(tmp_path / "site"), *(path for path in sys.path if path.endswith("-packages"))]
    script = f"import sys; sys.path += {paths}; from sector_xi_flows.cli import main; main()"
    assert "Report:" in python("-S", "-c", script, "demo", "--direct")
    python("-S", "-c", script, "init")
    assert (tmp_path / "sector-xi.toml").read_text() == (
        ROOT / "configs/sp500-daily.toml"
    ).read_text()
