"""Real windows of 2019 and 2020 on which the likelihood has more than one maximum.

`python -m benchmarks.garch agreement` compares the engines on every window of those years.
"""

import numpy as np
import pytest

from sector_xi import realized_xi
from sector_xi.factors import remove_factors
from sector_xi.volatility import arch_engine, fit_arch
from tests.support import real

pytestmark = real.needs_real_data


def window(ticker, end):
    return remove_factors(real.returns().loc[:end, [ticker]][-1000:], real.factors()).residuals


@pytest.mark.parametrize(
    ("model", "ticker", "end"),
    [
        ("arch", "BLL", "2019-04-30"),
        ("arch", "GRMN", "2019-05-31"),
        ("arch", "HUM", "2018-10-31"),
        ("garch", "NLOK", "2018-10-31"),
        ("garch", "DHR", "2020-04-30"),
        ("gjr", "PWR", "2018-10-31"),
        ("gjr", "DHR", "2020-04-30"),
        ("gjr", "ETN", "2020-04-30"),
        ("gjr", "RL", "2019-11-29"),
    ],
)
def test_same_model_on_a_hard_window(model, ticker, end):
    z = window(ticker, end)
    record, batch = (fit_arch(z, model=model, engine=engine) for engine in ("arch", "batch"))
    assert (record.engine[ticker], batch.engine[ticker]) == ("arch", "batch")
    assert record.loglik[ticker] == pytest.approx(batch.loglik[ticker], abs=1e-6)
    np.testing.assert_allclose(record.variance, batch.variance, rtol=1e-9)


def test_the_engine_is_batch_where_the_optimiser_of_arch_fails(monkeypatch):
    monkeypatch.setattr(arch_engine.ScaledSeries, "maximise", lambda *_: "it failed")
    fit = fit_arch(window("BLL", "2019-04-30"), engine="arch")
    assert (fit.status["BLL"], fit.engine["BLL"]) == ("ok", "batch")


def test_arch_keeps_its_own_fit_where_that_is_better():
    z = window("DHR", "2020-04-30")["DHR"].to_numpy()
    best = fit_arch(z, model="garch", engine="batch")
    alone = arch_engine.fit_series(z, "garch", 1)
    assert best.loglik[0] > alone.loglik + 1
    poor = np.array([np.mean(z**2), 0.0, 0.0])
    assert arch_engine.fit_series(z, "garch", 1, poor).loglik == alone.loglik
    # A proposal near the better maximum is a start, from which `arch` climbs the rest.
    # How far it gets from any one start depends on the processor's rounding.
    reached = []
    for factor in (0.9, 0.95, 1.03, 1.05):
        near = best.params.iloc[0].to_numpy() * [factor, 1, 1]
        start = arch_engine.ScaledSeries(z, "garch", 1).evaluate(near).loglik
        assert best.loglik[0] - 0.1 > start > alone.loglik
        reached.append(arch_engine.fit_series(z, "garch", 1, near).loglik)
        assert reached[-1] > start + 0.1
    assert max(reached) > best.loglik[0] - 0.01


@pytest.mark.parametrize("model", ["arch", "garch", "gjr"])
def test_levels_agree(model):
    tickers = ["BLL", "DHR", "ETN", "GRMN", "KHC", "NLOK", "XLNX"]
    record, batch = (
        realized_xi(
            real.returns().loc["2016":, tickers],
            dict.fromkeys(tickers, "Energy"),
            real.factors(),
            mode="point-in-time",
            start="2020-06-01",
            end="2020-07-31",
            model=model,
            engine=engine,
        ).index["level"]
        for engine in ("arch", "batch")
    )
    np.testing.assert_allclose(record, batch, rtol=1e-3, equal_nan=False)
