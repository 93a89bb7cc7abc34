"""The forms of input that `fit_arch` takes, and how its result shows itself."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from arch import arch_model
from arch.univariate import Normal
from matplotlib.figure import Figure
from scipy import stats

from sector_xi.errors import InputError
from sector_xi.volatility import fit_arch
from tests.support import plain


@pytest.fixture(scope="module")
def z():
    rng = np.random.default_rng(0)
    columns = {name: plain.arch_series(rng, 200, [0.3, 0.2]) for name in "ABCDEFG"}
    frame = pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=200, name="date"))
    frame.iloc[50, 1] = np.nan
    return frame


@pytest.fixture(scope="module")
def fit(z):
    return fit_arch(z.assign(FLAT=0.0), engine="batch")


FORMS = {
    "newest first": lambda z: z[::-1],
    "ISO text": lambda z: z.set_axis(z.index.strftime("%F"))[::-1],
    "datetime.date": lambda z: z.set_axis(z.index.date)[::-1],
    "a column of dates": lambda z: z[::-1].reset_index(),
    "nullable": lambda z: z.astype("Float64"),
    "objects": lambda z: z.astype(object),
    "Arrow": lambda z: pa.table(z[::-1].reset_index()),
    "polars": lambda z: pytest.importorskip("polars").from_pandas(z[::-1].reset_index()),
    "array": lambda z: z.to_numpy(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_fit(z, fit, form):
    found = fit_arch(FORMS[form](z), engine="batch")
    np.testing.assert_array_equal(found.variance, fit.variance[z.columns])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda z: z.assign(name="text"), "'name' is not numeric"),
        (lambda z: z.set_axis(z.index.strftime("%d/%m/%Y")), "text such as 2020-01-31"),
        (lambda z: "prices.csv", "must be a table"),
    ],
)
def test_what_cannot_be_read_is_refused(z, change, message):
    with pytest.raises(InputError, match=message):
        fit_arch(change(z))


def test_repr_and_summary(fit):
    assert repr(fit) == "<VolatilityFit: ARCH(2), 7 of 8 stocks fitted, 200 dates>"
    summary = fit.summary()
    assert summary.facts["no_variation"] == "FLAT"
    assert summary.table.loc["a1", "50%"] == np.nanmedian(fit.params["a1"])
    assert "7 fitted of 8" in fit._repr_html_()
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
    assert len(str(inspect.signature(fit_arch))) < 250


def test_summary_of_one_stock_and_of_none(z, fit):
    assert fit_arch(z["A"], engine="batch").summary().table["A"].equals(fit.params.loc["A"])
    assert "too_few_observations" in str(fit_arch(z[:5]).summary())


def test_the_summary_of_many_stocks_says_whose_standard_errors_it_has():
    z = np.random.default_rng(0).standard_normal((50, 300))
    summary = fit_arch(z, model="constant").summary()
    assert summary.facts["Standard errors"] == "of 100 evenly spaced stocks"
    expected = np.median(stats.sem(z[:, ::3] ** 2, ddof=0))
    assert summary.table.loc["a0", "median std err"] == pytest.approx(expected)


def test_plot_draws_the_volatility(fit):
    volatility = fit.variance**0.5
    (median,) = fit.plot(ax=Figure().subplots()).lines
    np.testing.assert_allclose(median.get_ydata(), volatility.median(axis=1))
    (line,) = fit.plot("B", Figure().subplots()).lines
    np.testing.assert_allclose(line.get_ydata(), volatility["B"])
    with pytest.raises(InputError, match="no fit to draw for FLAT, XYZ"):
        fit.plot(["A", "FLAT", "XYZ"])


@pytest.mark.parametrize(("model", "options"), [("arch", {"vol": "ARCH", "p": 2}), ("garch", {})])
def test_standard_errors_are_those_of_arch(model, options):
    process = arch_model(None, mean="zero", **options)
    process.distribution = Normal(seed=0)
    z = process.simulate([0.3, 0.2, 0.4], 3000)["data"]
    own = arch_model(z, mean="zero", **options).fit(disp="off")
    fit = fit_arch(z / 100, model=model, engine="batch")
    np.testing.assert_allclose(fit.std_err.iloc[0], own.std_err * [1e-4, 1, 1], rtol=0.02)
    np.testing.assert_allclose(fit.summary().table["std err"], fit.std_err.iloc[0])
