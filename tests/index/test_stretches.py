"""Working a few years at a time, on the stocks alive then, changes no result."""

import numpy as np
import pandas as pd
import pytest

from sector_xi import realized_xi
from sector_xi.config.method import Index, Method
from sector_xi.findings import Lasts, lasting
from sector_xi.index.schedule import Schedule
from sector_xi.market.arguments import as_spells
from sector_xi.market.grid import Grid
from sector_xi.market.universe import OUTSIDE, Universe
from sector_xi.quality import screening
from sector_xi.quality.screening import Screening
from tests.support.turnover import faulty_market, market_caps

METHOD = Method(index=Index(window=300))


def computed():
    returns, sectors, factors = faulty_market()
    settings = {"index.window": 300}
    return realized_xi(
        returns, sectors, factors, mode="point-in-time", model="constant", settings=settings
    )


@pytest.fixture(scope="module")
def at_once():
    return computed()


@pytest.mark.long
def test_a_year_at_a_time_from_disk_equals_all_at_once(at_once, monkeypatch):
    monkeypatch.setattr(screening, "_CELLS_AT_ONCE", 1)
    monkeypatch.setattr("sector_xi.market.yearly._BYTES_IN_MEMORY", 0)
    yearly = computed()
    for name in ("index", "contributions", "models"):
        pd.testing.assert_frame_equal(
            getattr(yearly, name), getattr(at_once, name), check_exact=True
        )
    found, expected = (
        one.findings.sort_values("message", ignore_index=True) for one in (yearly, at_once)
    )
    pd.testing.assert_frame_equal(found, expected)
    planted = {"stale_price", "duplicate", "reversed_spike", "impossible_return", "standstill"}
    assert planted | {"thin_day", "low_coverage"} <= set(found["kind"])


def test_every_finding_of_the_screens_is_known_to_rest_on_the_returns():
    returns, sectors, factors = faulty_market()
    _, findings = Screening(Grid.of(returns), Universe(as_spells(sectors)), factors, METHOD).run()
    assert {finding.kind for finding in findings} <= set(lasting(Lasts.UNTIL_SCREENED))


def test_a_delisted_stock_has_no_model_row_once_its_returns_have_left_the_window(at_once):
    returns, _, _ = faulty_market()
    models = at_once.models
    last_days = returns.apply(pd.Series.last_valid_index)
    assert (models["window_start"] <= models["ticker"].map(last_days)).all()
    gone = last_days.index[last_days.between("2012", "2018")]
    last_rows = models.groupby("ticker").last().loc[gone]
    assert last_rows["n_observations"].between(1, 25).all()


def universes():
    returns, sectors, _ = faulty_market()
    spells = as_spells(sectors)
    ends = returns.apply(pd.Series.last_valid_index) + pd.Timedelta(days=1500)
    membership = spells[["ticker", "start"]].assign(end=ends.to_numpy())
    caps = market_caps().reset_index().rename(columns={"market_cap": "cap"})
    return [Universe(spells), Universe(spells, membership), Universe(spells, None, caps, 15)]


@pytest.mark.parametrize("number", range(3), ids=["undated", "membership", "largest"])
def test_each_year_has_the_members_of_the_whole_table_and_no_other_stock(number, monkeypatch):
    monkeypatch.setattr(screening, "_CELLS_AT_ONCE", 1)
    returns, _, factors = faulty_market()
    universe = universes()[number]
    data, _ = Screening(Grid.of(returns), universe, factors, METHOD).run()
    has_begun = returns.notna().cummax().to_numpy()
    codes, _ = universe.sector_codes(returns.index, returns.columns, has_begun)
    np.testing.assert_array_equal(data.member_counts[:, -1], (codes != OUTSIDE).sum(axis=1))
    np.testing.assert_array_equal(data.member_counts[:, 1], (codes == 1).sum(axis=1))
    whole = pd.DataFrame(codes, returns.index, returns.columns)
    for year in Schedule(data, METHOD):
        dates = year.data.dates
        served = dates[year.periods[0].days.start :]
        counts = (whole.loc[served] != OUTSIDE).any() & returns.loc[dates].notna().any()
        assert list(year.data.tickers) == list(returns.columns[counts])
        np.testing.assert_array_equal(year.data.sector_codes.T, whole.loc[dates, counts])


def test_years_in_which_every_member_is_long_gone_have_no_rows():
    returns, sectors, factors = faulty_market()
    returns = returns.copy()
    returns.loc["2013":"2017"] = np.nan
    settings = {"index.window": 300}
    result = realized_xi(
        returns, sectors, factors, mode="point-in-time", model="constant", settings=settings
    )
    assert set(result.index["date"].dt.year) == {2011, 2012, 2019, 2020}
