"""`arch` refits a sample of a run's batch fits: it mends a slight shortfall, and stops a fault."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.garch_series import gjr_series
from sector_xi import realized_xi
from sector_xi.errors import SectorXiError
from sector_xi.simulate import simulate_market
from sector_xi.volatility import fit as fitting
from sector_xi.volatility import fit_arch
from sector_xi.volatility.arch_engine import better_fit
from tests.support import plain

MARKET = simulate_market(stocks=6, sectors=2, days=800, seed=0)


def loglik_at(series, params, model="arch"):
    return plain.loglik(series, plain.variance_path(series, params, garch=model != "arch"))


@pytest.mark.parametrize("model", ["arch", "garch", "gjr"])
def test_what_the_audit_makes_of_a_fit(model):
    series = gjr_series(np.random.default_rng(0), 600, 0.15, 0.1, 0.6)
    fit = fit_arch(series, model=model, engine="batch")
    best = fit.params.to_numpy()[0]

    def audit(params, error=0.0):
        claimed = loglik_at(series, params, model) + error
        return better_fit(series, params, claimed, model, 2, "S1")

    assert audit(best) is None
    assert audit(best * 0.99).loglik == pytest.approx(fit.loglik[0], abs=1e-4)
    for params, error in ((best * 0.7, 0), (best, 0.01), (best, -0.01), (best * 0.99, 0.01)):
        with pytest.raises(SectorXiError, match=r"disagree on S1.*--engine arch"):
            audit(params, error)


@pytest.fixture
def falls_short(monkeypatch):
    """The batch engine stops a little below every maximum."""
    search = fitting._fit_batch

    def fit(series, rows, out, *rest):
        search(series, rows, out, *rest)
        out.params[:, 0] *= 1.03
        for row in rows:
            out.variance[row] = plain.variance_path(series[row], out.params[row])
            out.loglik[row] = plain.loglik(series[row], out.variance[row])

    monkeypatch.setattr(fitting, "_fit_batch", fit)


def run(**options):
    return realized_xi(MARKET.returns, MARKET.sectors, MARKET.factors, **options)


@pytest.mark.full_audit
@pytest.mark.usefixtures("falls_short")
def test_a_run_takes_the_better_maxima():
    audited = run(engine="batch")
    expected = run(engine="arch")
    pd.testing.assert_frame_equal(audited.models, expected.models)
    pd.testing.assert_frame_equal(audited.index, expected.index)


@pytest.mark.full_audit
@pytest.mark.usefixtures("falls_short")
def test_a_month_gets_the_same_models_whichever_run_fits_it():
    def models(start, end):
        table = run(engine="batch", mode="point-in-time", start=start, end=end).models
        untested = table.drop(columns=["r_squared", "arch_lm", "arch_lm_pvalue"])
        return untested.set_index(["month", "ticker"])

    whole = models("2020-10-01", "2021-09-30")
    taken = whole.index[whole["engine"] == "arch"].get_level_values("month")
    assert taken.strftime("%Y-%m").tolist() == ["2021-01", "2021-07"]
    for part in (models("2021-07-01", "2021-07-30"), models("2020-12-01", "2021-03-31")):
        pd.testing.assert_frame_equal(part, whole.loc[part.index], check_exact=True)
