import doctest
import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sector_xi import load_history, load_index, moments, simulate
from sector_xi.config import Settings, load_settings
from sector_xi.index.aggregation import by_sector
from sector_xi.store.workspace import RunRecord
from sector_xi_flows.cli import main
from tests.support import real
from tests.support.projects import Project, checksums, cli, process


@real.needs_real_data
@pytest.mark.parametrize(
    "direct", [["--direct"], pytest.param([], marks=pytest.mark.long)], ids=["direct", "prefect"]
)
def test_reference_run(tmp_path, direct):
    result = process(
        *("run", "-c", real.ROOT / "configs/paper.toml", "-w", "OUT"),
        *("--prices", real.PRICES, "--factors", real.FACTORS, "--sectors", real.UNIVERSE, *direct),
    )
    assert result.code == 0, result.err
    assert (
        real.error_against_reference(
            pd.read_csv("OUT/reports/latest/index.csv", parse_dates=["date"])
        )
        < 1e-3
    )
    expected = pd.read_csv(real.REFERENCE / "paper_arch2.csv", index_col="ticker")["loglik"]
    models = pd.read_parquet("OUT/data/releases/000001/models").set_index("ticker")
    assert (models["loglik"] - expected).abs().max(skipna=False) < 1e-3
    assert set(models["engine"]) == {"arch"}
    committed = pd.read_csv(real.ROOT / "reports/paper-2008-2012/correlations.csv", index_col=0)
    np.testing.assert_allclose(
        pd.read_csv("OUT/reports/latest/correlations.csv", index_col=0), committed, atol=1e-4
    )


def test_demo_recovers_its_truth_and_says_that_it_is_simulated(tmp_path):
    result = cli("demo", "--direct")
    page = tmp_path / "sector-xi-demo/reports/latest/report.html"
    assert (result.code, str(page) in result.out) == (0, True)
    assert "Simulated data" in page.read_text()
    truth = pd.read_csv("sector-xi-demo/inputs/true_xi.csv", index_col=0, parse_dates=True)
    assert truth.shape[1] == 11
    assert by_sector(load_index("sector-xi-demo"), "xi")[truth.columns].corrwith(truth).min() > 0.9
    [example] = doctest.DocTestFinder().find(load_index)
    assert doctest.DocTestRunner().run(example) == (0, 4)
    [example] = doctest.DocTestFinder().find(load_history)
    assert doctest.DocTestRunner().run(example) == (0, 3)


def test_demo_and_init_overwrite_nothing(project):
    before = checksums(project.folder)
    assert cli("demo", "-w", project.folder).code == cli("init", project.folder).code == 2
    assert checksums(project.folder) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--prices", "absent.csv"], "absent.csv: no such file"),
        (["--factors", "absent.csv", "--sectors", "sp500"], "absent.csv: no such file"),
        (["-c", "absent.toml"], "absent.toml: No such file"),
        (
            ["--set", "volatility.ordr=3"],
            "Unknown setting volatility.ordr. Did you mean volatility.order?",
        ),
        (["--set", "volatility.order=0"], "volatility.order: Input should be greater"),
        (["--mode", "daily"], "index.mode"),
        (["--start", "2031-01-01"], "No returns from 2031-01-01"),
        (["--start", "2020-02-01", "--end", "2020-01-01"], "is after the end"),
        (["--end", "1/2/2020"], "--end must be a date"),
        (["--sectors", "other.csv"], "No ticker is in both"),
        (["--restate-from", "2020-01-01"], "needs a stored history"),
        (["--set", "notify.webhook=http://127.0.0.1/x"], "is a secret"),
        (["--factors", "none", "--set", "data.calendar=MOON"], "not an exchange code"),
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(project, tmp_path, arguments, message):
    (tmp_path / "other.csv").write_text("ticker,sector\nXYZ,Energy\n")
    result = project.attempt(*arguments)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


@pytest.mark.long
def test_a_plain_run_says_what_it_waits_for_and_bad_input_is_one_message(project, server):
    proxied = os.environ | {"HTTP_PROXY": server.url}
    result = process("run", "--start", "2031-01-01", cwd=project.folder, env=proxied)
    wait, error = result.err.splitlines()
    assert ("temporary Prefect server" in wait, "--direct" in wait) == (True, True)
    assert (result.code, "No returns from 2031" in error, server.requests) == (2, True, [])


def test_debug_shows_the_traceback(project):
    assert "Traceback" in project.attempt("--prices", "absent.csv", "--debug").err


def test_help_imports_nothing_heavy():
    script = "from sector_xi_flows.cli import main; main(['--help'])"
    log = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", script], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in log.stderr.splitlines()}
    assert "explain" in log.stdout
    assert "click" in imported
    assert not imported & {"pandas", "numba", "prefect", "numpy"}


@pytest.mark.long
def test_a_day_without_fits_starts_no_kernel_and_loads_no_plotting(project):
    project.run("--end", "2020-09-10")
    script = (
        "import sys, atexit; atexit.register(lambda: print(*sys.modules));"
        "from sector_xi_flows.cli import main; main()"
    )
    command = [sys.executable, "-c", script, *map(str, project.arguments())]
    words = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "sector_xi.report.page" in words
    assert not words & {"sector_xi.compiled", "matplotlib", "prefect"}


def test_configuration_paths_overrides_and_unknown_keys(tmp_path):
    (tmp_path / "desk").mkdir()
    path = tmp_path / "desk/a.toml"
    path.write_text(
        '[data]\nprices = "p.csv"\nsectors = "s.csv"\n[index]\nsmoothing = 5\n', "utf-8-sig"
    )
    settings = load_settings(path, ["data.returns=r.csv", "report.title=2020"])
    assert (settings.data.prices, settings.data.returns) == (None, str(tmp_path / "r.csv"))
    assert (settings.data.sectors, settings.index.smoothing) == (str(tmp_path / "desk/s.csv"), 5)
    assert settings.report.title == "2020"
    path.write_text("[index]\norder = 3\n")
    assert "Did you mean volatility.order?" in cli("run", "-c", path).err


@pytest.mark.parametrize("name", ["demo", "paper", "sp500-daily"])
def test_shipped_configurations_keep_the_default_method(name):
    method = load_settings(real.ROOT / f"configs/{name}.toml").method_fingerprint()
    of_the_paper = {"index.mode": "full-sample", "quality.fit_limit": "inf"}
    assert method == Settings().method_fingerprint() | (of_the_paper if name == "paper" else {})


@pytest.mark.without_page
def test_status_is_a_health_check(project):
    def status():
        return cli("status", "-w", project.folder, "--set", "index.end=2020-09-23")

    assert (status().code, "Nothing is published" in status().err) == (1, True)
    project.write(factors=project.market.factors[:"2020-07-31"])
    project.run()
    assert status().code == 0
    assert all(fact in status().out for fact in ("2020-07-31", "2020-09-22", "18 of 18"))
    assert "stale" in cli("status", "-w", project.folder).err
    project.attempt("--prices", "absent.csv")
    assert (status().code, "absent.csv" in status().err) == (1, True)
    killed = RunRecord(state="running", started=pd.Timestamp("2020-09-23", tz="UTC"))
    (project.workspace.data / "last_run.json").write_text(killed.model_dump_json())
    assert (status().code, "killed" in status().err) == (1, True)


def test_inspect(project, tmp_path):
    (tmp_path / "p.csv").write_text("Datum;brk.b\n13.01.2020;10,0\n14.01.2020;5,0\n")
    assert cli("inspect", "p.csv", "--csv").out == "date,ticker,return\n2020-01-14,BRK-B,-0.5\n"
    shown = cli("inspect", "p.csv").out
    assert all(fact in shown for fact in ("';'", "day first", "BRK-B,2020-01-14,drop"))
    undated = cli("inspect", project.folder / "sectors.csv").out
    assert ("Energy (6)" in undated, "NaT" in undated) == (True, False)


@pytest.mark.without_page
def test_what_programs_read_is_the_same_in_any_terminal(tmp_path, market, monkeypatch):
    def printed(*arguments):
        terminal = io.TextIOWrapper(io.BytesIO(), "ascii", newline="\r\n", write_through=True)
        monkeypatch.setattr(sys, "stdout", terminal)
        with pytest.raises(SystemExit):
            main([*map(str, arguments), "-w", str(project.folder)])
        return terminal.buffer.getvalue()

    project, names = Project(tmp_path / "bureau é", market), {"S01": "Ö1"}
    project.write(prices=market.prices.rename(columns=names), sectors=market.sectors.rename(names))
    project.run()
    for arguments in (("explain", "2020-09-22", "Energy"), ("inspect", "bureau é/sectors.csv")):
        content = printed(*arguments, "--csv")
        assert ("Ö1".encode() in content, b"\r" in content) == (True, False)
    assert json.loads(printed("status", "--json"))["workspace"] == str(project.folder)


@pytest.mark.parametrize(
    "save",
    [
        lambda y: y.to_csv("y", index=False),
        lambda y: y.to_csv("y", index=False, header=False),
        lambda y: y.to_csv("y", sep=";", decimal=","),
        lambda y: y.add_prefix("x").rename(index="row {}".format).to_csv("y"),
        lambda y: (
            y.add_prefix("x").set_axis(pd.bdate_range("2020-01-01", periods=200)).to_parquet("y")
        ),
    ],
)
def test_moments_of_any_table(save):
    y = pd.DataFrame(simulate.student_t(200, 5, 12, seed=0).y)
    save(y)
    found = json.loads(cli("moments", "y", "--json").out)
    assert (found["n"], found["p"]) == (200, 5)
    assert found["mae"]["leptokurtosis"] == pytest.approx(stats.kurtosis(y).mean() / 3)
    assert f"{found['bae']['value']:.5g}" in cli("moments", "y").out


def test_moments_of_prices_by_sector(project):
    prices, sectors = project.folder / "prices.csv", project.folder / "sectors.csv"
    assert "look like prices" in cli("moments", prices).err
    found = json.loads(cli("moments", prices, "--from-prices", "--blocks", sectors, "--json").out)
    expected = moments.bae(project.market.returns, blocks=project.market.sectors)
    assert found["bae"]["value"] == pytest.approx(expected.value)


@pytest.mark.long
def test_quick_experiments_are_seeded_and_agree_with_theory(tmp_path):
    assert (
        cli("experiments", "--quick").code == cli("experiments", "--quick", "-o", "again").code == 0
    )
    assert checksums(tmp_path / "experiments") == checksums(tmp_path / "again")
    assert len(list((tmp_path / "experiments").glob("*.png"))) == 6
    errors = (
        pd.read_csv("experiments/accuracy.csv")
        .query("law == 'gaussian'")
        .groupby("estimator")["log_mse"]
        .mean()
    )
    assert errors["ideal"] < errors["plug-in poet"]
    variance = pd.read_csv("experiments/variance.csv")
    np.testing.assert_allclose(variance["bae"] * variance["n"] * variance["p"], 10, rtol=1e-3)


def test_calibration_recovers_the_covariance_and_extends_it(market):
    from sector_xi.experiments.studies import calibrate

    calibration = calibrate(market.returns, market.factors, "a test")
    np.testing.assert_allclose(
        np.sort(np.diag(calibration.covariance(18, 0))), np.sort(market.returns.var()), rtol=0.01
    )
    assert np.linalg.eigvalsh(calibration.covariance(60, 0)).min() > 0
