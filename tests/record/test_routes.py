"""A fault is judged alike by whichever route it comes, and no level rests on it."""

import numpy as np
import pandas as pd
import pytest

from rehearsals.routes import ROUTES, Inputs, Routes, disagreement
from sector_xi.simulate import simulate_market
from tests.support.cases import some_quick

DAY = "2020-09-09"
SEPTEMBER = slice("2020-09-01", None)


def routes_of(kind, folder):
    market = simulate_market(stocks=36, sectors=3, days=450, seed=4)
    clean = Inputs(market.prices if kind == "prices" else market.returns, market.factors)
    routes = Routes(folder, clean, market.sectors, kind)
    return routes, clean


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    return routes_of("prices", tmp_path_factory.mktemp("prices"))


@pytest.fixture(scope="module")
def returns(tmp_path_factory):
    return routes_of("returns", tmp_path_factory.mktemp("returns"))


def shifted_row(values, factors):
    values.loc[DAY] = np.roll(values.loc[DAY], 1)
    return {"returns 2020-09-09", "returns 2020-09-10"}


def one_close_in_cents(values, factors):
    values.loc[DAY, "S03"] *= 100
    return {"a price 2020-09-09"}


def pence_to_pounds(values, factors):
    values.loc[DAY:, "S03"] /= 100
    return {"a price 2020-09-09"}


def absurd_last_close(values, factors):
    values.loc[DAY:, "S03"] = np.nan
    values.loc[DAY, "S03"] = 59e9
    return {"a price 2020-09-09"}


def size_and_value_zero(values, factors):
    factors.loc[SEPTEMBER, ["SMB", "HML"]] = 0.0
    return {"factors 2020-09-01"}


def factors_a_day_late(values, factors):
    factors.loc[SEPTEMBER] = factors.shift().loc[SEPTEMBER]
    return {"factors 2020-09-01"}


def assert_left_out_alike(routes, faulty, expected):
    outcomes = routes.outcomes(faulty)
    assert outcomes.keys() == ROUTES.keys()
    assert disagreement(outcomes) is None, disagreement(outcomes)
    found = {
        " ".join(text.split()[:-1]).removesuffix(" S03") for text in outcomes["realized_xi"][0]
    }
    assert found == expected
    for outcome in outcomes.values():
        assert outcome.index["level"].max() < 4
    return outcomes


@pytest.mark.parametrize(
    "fault",
    some_quick(
        [
            shifted_row,
            one_close_in_cents,
            pence_to_pounds,
            size_and_value_zero,
            absurd_last_close,
            factors_a_day_late,
        ]
    ),
)
def test_each_route_leaves_out_the_same(prices, fault):
    routes, clean = prices
    faulty = Inputs(*(table.copy() for table in clean))
    assert_left_out_alike(routes, faulty, fault(*faulty))


@pytest.mark.long
def test_month_to_date_figures_are_left_out_by_each_route(returns):
    routes, clean = returns
    values = clean.values.copy()
    values[SEPTEMBER] = (1 + values[SEPTEMBER]).cumprod() - 1
    expected = {f"returns {day:%F}" for day in values["2020-09-02":].index}
    outcomes = assert_left_out_alike(routes, Inputs(values, clean.factors), expected)
    for outcome in outcomes.values():
        assert outcome.index["date"].max() == pd.Timestamp("2020-09-01")
