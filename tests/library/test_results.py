"""Results print briefly, summarise and draw themselves, and survive pickling."""

import inspect
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

from sector_xi import moments, portfolios, realized_xi, simulate, themes
from sector_xi.factors import remove_factors
from sector_xi.results import Result, Summary
from sector_xi.volatility import fit_arch
from tools.site import public_names

MARKET = simulate.simulate_market(stocks=6, sectors=2, days=120, seed=0)
Y = MARKET.returns
RESULTS = {
    "RealizedXi": lambda: realized_xi(Y, MARKET.sectors, model="constant"),
    "FactorFit": lambda: remove_factors(Y, MARKET.factors),
    "VolatilityFit": lambda: fit_arch(Y, engine="batch"),
    "VolatilityForecast": lambda: fit_arch(Y, engine="batch").forecast(5),
    "EllipticityTest": lambda: moments.ellipticity_test(Y),
    "MomentEstimate": lambda: moments.mae(Y),
    "EllipticalSample": lambda: simulate.student_t(50, np.eye(3), 8),
    "Market": lambda: MARKET,
    "Themes": lambda: themes.find_themes(with_a_theme()),
    "RiskParts": lambda: portfolios.explain_risk(with_a_long_history(), {"S1": 2, "S2": -1}),
}
NOT_RESULTS = {"Settings", "History"}


def with_a_long_history():
    market = simulate.simulate_market(stocks=6, sectors=2, days=500, seed=0)
    return realized_xi(market.returns, market.sectors, market.factors, model="constant")


def with_a_theme():
    market = simulate.simulate_market(stocks=40, sectors=2, days=120, seed=0)
    theme = np.outer(np.random.default_rng(0).normal(0, 0.02, 120), np.resize([1, -1], 40))
    return realized_xi(
        market.returns + theme, market.sectors, market.factors, model="constant"
    ).contributions


def returned_classes(function):
    """The project's own classes that a function returns, and that their public methods do."""
    returned = inspect.signature(function).return_annotation
    if isinstance(returned, str):
        returned = inspect.unwrap(function).__globals__.get(returned)
    if not inspect.isclass(returned) or not returned.__module__.startswith("sector_xi"):
        return
    if returned.__name__ in NOT_RESULTS or returned is Summary:
        return
    yield returned
    for name, method in inspect.getmembers(returned, inspect.isfunction):
        if not name.startswith("_"):
            yield from returned_classes(method)


def test_whatever_a_public_function_returns_is_a_result_that_is_tried_here():
    functions = filter(inspect.isfunction, public_names().values())
    found = {returned for function in functions for returned in returned_classes(function)}
    assert all(issubclass(returned, Result) for returned in found)
    assert {returned.__name__ for returned in found} == set(RESULTS)


def test_the_plot_of_the_test_shows_both_leptokurtoses():
    test = moments.ellipticity_test(Y)
    bars = test.plot(Figure().subplots()).patches
    assert [bar.get_width() for bar in bars] == [test.shared.leptokurtosis, test.mae.leptokurtosis]


@pytest.mark.parametrize("name", RESULTS)
def test_repr_summary_plot_and_pickle(name):
    result = RESULTS[name]()
    assert name in repr(result)
    assert len(name) + 10 < len(repr(result)) < 200
    assert "<table" in result._repr_html_()
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())
    assert result.plot(ax=Figure().subplots()).has_data()


def test_the_summary_and_the_plot_show_the_index_and_keep_names_as_text():
    sectors = MARKET.sectors.replace("Energy", "<b>Oil</b>")
    result = realized_xi(Y, sectors, model="constant")
    oil = result.index.query("sector == '<b>Oil</b>'")
    assert result.summary().table["highest"]["<b>Oil</b>"] == oil["level"].max()
    assert "<b>Oil" not in result._repr_html_()
    line = result.plot("xi", Figure().subplots()).lines[0]
    np.testing.assert_array_equal(line.get_ydata(), oil["xi"])
