"""`std_resid` and `forecast`, against those of `arch` at the same parameters."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import ZeroMean
from matplotlib.figure import Figure

from benchmarks.garch_series import gjr_series
from sector_xi.errors import InputError
from sector_xi.volatility import fit_arch

IN_ARCH = {
    ("arch", 1): lambda z: arch_model(z, mean="zero", vol="ARCH", p=1),
    ("arch", 2): lambda z: arch_model(z, mean="zero", vol="ARCH", p=2),
    ("arch", 5): lambda z: arch_model(z, mean="zero", vol="ARCH", p=5),
    ("garch", 2): lambda z: arch_model(z, mean="zero"),
    ("gjr", 2): lambda z: arch_model(z, mean="zero", o=1),
    ("constant", 2): ZeroMean,
}


@pytest.fixture(scope="module")
def z():
    random = np.random.default_rng(0)
    names = ["rose", "fell", "gappy", "late", "ended"]
    columns = {name: 100 * gjr_series(random, 400, 0.1, 0.2, 0.7) for name in names}
    frame = pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=400))
    frame.iloc[-1, :2] = [2.0, -2.0]
    frame.iloc[[7, 100, 101, -4, -2], 2] = np.nan
    frame.iloc[:150, 3] = np.nan
    frame.iloc[-30:, 4] = np.nan
    return frame


@pytest.mark.parametrize("engine", ["arch", "batch"])
@pytest.mark.parametrize(("model", "order"), IN_ARCH)
def test_they_are_those_of_arch(z, model, order, engine):
    fit = fit_arch(z[::-1], order, engine, model=model)
    assert fit.std_resid.isna().equals(z.isna())
    for ticker in z:
        theirs = IN_ARCH[model, order](z[ticker].dropna()).fix(fit.params.loc[ticker].tolist())
        np.testing.assert_allclose(fit.std_resid[ticker].dropna(), theirs.std_resid, rtol=1e-8)
        for horizon in (1, 3, 21):
            expected = theirs.forecast(horizon=horizon).variance.iloc[-1]
            found = fit.forecast(horizon)
            assert found.origin[ticker] == expected.name
            pd.testing.assert_series_equal(
                found.variance.loc[ticker], expected, check_names=False, rtol=1e-8
            )


def test_a_stock_without_a_fit_has_no_forecast(z):
    fit = fit_arch(z.assign(flat=0.0, empty=np.nan), engine="batch")
    forecast = fit.forecast(2)
    assert forecast.variance.count(axis=1).tolist() == [2] * 5 + [0, 0]
    assert forecast.origin.notna().tolist() == [True] * 5 + [False] * 2
    assert fit.std_resid[["flat", "empty"]].isna().all(axis=None)
    assert fit_arch(z[:1]).forecast(2).variance.isna().all(axis=None)
    (line,) = forecast.plot("fell", Figure().subplots()).lines
    np.testing.assert_allclose(line.get_xydata().T, [[1, 2], forecast.variance.loc["fell"] ** 0.5])


@pytest.mark.parametrize("form", [pd.DataFrame.copy, np.array])
def test_a_later_change_to_the_data_changes_no_result(z, form):
    data = form(z)
    fit = fit_arch(data, engine="batch")
    before = fit.forecast().variance
    data[:] = 0.0
    assert fit.forecast().variance.equals(before)


@pytest.mark.parametrize("horizon", [0, -1, 1.5, True, "5"])
def test_a_horizon_is_a_count(z, horizon):
    with pytest.raises(InputError, match="horizon must be a whole number"):
        fit_arch(z, model="constant").forecast(horizon)
