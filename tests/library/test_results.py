"""Results print briefly, summarise and draw themselves, and survive pickling."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

from sector_xi import moments, realized_xi, simulate
from sector_xi.factors import remove_factors
from sector_xi.volatility import fit_arch

MARKET = simulate.simulate_market(stocks=6, sectors=2, days=120, seed=0)
Y = MARKET.returns
RESULTS = {
    "RealizedXi": lambda: realized_xi(Y, MARKET.sectors, model="constant"),
    "FactorFit": lambda: remove_factors(Y, MARKET.factors),
    "VolatilityFit": lambda: fit_arch(Y, engine="batch"),
    "MomentEstimate": lambda: moments.mae(Y),
    "EllipticalSample": lambda: simulate.student_t(50, np.eye(3), 8),
    "Market": lambda: MARKET,
}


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
