"""A market in which stocks come and go: only those alive are worked on, with the same results."""

import numpy as np
import pandas as pd
import pytest

from sector_xi.config.method import Factors, Index, Method, Volatility
from sector_xi.factors.provisional import ridge_estimates
from sector_xi.index.models import remove_factors_stage
from sector_xi.index.schedule import Schedule
from sector_xi.market.arguments import as_spells
from sector_xi.market.grid import Grid
from sector_xi.market.universe import EXPECTED_FOR, Universe
from sector_xi.quality.coverage import _expected
from sector_xi.quality.screening import Screening
from sector_xi.simulate import simulate_market

METHOD = Method(
    index=Index(window=300), volatility=Volatility(model="constant"), factors=Factors(components=2)
)


def years_with_turnover(use_components=False):
    market = simulate_market(stocks=40, sectors=2, days=1000)
    age = np.arange(1000)[:, None] - 35 * (np.arange(40) - 14)
    returns = market.returns.where((age >= 0) & (age < 550))
    returns.iloc[::2, 15] *= 0
    factors = "pca" if use_components else market.factors
    data, _ = Screening(
        Grid.of(returns), Universe(as_spells(market.sectors)), factors, METHOD
    ).run()
    return returns, list(Schedule(data, METHOD))


def test_each_model_counts_the_returns_in_its_own_window():
    returns, years = years_with_turnover()
    models = pd.concat(remove_factors_stage(year) for year in years)
    assert set(models["status"]) == {"pending", "too_few_observations", "mostly_zero"}
    for model in models.itertuples():
        window = returns.loc[model.window_start : model.window_end, model.ticker]
        assert model.n_observations == window.count()
        if (window == 0).sum() > window.count() / 2:
            share = (window == 0).sum() / window.count()
            assert model.reason == f"{share:.0%} of its returns in the window are zero"
        elif window.count() < 250:
            assert model.reason.startswith(f"{window.count()} usable returns")
        else:
            assert model.status == "pending"


@pytest.mark.parametrize("stocks", [30, 60, 200])
@pytest.mark.parametrize("lacking", [0, 1, 12, 29])
@pytest.mark.parametrize("unlikely", [0, 5])
def test_ridge_without_some_stocks_equals_augmented_least_squares(stocks, lacking, unlikely):
    rng = np.random.default_rng(stocks + lacking)
    targets = rng.normal(size=(60, 3))
    x = targets @ rng.normal(size=(3, stocks)) + 0.3 * rng.normal(size=(60, stocks))
    observed = rng.permutation(stocks) >= lacking
    design = np.vstack([x[:, observed], np.sqrt(30) * np.eye(observed.sum())])
    expected = np.linalg.lstsq(design, np.vstack([targets, np.zeros((observed.sum(), 3))]))[0]
    # A day on which one stock alone moves, by 1, shows that stock's weights.
    days = np.where(observed, np.eye(stocks)[observed], np.nan)
    found = ridge_estimates(x, targets, 30, days, np.arange(stocks) >= unlikely)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("stocks", [30, 200])
def test_a_days_ridge_estimate_does_not_depend_on_the_days_beside_it(stocks):
    rng = np.random.default_rng(stocks)
    x, targets, days = (rng.normal(size=size) for size in ((60, stocks), (60, 3), (40, stocks)))
    days[np.triu_indices(40, stocks - 35, stocks)] = np.nan
    days[7] = np.nan
    likely = np.arange(stocks) >= 3
    together = ridge_estimates(x, targets, 30, days, likely)
    alone = [ridge_estimates(x, targets, 30, day[None], likely)[0] for day in days]
    np.testing.assert_array_equal(together, alone)
    assert np.isnan(together[7]).all()
    assert np.isfinite(together[8:]).all()


@pytest.mark.parametrize("days", [2, 7, 120])
def test_a_stock_is_expected_for_some_traded_days_after_its_last_return(days):
    present = np.random.default_rng(days).random((days, 8)) < 0.1
    present[0] = False
    expected = np.zeros_like(present)
    for day in range(days):
        traded = [row for row in present[: day + 1] if row.any()]
        for row in traded[-EXPECTED_FOR - 1 :]:
            expected[day] |= row
    np.testing.assert_array_equal(_expected(present), expected)
