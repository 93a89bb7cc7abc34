import numpy as np
import pytest
from arch import arch_model

from benchmarks.garch_series import KINDS, difficult_panel, gjr_series
from sector_xi.volatility import arch_engine, fit_arch
from tests.support import real

pytestmark = pytest.mark.parametrize("model", ["garch", "gjr"])


def assert_never_below_arch(z, model):
    fit = fit_arch(z, model=model, engine="batch")
    assert set(fit.engine) == {"batch"}
    for ticker in z:
        alone = arch_engine.fit_series(z[ticker].to_numpy(), model, 1)
        assert isinstance(alone, str) or fit.loglik[ticker] >= alone.loglik - 1e-4, ticker
    a1, g1, b1 = fit.params["a1"], fit.params.get("g1", 0), fit.params["b1"]
    assert (fit.params["a0"] > 0).all()
    assert min(a1.min(), (a1 + g1).min(), b1.min()) >= 0
    assert max(a1.max(), (a1 + g1 / 2 + b1).max()) <= 1 + 1e-12


@real.needs_real_data
def test_never_below_arch_on_the_reference_panel(model):
    assert_never_below_arch(real.paper_residuals().iloc[:, ::6], model)


@pytest.mark.parametrize("kind", KINDS)
def test_never_below_arch_on_difficult_series(model, kind):
    assert_never_below_arch(difficult_panel(kind, 15, seed=0), model)


def test_recovers_known_coefficients(model):
    truth = {"a0": 1e-5, "a1": 0.1, "b1": 0.8}
    if model == "gjr":
        truth = {"a0": 1e-5, "a1": 0.04, "g1": 0.12, "b1": 0.8}
    z = gjr_series(np.random.default_rng(1), 100_000, truth["a1"], truth.get("g1", 0), truth["b1"])
    found = fit_arch(z, model=model, engine="batch").params.iloc[0]
    assert found.to_dict() == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("engine", ["arch", "batch"])
def test_equals_the_arch_package_in_percent(model, engine):
    z = gjr_series(np.random.default_rng(2), 2000, 0.08, 0.1, 0.8)
    expected = arch_model(100 * z, mean="Zero", o=int(model == "gjr")).fit(disp="off").params
    expected["omega"] /= 1e4
    found = fit_arch(z, model=model, engine=engine).params.iloc[0]
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_threads_and_neighbours_do_not_change_a_bit(model):
    z = difficult_panel("gappy", 130, seed=0)
    one, four = (fit_arch(z, model=model, engine="batch", jobs=jobs) for jobs in (1, 4))
    assert one.params.equals(four.params)
    assert one.variance.equals(four.variance)
    assert fit_arch(z[[77]], model=model, engine="batch").params.equals(one.params.loc[[77]])


def test_a_variance_on_the_floor_of_arch_is_left_to_arch(model):
    """A price that stops moving lets the variance sink to where `arch` raises it."""
    z = np.r_[gjr_series(np.random.default_rng(3), 300, 0.1, 0, 0.8), np.zeros(200)]
    batch, record = (fit_arch(z, model=model, engine=engine) for engine in ("batch", "arch"))
    assert batch.engine[0] == "arch"
    assert batch.params.equals(record.params)
