"""Which stored models a run reuses, and which days count as dominated by one stock."""

import numpy as np
import pandas as pd
import pytest

from sector_xi.config.method import Index, Method, Volatility
from sector_xi.index.health import dominated_days
from sector_xi.index.stages import Executor, FinalRows, compute_index
from sector_xi.market.arguments import as_spells
from sector_xi.market.grid import Grid
from sector_xi.market.universe import Universe
from sector_xi.quality.screening import Screening
from tests.support.projects import assert_same_index

METHOD = Method(
    index=Index(start="2020-09-01", window=300), volatility=Volatility(model="constant")
)


def prepared(market, returns=None, factors=None):
    returns = market.returns if returns is None else returns
    factors = market.factors if factors is None else factors
    universe = Universe(as_spells(market.sectors))
    data, _ = Screening(Grid.of(returns), universe, factors, METHOD).run()
    return data


def continued(first, second):
    earlier = compute_index(first, METHOD, Executor())
    kept = FinalRows(pd.Timestamp("2020-08-31"), earlier.index[:0], earlier.models)
    return compute_index(second, METHOD, Executor(), kept)


def test_the_window_holds_exactly_its_days(market):
    models = compute_index(prepared(market), METHOD, Executor()).models.table()
    assert set(models["n_observations"]) == {300}
    assert set(models["window_end"]) == {pd.Timestamp("2020-06-30")}


@pytest.mark.parametrize("late", ["history", "factors"])
def test_a_model_is_fitted_again_when_what_it_lacked_arrives(market, late):
    returns = market.returns.copy()
    returns.loc[:"2020-06-01", "S01"] = np.nan
    lacking = (
        {"returns": returns} if late == "history" else {"factors": market.factors[:"2020-05-29"]}
    )
    whole = prepared(market)
    found = continued(prepared(market, **lacking), whole)
    assert_same_index(found.index, compute_index(whole, METHOD, Executor()).index)


@pytest.mark.parametrize(("share", "xi2", "found"), [(0.8, 130, 1), (0.7, 900, 0), (0.8, 120, 0)])
def test_a_dominant_stock_moves_ten_sigma_and_is_most_of_its_sector(market, share, xi2, found):
    row = {"date": market.returns.index[-1], "sector": "Energy", "top_ticker": "S01"}
    index = pd.DataFrame([row | {"top_share": share, "xi2": xi2}])
    assert len(dominated_days(index, prepared(market))) == found
