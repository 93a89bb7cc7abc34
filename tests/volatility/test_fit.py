import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.diagnostic import het_arch
from threadpoolctl import threadpool_limits

from sector_xi.errors import InputError
from sector_xi.volatility import fit_arch, recursion
from sector_xi.volatility.diagnostics import diagnose_fit
from sector_xi.volatility.fit import choose_engine
from tests.support import plain, real

ENGINES = ["arch", "batch"]


@pytest.fixture(scope="module")
def z():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: plain.arch_series(rng, 600, [0.3, 0.2]) for name in "ABC"})
    frame.loc[:40, "B"] = frame.loc[[100, 101, 598], "C"] = np.nan
    return frame


@pytest.mark.parametrize(
    ("engine", "model", "order"),
    [
        ("arch", "arch", 2),
        ("batch", "arch", 1),
        ("batch", "arch", 4),
        ("arch", "garch", 1),
        ("batch", "garch", 1),
        ("arch", "gjr", 1),
        ("batch", "gjr", 1),
        ("auto", "constant", 1),
    ],
)
def test_variance_and_likelihood_equal_a_plain_loop(z, engine, model, order):
    fit = fit_arch(z, order, engine, model=model)
    for ticker in z:
        observed = z[ticker].dropna().to_numpy()
        h = plain.variance_path(
            observed, fit.params.loc[ticker].to_numpy(), model in ("garch", "gjr")
        )
        np.testing.assert_allclose(fit.variance[ticker].dropna(), h, rtol=1e-10)
        assert fit.loglik[ticker] == pytest.approx(plain.loglik(observed, h), abs=1e-7)
    assert fit.variance.isna().equals(z.isna())


@pytest.mark.parametrize("engine", ENGINES)
def test_recovers_known_coefficients(engine):
    series = plain.arch_series(np.random.default_rng(1), 30_000, [0.3, 0.2])
    params = fit_arch(series, 2, engine).params.iloc[0]
    np.testing.assert_allclose(params, [0.5e-4, 0.3, 0.2], rtol=0.08)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_unit_does_not_matter(z, engine, unit):
    scaled, original = fit_arch(z * unit, 2, engine), fit_arch(z, 2, engine)
    np.testing.assert_allclose(scaled.variance / unit**2, original.variance, rtol=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_unfittable_series_get_a_status_and_a_reason(z, engine):
    frame = z[["A"]].assign(zero=0.0, empty=np.nan, short=z["A"][:5], wild=z["A"])
    frame.loc[3, "wild"] = np.inf
    fit = fit_arch(frame, 2, engine)
    assert fit.status.tolist() == [
        "ok",
        "no_variation",
        "too_few_observations",
        "too_few_observations",
        "not_finite",
    ]
    assert "5 observations" in fit.reason["short"]
    assert fit.variance.drop(columns="A").isna().all(axis=None)


def test_optimiser_failure_is_a_status(z, monkeypatch):
    from arch.univariate import ZeroMean

    fit = ZeroMean.fit
    monkeypatch.setattr(
        ZeroMean, "fit", lambda self, **k: fit(self, **k | {"options": {"maxiter": 1}})
    )
    monkeypatch.setattr("sector_xi.volatility.fit._fit_batch", lambda *_: None)
    result = fit_arch(z, 2, "arch")
    assert set(result.status) == {"not_converged"}
    assert "Iteration limit" in result.reason["A"]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"order": 0}, "order"),
        ({"order": 1.5}, "order"),
        ({"jobs": "all"}, "jobs"),
        ({"engine": "gpu"}, "engine"),
        ({"model": "egarch"}, "model must be one of.*gjr"),
    ],
)
def test_bad_arguments_are_named(z, arguments, named):
    with pytest.raises(InputError, match=named):
        fit_arch(z, **arguments)


def test_auto_keeps_arch_up_to_2000_fits():
    assert choose_engine("auto", "arch", 2000) == choose_engine("auto", "garch", 2000) == "arch"
    assert choose_engine("auto", "arch", 2001) == choose_engine("auto", "gjr", 2001) == "batch"


def test_blas_threads_do_not_change_a_bit(z):
    with threadpool_limits(1):
        one = fit_arch(z, 2, "arch").params
    with threadpool_limits(2):
        assert fit_arch(z, 2, "arch").params.equals(one)


@pytest.mark.long
def test_worker_processes_give_the_same_fits(z):
    alone = fit_arch(z, model="garch", jobs=1)
    np.testing.assert_allclose(fit_arch(z, model="garch", jobs=2).params, alone.params, rtol=1e-9)


@pytest.mark.parametrize("model", ["arch", "garch", "gjr"])
def test_recursion_runs_on_across_a_split_and_gaps(z, model):
    fit = fit_arch(z[:102], model=model)
    params, values = fit.params.to_numpy(), z.to_numpy().T
    state = recursion.final_state(
        values[:, :102], fit.variance.to_numpy().T, model, params.shape[1] - 1
    )
    later = recursion.continue_recursion(values[:, 102:], params, state, model)[2]
    whole = plain.variance_path(z["C"].dropna().to_numpy(), params[2], model in ("garch", "gjr"))
    np.testing.assert_allclose(later[~np.isnan(later)], whole[100:], rtol=1e-10)


def test_diagnostics_see_arch_until_it_is_modelled(z):
    series, factor = z["A"].to_numpy(), np.random.default_rng(2).normal(0, 0.01, (600, 1))
    excess = series + factor[:, 0]
    raw = diagnose_fit(excess, factor, series)
    modelled = diagnose_fit(excess, factor, series / fit_arch(series).variance[0].to_numpy() ** 0.5)
    assert raw.arch_lm_pvalue < 1e-4 < 0.05 < modelled.arch_lm_pvalue
    assert raw.r_squared == pytest.approx(np.corrcoef(excess, factor[:, 0])[0, 1] ** 2)


@real.needs_real_data
@pytest.mark.parametrize("engine", ENGINES)
def test_reference_log_likelihoods(engine):
    expected = pd.read_csv(real.REFERENCE / "paper_arch2.csv", index_col="ticker")["loglik"]
    found = fit_arch(real.paper_residuals(), 2, engine).loglik
    assert (found - expected).abs().max(skipna=False) < 1e-3


@pytest.mark.parametrize(("ticker", "days", "lags"), [("A", 600, 5), ("C", 600, 5), ("B", 60, 3)])
@pytest.mark.parametrize("factors", [0, 3])
def test_diagnostics_equal_those_that_statsmodels_reports(z, ticker, days, lags, factors):
    series = z[ticker].to_numpy()[:days]
    returns = np.random.default_rng(2).normal(0, 0.01, (days, factors))
    excess = series + returns.sum(axis=1)
    design = np.column_stack([np.ones(days), returns])
    regression = sm.OLS(excess, design, missing="drop").fit()
    test = het_arch(series[~np.isnan(series)], nlags=lags, result_object=True)
    expected = (regression.rsquared, test.lm, test.lmpval)
    assert diagnose_fit(excess, returns, series) == pytest.approx(expected, rel=1e-12, abs=1e-15)
