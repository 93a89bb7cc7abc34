"""The table of variance models, through settings, daily runs and stored histories."""

import shutil

import numpy as np
import pandas as pd
import pytest

from benchmarks.garch_series import gjr_series
from sector_xi import load_index, realized_xi
from sector_xi.config.method import Volatility
from sector_xi.config.variance_models import VARIANCE_MODELS, Term, VarianceModel
from sector_xi.errors import InputError
from sector_xi.simulate import simulate_market
from sector_xi.store.history import History
from sector_xi.store.workspace import Workspace
from sector_xi.volatility import fit_arch, recursion
from tests.support import plain
from tests.support.projects import Project, assert_same_index, cli
from tests.support.real import ROOT

FIXTURES = ROOT / "tests/fixtures"


@pytest.fixture(scope="module")
def small_market():
    return simulate_market(stocks=6, sectors=2, days=420, seed=7)


@pytest.mark.parametrize(
    ("model", "label", "names"),
    [
        ("arch", "ARCH(3)", "a0 a1 a2 a3"),
        ("garch", "GARCH(1,1)", "a0 a1 b1"),
        ("gjr", "GJR-GARCH(1,1,1)", "a0 a1 g1 b1"),
        ("constant", "Constant variance", "a0"),
    ],
)
def test_settings_give_the_label_and_the_columns(model, label, names):
    settings = Volatility(model=model, order=3, engine="batch")
    assert (settings.label, settings.parameter_names) == (label, names.split())


def test_an_unknown_model_is_an_error(small_market):
    with pytest.raises(InputError, match=r"volatility\.model.*'gjr'"):
        realized_xi(small_market.returns, small_market.sectors, model="egarch")
    with pytest.raises(InputError, match="not 'egarch'"):
        recursion.continue_recursion(np.ones((1, 3)), np.ones((1, 2)), np.ones((1, 1)), "egarch")


def test_one_entry_makes_a_model(monkeypatch):
    entry = VarianceModel(
        title="GARCH(1,2)",
        terms=lambda _: [
            Term("a1", lambda z, h: z * z),
            Term("b1", lambda z, h: h),
            Term("b2", lambda z, h: h, lag=2),
        ],
        arch_process=lambda _: {"vol": "GARCH", "p": 1, "q": 2},
    )
    monkeypatch.setitem(VARIANCE_MODELS, "garch12", entry)
    z = gjr_series(np.random.default_rng(5), 600, 0.15, 0, 0.7)[None]
    fit = fit_arch(z.T, model="garch12", engine="batch")
    assert (fit.engine[0], list(fit.params)) == ("arch", ["a0", "a1", "b1", "b2"])
    assert fit.params.loc[0, "b2"] > 0.1
    params, variance = fit.params.to_numpy(), fit.variance.to_numpy().T
    state = recursion.final_state(z[:, :400], variance[:, :400], "garch12", 3)
    later = recursion.continue_recursion(z[:, 400:], params, state, "garch12")
    np.testing.assert_allclose(later, variance[:, 400:], rtol=1e-10)


@pytest.mark.parametrize("mode", ["point-in-time", "full-sample"])
def test_gjr_contributions_equal_a_plain_loop(small_market, mode):
    returns = small_market.returns.copy()
    ticker = returns.columns[1]
    returns.loc[["2020-04-30", "2020-07-09"], ticker] = np.nan
    result = realized_xi(returns, small_market.sectors, model="gjr", mode=mode, end="2020-07-31")
    model = result.models.query("ticker == @ticker").iloc[-1]
    z = returns[ticker][model["window_start"] : "2020-07-31"].dropna()
    params = model[["a0", "a1", "g1", "b1"]].to_numpy(dtype=float)
    assert abs(model["g1"]) > 0.01
    expected = (z**2 / plain.variance_path(z.to_numpy(), params, garch=True))["2020-07"]
    found = result.contributions.query("ticker == @ticker and date >= '2020-07-01'")
    np.testing.assert_allclose(found["contribution"], expected, rtol=1e-9)


@pytest.mark.long
def test_gjr_daily_runs_by_arch_equal_a_batch_backfill(small_market, tmp_path):
    project = Project(tmp_path / "daily", small_market)
    options = ["--start", "2020-05-01", "--set", "volatility.model=gjr"]
    for day in ("2020-05-28", "2020-06-01", "2020-06-02", "2020-07-03"):
        project.run(*options, "--engine", "arch", "--end", day)
    project.run(*options, "--engine", "batch", "--end", day, "-w", tmp_path / "backfill")
    assert set(project.release.table("models")["engine"]) == {"arch"}
    assert_same_index(project.index, load_index(tmp_path / "backfill"))
    assert " g1 " in cli("explain", day, "Market", "--all", "-w", project.folder).out
    assert "GJR-GARCH(1,1,1)" in (project.latest / "report.html").read_text("utf-8")


def test_a_garch_store_of_format_1_goes_on_from_its_stored_state(tmp_path, monkeypatch):
    """The store was written by release 0.1.0, from the inputs of `store-v1`, up to 10 July."""
    shutil.copytree(FIXTURES / "store-v1-garch", tmp_path, dirs_exist_ok=True)
    for source in (FIXTURES / "store-v1").glob("*.*"):
        shutil.copy(source, tmp_path)
    monkeypatch.chdir(tmp_path)
    day = pd.Timestamp("2019-07-10")
    before = Workspace(".").release()
    final, models, terms = (
        load_index().query("status == 'final'"),
        History(before).models_on(day),
        History(before).contributions(day, day),
    )

    result = cli("run", "--direct", "--set", "volatility.model=garch")
    assert result.code == 0, result.err
    after = Workspace(".").release()
    assert load_index()[: len(final)].equals(final)
    stored = ["a0", "a1", "b1", "state_a1", "state_b1"]
    np.testing.assert_array_equal(History(after).models_on(day)[stored], models[stored])
    # Provisional days depend on how the factors are estimated, so follow the recursion instead.
    today = History(after).contributions(day, day)
    tomorrow = History(after).contributions("2019-07-11", "2019-07-11")
    a0, a1, b1 = models[["a0", "a1", "b1"]].to_numpy().T
    expected = a0 + a1 * today["residual"] ** 2 + b1 * today["variance"]
    np.testing.assert_allclose(tomorrow["variance"], expected, rtol=1e-12)
    np.testing.assert_allclose(today["variance"], terms["variance"], rtol=0.02)
