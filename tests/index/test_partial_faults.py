"""Faults in a part of the stocks or factors, and those that only later days lay bare."""

import numpy as np
import pandas as pd
import pytest

from sector_xi.config.method import Index, Method
from sector_xi.errors import InputError
from sector_xi.market.arguments import as_spells
from sector_xi.market.grid import Grid
from sector_xi.market.universe import Universe
from sector_xi.quality.screening import Screening
from sector_xi.simulate import simulate_market
from tests.support.projects import Project

MONTH = "2020-06"


@pytest.fixture(scope="module")
def market():
    return simulate_market(stocks=60, sectors=6, days=480, seed=1)


def judged(market, returns=None, factors=None):
    """Where the returns are left out, and the days whose factors are."""
    returns = market.returns if returns is None else returns
    factors = market.factors if factors is None else factors
    method = Method(index=Index(mode="full-sample"))
    universe = Universe(as_spells(market.sectors))
    data, _ = Screening(Grid.of(returns), universe, factors, method).run()
    return data.returns.frame().isna(), data.dates[data.factors.isna().any(axis=1)]


@pytest.mark.parametrize("stocks", [10, 20])
def test_month_to_date_figures_in_some_stocks_are_left_out(market, stocks):
    returns, some = market.returns.copy(), market.returns.columns[:stocks]
    returns.loc[MONTH, some] = (1 + returns.loc[MONTH, some]).cumprod() - 1
    left_out, _ = judged(market, returns)
    given, kept, true = (
        np.nansum(table.loc[MONTH, some] ** 2)
        for table in (returns, returns.mask(left_out), market.returns)
    )
    assert kept < true < given / 5
    assert left_out.drop(columns=some).mean(axis=None) < 0.002
    assert left_out.drop(left_out.loc[MONTH].index).to_numpy().sum() <= stocks


def test_a_run_of_like_returns_by_chance_stays(market):
    returns = market.returns.copy()
    returns.loc[MONTH, "S03"] = 0.02 + 0.003 * (-1) ** np.arange(22)
    assert not judged(market, returns)[0].any(axis=None)


def test_a_stock_at_its_daily_limit_for_weeks_stays(market):
    returns = market.returns.copy()
    returns.loc[MONTH, "S03"] = 0.1 + np.random.default_rng(0).uniform(-4e-4, 4e-4, 22)
    assert not judged(market, returns)[0].any(axis=None)


@pytest.mark.parametrize("last", ["2020-06-09", None])
def test_shifted_columns_are_left_out_for_as_long_as_they_last(market, last):
    scales = np.random.default_rng(0).lognormal(0, 0.35, 60)
    first_prices = np.where(np.arange(60) % 2, np.linspace(40, 1, 60), 1)
    prices = first_prices * (1 + market.returns * scales / 2).cumprod()
    days = slice("2020-06-03", last)
    prices.loc[days] = np.roll(prices.loc[days], 1, axis=1)
    left_out, _ = judged(market, prices.pct_change()[1:], market.factors * 0.5)
    spoiled = left_out.index[left_out.all(axis=1)]
    assert spoiled.equals(left_out["2020-06-03" : last and "2020-06-10"].index)


def test_histories_that_are_joined_on_other_scales_lose_one_day(market):
    scales = np.random.default_rng(0).lognormal(0, 0.35, 60)
    prices = (1 + market.returns * scales).cumprod()
    prices.loc["2020-06-03":] *= np.random.default_rng(1).lognormal(0, 1, 60)
    left_out, _ = judged(market, prices.pct_change()[1:])
    assert list(left_out.index[left_out.any(axis=1)]) == [pd.Timestamp("2020-06-03")]


def test_a_day_of_returns_ten_times_too_large_is_left_out(market):
    returns = market.returns.copy()
    spreads = returns.loc[MONTH].std(axis=1)
    day = spreads.sort_values().index[len(spreads) // 2]
    returns.loc[day] *= 10
    left_out, _ = judged(market, returns)
    assert list(left_out.index[left_out.all(axis=1)]) == [day]


def late(factors):
    return factors.assign(SMB=factors["SMB"].shift().bfill(), HML=factors["HML"].shift().bfill())


def exchanged(factors):
    return factors.assign(SMB=factors["HML"], HML=factors["SMB"])


@pytest.mark.parametrize(
    ("fault", "month"),
    [(late, MONTH), (exchanged, MONTH), (late, "2019-02"), (lambda all: all.shift(-1), "2019-02")],
)
def test_a_month_of_misplaced_factors_is_left_out_even_before_it_has_a_past(market, fault, month):
    factors = market.factors.copy()
    factors.loc[month] = fault(factors).loc[month]
    assert judged(market, factors=factors)[1].equals(factors.loc[month].index)


def test_factors_that_were_always_late_stop_a_first_run(market):
    with pytest.raises(InputError, match="HML and SMB one row late"):
        judged(market, factors=late(market.factors))


@pytest.mark.without_page
def test_a_fault_that_reaches_back_to_final_days_names_the_restatement(tmp_path):
    market = simulate_market(stocks=12, sectors=2, days=400, seed=2)
    project, factors = Project(tmp_path / "project", market), market.factors.copy()
    factors.iloc[-6:, 1] = 0.001
    first = f"{factors.index[-6]:%F}"
    project.write(prices=market.prices[:-2], factors=factors[:-2])
    assert project.run().err == ""
    project.write(prices=market.prices, factors=factors)
    assert f"--restate-from {first} to mend them" in project.run().err
    project.write(factors=market.factors)
    project.run("--restate-from", first)
    assert project.findings("final_day_wrong").empty
    assert (project.index["status"] == "final").all()
