"""Repeated prices, thin sectors and wrong prices, on the tables of `realized_xi`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sector_xi import load_index, realized_xi
from sector_xi.config.method import Method
from sector_xi.market.arguments import as_spells
from sector_xi.market.grid import Grid
from sector_xi.market.universe import Universe
from sector_xi.quality.screening import Screening
from sector_xi.simulate import simulate_market
from tests.support import real
from tests.support.projects import assert_same_index, cli

pytestmark = pytest.mark.without_page

WITHHOLDING = {"standstill", "low_coverage", "sector_withheld", "sector_empty"}
PADDED = Path(__file__).parents[1] / "fixtures/cases/padded-holiday"


def screened(returns, sectors):
    data, findings = Screening(Grid.of(returns), Universe(as_spells(sectors)), None, Method()).run()
    return data, [finding for finding in findings if finding.kind in WITHHOLDING]


@pytest.fixture(scope="module")
def wide():
    return simulate_market(stocks=100, sectors=5, days=400, seed=3)


def test_padded_holidays_give_what_the_unpadded_file_gives():
    indexes = []
    for name in ("prices", "same_unpadded"):
        options = ["--prices", PADDED / f"{name}.csv", "--sectors", PADDED / "sectors.csv"]
        options += ["--factors", "none", "--mode", "full-sample", "--set", "data.calendar=XETR"]
        result = cli("run", "--direct", "-w", name, *options)
        assert ("repeat the price" in result.err) == (name == "prices")
        indexes.append(pd.read_csv(f"{name}/reports/latest/index.csv"))
    assert_same_index(*indexes)
    holiday = indexes[0].query("date == '2021-05-03'").set_index("sector")
    assert np.isnan(holiday["level"]["Energy"])
    assert holiday["level"]["Market"] == pytest.approx(1.044, abs=1e-3)


def market_levels(case):
    files = Path(__file__).parents[1] / "fixtures/cases" / case
    options = ["--prices", files / "prices.csv", "--sectors", files / "sectors.csv"]
    options += ["--factors", "none", "--set", "data.calendar=XSHG"]
    result = cli("run", "--direct", *options, "--set", "index.min_observations=60")
    return load_index().query("sector == 'Market'").set_index("date"), result.err


def test_a_quiet_day_with_coarse_ticks_is_no_standstill():
    market, said = market_levels("quiet-day-with-coarse-ticks")
    assert (len(market), set(market["n_stocks"]), "repeat" in said) == (40, {60}, False)
    assert market["level"]["2024-05-21"] == pytest.approx(0.10, abs=0.02)


def test_days_with_suspensions_go_out_once_complete_days_follow():
    market, said = market_levels("suspensions-in-a-crash")
    crash = market.loc["2024-05-21":"2024-05-23"]
    assert (len(market), set(crash["n_stocks"])) == (40, {25})
    assert crash["level"].tolist() == pytest.approx([4.954, 3.517, 3.630], abs=1e-3)
    assert "published on the stocks that traded" in said


@pytest.mark.parametrize(("stuck", "lost"), [(4, False), (8, True)])
def test_a_block_of_zeros_across_sectors(wide, stuck, lost):
    returns, columns = wide.returns.copy(), np.arange(stuck) * 12
    returns.iloc[300, columns] = 0.0
    data, _ = screened(returns, wide.sectors)
    expected = np.zeros(returns.shape, bool)
    expected[300:302, columns] = lost
    np.testing.assert_array_equal(data.returns.frame().isna(), expected)


def test_liquid_stocks_that_stand_still_among_thin_ones(wide):
    returns, rng = wide.returns.copy(), np.random.default_rng(0)
    returns.iloc[:, 1::2] = returns.iloc[:, 1::2].mask(rng.random((400, 50)) < 0.35, 0.0)
    returns.iloc[300, ::10] = 0.0
    [finding] = screened(returns, wide.sectors)[1]
    assert (finding.kind, finding.date, finding.value) == ("standstill", returns.index[300], 10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("unchanged", "unpriced"), [(0.05, 0), (0.3, 0), (0.45, 0), (0.2, 0.04)])
def test_nothing_is_withheld_on_a_thinly_traded_market(unchanged, unpriced, seed):
    market, rng = simulate_market(60, 8, 1200, seed=seed), np.random.default_rng(seed)
    # Stocks differ in how often they trade, and some days are quiet for all of them.
    chance = unchanged * rng.uniform(0.5, 1.5, 60) * rng.uniform(0.7, 1.3, (1200, 1))
    returns = market.returns.mask(rng.random(chance.shape) < chance, 0.0)
    no_price = pd.DataFrame(rng.random(chance.shape) < unpriced)
    returns = returns.mask((no_price | no_price.shift(fill_value=False)).to_numpy())
    first_published = returns.index[290]
    assert [f for f in screened(returns, market.sectors)[1] if f.date >= first_published] == []


@real.needs_real_data
def test_nothing_is_withheld_on_the_real_panel():
    assert screened(real.returns(), real.sectors())[1] == []


@pytest.mark.parametrize(("missing", "withheld"), [(5, False), (6, True)])
def test_a_sector_needs_three_quarters_of_its_stocks(wide, missing, withheld):
    returns = wide.returns[:301].copy()
    returns.iloc[300, :missing] = np.nan
    data, _ = screened(returns, wide.sectors)
    assert data.withheld.sum() == data.withheld[300, data.sectors.index("Energy")] == withheld
    assert data.publishable.all()


def test_the_market_needs_two_thirds_of_its_stocks(wide):
    returns = wide.returns[:302].copy()
    returns.iloc[300, :20] = returns.iloc[301, :40] = np.nan
    data, _ = screened(returns, wide.sectors)
    assert list(np.flatnonzero(data.withheld[:, -1])) == [301]


@pytest.mark.parametrize(("missing", "withheld"), [(13, False), (14, True)])
def test_a_thin_sector_needs_a_third_of_its_stocks_once_complete_days_follow(
    wide, missing, withheld
):
    returns = wide.returns.copy()
    returns.iloc[300, :missing] = np.nan
    data, _ = screened(returns, wide.sectors)
    assert data.withheld.sum() == withheld


def test_stocks_count_as_delisted_after_ten_days_and_an_empty_sector_stays_visible(wide):
    returns = wide.returns.copy()
    returns.iloc[300:, :30] = np.nan
    data, findings = Screening(
        Grid.of(returns), Universe(as_spells(wide.sectors)), None, Method()
    ).run()
    assert list(np.flatnonzero(data.withheld.any(axis=1))) == list(range(300, 310))
    by_kind = {
        kind: [f for f in findings if f.kind == kind]
        for kind in ("stocks_given_up", "sector_empty")
    }
    assert [f.date for f in by_kind["stocks_given_up"]] == [returns.index[310]] * 2
    [empty] = by_kind["sector_empty"]
    assert (empty.date, empty.end, "Energy" in empty.message) == (*returns.index[[310, -1]], True)


def other_sectors_move(returns, sectors, factors, day, ticker, times, clean, **options):
    spoiled = returns.copy()
    spoiled.loc[day, ticker] = times * (1 + spoiled.loc[day, ticker]) - 1
    found = last_levels(spoiled, sectors, factors, **options)
    return (found / clean - 1).drop(["Market", sectors[ticker]]).abs().max()


def last_levels(returns, sectors, factors, **options):
    options |= {"mode": "point-in-time", "start": returns.index[-1], "model": "constant"}
    return realized_xi(returns, sectors, factors, **options).index.set_index("sector")["level"]


@real.needs_real_data
@pytest.mark.parametrize("day", ["2017-07-14", "2020-09-02"])
@pytest.mark.long
def test_one_wrong_price_moves_no_other_sector_of_the_real_panel(day):
    returns, sectors = real.returns()[:day][-1100:], real.sectors().set_index("ticker")["sector"]
    factors = real.factors()[: pd.Timestamp(day) - pd.DateOffset(weeks=6)]
    clean = last_levels(returns, sectors, factors)
    for ticker, times in (("KO", 10), ("JPM", 0.5), ("AAPL", 100)):
        assert other_sectors_move(returns, sectors, factors, day, ticker, times, clean) < 0.06


def test_one_wrong_price_does_not_move_principal_components(wide):
    day, clean = wide.returns.index[-1], last_levels(wide.returns, wide.sectors, "pca")
    assert other_sectors_move(wide.returns, wide.sectors, "pca", day, "S001", 10, clean) < 0.06


@pytest.mark.parametrize("fault", [[-0.5, 0.01, 0.01], [0.0, 0.0, 0.0]], ids=["split", "stale"])
def test_a_faulty_proxy_gives_the_estimate_of_the_panel_alone(wide, fault):
    proxies = wide.factors.drop(columns="RF") @ np.array([[1, 1, 1], [0, 1, 0], [0, 0, 1.0]])
    proxies.iloc[-1] = fault
    arguments = wide.returns, wide.sectors, wide.factors[:-20]
    pd.testing.assert_series_equal(
        last_levels(*arguments, proxies=proxies), last_levels(*arguments)
    )
