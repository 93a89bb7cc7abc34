import numpy as np
import pytest
import statsmodels.api as sm

from benchmarks.provisional import provisional_errors
from sector_xi import realized_xi
from sector_xi.volatility import fit_arch
from tests.support import plain, real
from tests.support.projects import assert_same_index


def point_in_time(*arguments, **options):
    return realized_xi(*arguments, mode="point-in-time", **{"engine": "batch"} | options)


@pytest.mark.parametrize("model", ["arch", "garch"])
def test_a_month_equals_the_method_done_by_hand(market, model):
    returns = market.returns.copy()
    returns.loc[["2020-04-29", "2020-07-09"], "S01"] = np.nan
    settings = {"index.window": 300}
    july = {"start": "2020-07-01", "end": "2020-07-31"}
    result = point_in_time(
        returns,
        market.sectors,
        market.factors,
        model=model,
        engine="arch",
        settings=settings,
        **july,
    )

    window = returns[:"2020-04-30"].index[-300:]
    excess, factors = returns["S01"] - market.factors["RF"], market.factors.drop(columns="RF")
    loadings = (
        sm.OLS(excess[window], sm.add_constant(factors.loc[window]), missing="drop")
        .fit()
        .params[1:]
    )
    z = (excess - factors @ loadings)[window[0] : "2020-07-31"].dropna()
    params = fit_arch(z[: window[-1]], model=model).params.iloc[0].to_numpy()
    expected = (z**2 / plain.variance_path(z.to_numpy(), params, model == "garch"))["2020-07"]
    np.testing.assert_allclose(
        result.contributions.query("ticker == 'S01'")["contribution"], expected, rtol=1e-4
    )


def test_theta2_is_one_sided_with_the_windows_mean_and_variance(market):
    result = point_in_time(
        market.returns, market.sectors, start="2020-07-01", settings={"moments.kernel": "uniform"}
    )
    window = market.returns[:"2020-04-30"]
    daily = (
        (((market.returns.loc["2020-07"] - window.mean()) / window.std(ddof=0)) ** 4).mean(axis=1)
        * 20
        / 54
    )
    found = result.index.query("sector == 'Market' and date < '2020-08-01'")["theta2"]
    np.testing.assert_allclose(found, daily.expanding().mean())


def test_a_stock_needs_250_days_in_the_window(market):
    returns = market.returns.copy()
    returns.loc[:"2019-06-01", "S01"] = np.nan
    terms = point_in_time(returns, market.sectors, market.factors).contributions
    assert terms.groupby("ticker")["date"].min()[["S01", "S02"]].astype(str).tolist() == [
        "2020-08-03",
        "2020-03-02",
    ]


def test_a_thin_day_is_held_back_with_the_reason(market):
    returns = market.returns.copy()
    returns.iloc[-3, :1] = returns.iloc[-1, :2] = np.nan
    result = point_in_time(returns, market.sectors, market.factors)
    assert list(result.index["date"].unique()[-2:]) == list(returns.index[-3:-1])
    assert "16 of 18 expected" in result.findings.query("action == 'held_back'")["message"].item()


def spoiled_after(returns, day):
    """Noise, stale prices, a duplicate and a delisting, all after the day."""
    spoiled, later = returns.copy(), returns.index > day
    spoiled.loc[later] = np.random.default_rng(0).normal(0, 0.05, spoiled.loc[later].shape)
    spoiled.iloc[later, 0], spoiled.iloc[later, 1] = 0.0, np.nan
    spoiled.iloc[later, 2] = spoiled.iloc[later, 3]
    return spoiled


@pytest.mark.parametrize(
    ("factors", "engine"), [("observed", "arch"), ("late", "batch"), ("pca", "batch")]
)
def test_later_data_changes_no_earlier_row(market, factors, engine):
    day, returns = "2020-06-17", market.returns[:"2020-07-31"].copy()
    returns.loc["2020-06-15":day, "S01"] = 0.0
    returns.loc["2020-06-10":day, "S03"] = returns["S04"]
    used = {"observed": market.factors, "late": market.factors[:"2020-04-30"], "pca": "pca"}[
        factors
    ]
    whole, spoiled, cut = (
        point_in_time(table, market.sectors, used, engine=engine, start="2020-05-01").index.query(
            f"date <= '{day}'"
        )
        for table in (returns, spoiled_after(returns, day), returns[:day])
    )
    assert_same_index(spoiled, whole)
    assert_same_index(cut, whole)


@real.needs_real_data
def test_later_data_changes_no_earlier_row_of_the_real_panel():
    day, returns, factors = "2014-04-16", real.returns()["2009":"2014-08-31"], real.factors()
    whole, spoiled, cut = (
        point_in_time(table, real.sectors(), used, start="2013-11-01").index.query(
            f"date <= '{day}'"
        )
        for table, used in (
            (returns, factors),
            (spoiled_after(returns, day), factors.mul(np.where(factors.index > day, 2, 1), axis=0)),
            (returns[:day].dropna(axis=1, how="all"), factors[:day]),
        )
    )
    assert_same_index(spoiled, whole)
    assert_same_index(cut, whole)


@real.needs_real_data
@pytest.mark.long
def test_error_of_provisional_levels():
    errors = provisional_errors(
        real.returns(), real.sectors(), real.factors(), real.read_returns(real.PROXIES)
    )
    assert errors["panel alone"] <= 0.045
    assert errors["with style ETFs"] <= 0.030


def test_provisional_days_carry_the_last_risk_free_rate_forward(market):
    rate = market.factors[["RF"]][:"2020-08-31"].assign(RF=0.0002)
    rate.iloc[-1] = 0.0003
    result = point_in_time(market.returns, market.sectors, rate, start="2020-09-01")
    terms = result.contributions
    assert set(result.index["status"]) == {"provisional"}
    np.testing.assert_allclose(terms["return"] - terms["residual"], 0.0003)
