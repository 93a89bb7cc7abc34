import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sector_xi import realized_xi
from sector_xi.errors import InputError
from sector_xi.portfolios import explain_risk, forecast_risk
from sector_xi.simulate import simulate_market

FIGURES = ["return", "volatility", "volatility_21", "var_99", "es_975"]


def as_table(books):
    rows = pd.concat(books, names=["portfolio", "ticker"])
    return rows.rename("weight").reset_index()


def typical(risk, column="volatility"):
    """The root mean square, once there are scenarios enough."""
    return np.sqrt((risk[column].iloc[250:] ** 2).mean())


@pytest.mark.parametrize("factors", ["observed", "pca", None])
def test_a_known_risk_is_recovered(known, books, factors):
    risk = forecast_risk(known.result(factors), as_table(books))
    for name, own in risk.groupby("portfolio"):
        for column in ("volatility", "volatility_21"):
            assert typical(own, column) == pytest.approx(known.volatility(books[name]), rel=0.1)


def test_the_forecast_follows_a_storm_and_the_calm_after_it(known, books):
    scale = np.where((np.arange(1300) >= 900) & (np.arange(1300) < 1000), 3.0, 1.0)[:, None]
    result = realized_xi(
        known.returns * scale, known.sectors, known.factors * scale, engine="batch"
    )
    for name in ("market", "theme"):
        risk = forecast_risk(result, books[name]).set_index("date")["volatility"]
        ratio = risk.reindex(known.returns.index) / known.volatility(books[name])
        assert ratio.iloc[930:1000].mean() == pytest.approx(3, rel=0.25)
        assert ratio.iloc[1200:].mean() == pytest.approx(1, rel=0.25)


def test_the_result_is_the_weighted_return_and_the_last_row_is_for_the_next_day(known, result):
    risk = forecast_risk(result, {"S01": 3e6, "S30": -1e6}).set_index("date")
    assert list(risk.columns) == ["portfolio", "coverage", *FIGURES]
    expected = 3e6 * known.returns["S01"] - 1e6 * known.returns["S30"]
    np.testing.assert_allclose(risk["return"][:-1], expected[risk.index[:-1]], atol=1e-6)
    assert risk.index[-1] == known.returns.index[-1] + pd.offsets.BDay()
    assert risk.iloc[-1].isna().tolist() == [False, False, True, False, False, False, False]


def test_the_tail_is_a_t_distribution_that_leans_towards_the_market_s_falls(result, books):
    long, short = (forecast_risk(result, sign * books["market"]) for sign in (1, -1))
    assert (long["var_99"] > 1.05 * short["var_99"]).all()
    risk = (long[FIGURES] + short[FIGURES]) / 2
    t = stats.t(12, scale=np.sqrt(10 / 12))
    np.testing.assert_allclose(risk["var_99"] / risk["volatility"], t.ppf(0.99), rtol=1e-6)
    shortfall = t.expect(lb=t.ppf(0.975), conditional=True)
    np.testing.assert_allclose(risk["es_975"] / risk["volatility"], shortfall, rtol=1e-6)


@pytest.mark.parametrize("times", [2, 1e7])
def test_so_many_times_the_weights_give_so_many_times_the_risk(result, books, times):
    table = as_table(books)
    once = forecast_risk(result, table)
    scaled = forecast_risk(result, table.assign(weight=times * table["weight"]))
    np.testing.assert_allclose(scaled[FIGURES] / times, once[FIGURES], rtol=1e-9)


def test_with_a_benchmark_all_is_of_the_difference(result, books):
    fund = pd.Series({"S01": 0.5, "S22": 0.5})
    found = forecast_risk(result, fund, books["market"])
    expected = forecast_risk(result, fund.sub(books["market"], fill_value=0))
    pd.testing.assert_frame_equal(found, expected)
    assert (forecast_risk(result, fund, fund)["volatility"] == 0).all()
    with pytest.raises(InputError, match="benchmark must be one portfolio"):
        forecast_risk(result, fund, as_table(books))


def test_a_dated_row_holds_from_its_date_on(result):
    dates = pd.to_datetime(["2017-03-04", "2018-06-13"])
    weights = pd.DataFrame({"S01": [1.0, np.nan], "S02": [np.nan, 2.0]}, dates)
    first, second = (forecast_risk(result, held) for held in ({"S01": 1.0}, {"S02": 2.0}))
    parts = [first[first["date"].between(*dates, "left")], second[second["date"] >= dates[1]]]
    pd.testing.assert_frame_equal(
        forecast_risk(result, weights), pd.concat(parts, ignore_index=True)
    )


@pytest.mark.filterwarnings("ignore:Not all of the data is used")
@pytest.mark.parametrize("factors", ["observed", "pca"])
def test_no_forecast_changes_with_later_data(factors):
    market = simulate_market(stocks=18, sectors=3, days=480, seed=4)
    returns = market.returns.copy()
    returns.loc[:"2019-07-15", "S03"] = np.nan
    returns.loc["2020-08-13", "S02"] = np.nan
    weights = pd.Series(np.linspace(1, -0.5, 18), returns.columns)

    def until(day):
        given = market.factors if factors == "observed" else factors
        result = realized_xi(returns[:day], market.sectors, given, mode="point-in-time")
        return forecast_risk(result, weights).set_index("date").drop(columns="portfolio")

    whole = until(None)
    assert whole["coverage"].nunique() > 1
    # The eve of a new month's models, and that of a missing price.
    for day in ("2020-06-30", "2020-08-12"):
        early = until(day)
        expected = whole.loc[early.index]
        expected.loc[early.index[-1], "return"] = np.nan
        pd.testing.assert_frame_equal(early, expected, rtol=1e-9, atol=0)


def test_a_young_stock_has_its_whole_risk(known):
    returns = known.returns.copy()
    returns.iloc[:-70, 2:8] = np.nan
    weights = pd.Series([1, -1, 1, -1, 1, -1], returns.columns[2:8])
    risk = forecast_risk(known.result(returns=returns), weights)
    assert risk["volatility"].iloc[:-70].isna().all()
    assert risk["volatility"].iloc[-65:].mean() == pytest.approx(known.volatility(weights), rel=0.2)


def test_what_the_index_lacks_is_never_riskless_and_cash_is(result):
    def last(weights):
        return forecast_risk(result, weights).iloc[-1]

    alone, with_cash = last({"S05": 0.8}), last({"S05": 0.8, "Cash": 0.2})
    assert (with_cash["coverage"], with_cash["volatility"]) == (1, alone["volatility"])
    with pytest.warns(UserWarning, match="typical stocks in portfolio.*ZZZ"):
        unknown, too_little = last({"S05": 0.8, "ZZZ": 0.2}), last({"S05": 0.6, "ZZZ": 0.4})
    assert unknown["coverage"] == pytest.approx(0.8)
    assert unknown["volatility"] > 1.05 * alone["volatility"]
    assert too_little["coverage"] == pytest.approx(0.6)
    assert too_little[FIGURES].isna().all()


def test_an_optimiser_cannot_exploit_the_sample(known, result):
    sample = known.returns.iloc[-90:].cov()
    weights = pd.Series(np.linalg.solve(sample, np.ones(60)), sample.index)
    truth = known.volatility(weights)
    assert np.sqrt(weights @ sample @ weights) < 0.5 * truth
    assert forecast_risk(result, weights)["volatility"].iloc[-1] == pytest.approx(truth, rel=0.2)


def test_one_wrong_price_does_not_decide_the_forecast(known, result, books):
    returns = known.returns.copy()
    returns.iloc[-10, 5] = -0.9
    clean, spoiled = (
        forecast_risk(one, books["market"])["volatility"].iloc[-1]
        for one in (result, known.result(returns=returns))
    )
    assert spoiled == pytest.approx(clean, rel=0.05)


@pytest.mark.parametrize("period", ["W-FRI", "ME"])
def test_on_weekly_and_monthly_data_the_figures_are_of_a_period(known, books, period):
    dates = pd.date_range("1900-01-01", periods=1300, freq=period)[-400:]
    returns, factors = (table[-400:].set_axis(dates) for table in (known.returns, known.factors))
    risk = forecast_risk(realized_xi(returns, known.sectors, factors), books["sector"])
    assert risk["date"].iloc[-1] == dates.shift(1)[-1]
    assert typical(risk) == pytest.approx(known.volatility(books["sector"]), rel=0.15)


@pytest.mark.parametrize("day", [None, "2018-02-01", "2018-02-17"])
def test_the_parts_add_up_to_the_forecast(known, result, books, day):
    optimised = np.linalg.solve(known.returns.iloc[-90:].cov(), np.ones(60))
    more = {
        "optimised": pd.Series(optimised, known.returns.columns),
        "unknown": pd.Series({"S01": 1, "ZZZ": 0.2}),
    }
    table = as_table(books | more)
    with pytest.warns(UserWarning, match="ZZZ"):
        found, risk = explain_risk(result, table, day=day), forecast_risk(result, table)
    wanted = risk["date"][risk["date"] >= (day or risk["date"].max())].min()
    expected = risk[risk["date"] == wanted].reset_index(drop=True)
    pd.testing.assert_frame_equal(found.totals, expected, rtol=1e-9)
    for parts in (found.stocks, found.sectors, found.factors, found.themes):
        sums = parts.groupby("portfolio")[["part", "share"]].sum()
        np.testing.assert_allclose(sums["part"], expected["volatility"], rtol=1e-9)
        np.testing.assert_allclose(sums["share"], 1)


@pytest.mark.parametrize("is_optimised", [False, True])
def test_marginal_risk_is_the_slope_of_the_volatility(known, result, books, is_optimised):
    weights = books["sector"]
    if is_optimised:
        weights = weights * 0 + np.linalg.solve(known.returns.iloc[-90:].cov(), np.ones(60))
    step = 1e-6 * weights.abs().max()
    nudged = {name: weights + step * (weights.index == name) for name in ("S00", "S33")}
    found = explain_risk(result, as_table({"book": weights} | nudged))
    volatility = found.totals.set_index("portfolio")["volatility"]
    marginal = found.stocks.query("portfolio == 'book'").set_index("name")["marginal"]
    for name in nudged:
        slope = (volatility[name] - volatility["book"]) / step
        assert marginal[name] == pytest.approx(slope, rel=1e-3)


def test_the_parts_point_to_the_true_sources(known, result, books):
    found = explain_risk(result, as_table(books))
    parts = found.parts.set_index(["portfolio", "name"]).sort_index()
    assert parts["share"]["market", "Mkt-RF"] > 0.7
    assert parts["share"]["sector", "Specific"] > 0.8
    assert parts["share"]["theme", "Theme 1"] > 0.8
    assert abs(parts["share"]["market", "Theme 1"]) < 0.05
    slope = np.polyfit(known.factors["Mkt-RF"], known.returns.mean(axis=1), 1)[0]
    assert parts["exposure"]["market", "Mkt-RF"] == pytest.approx(slope, abs=0.02)
    assert parts["exposure"]["sector", "Energy"] == pytest.approx(2 / 3)


def test_the_explanation_can_be_read_and_drawn(result, books):
    found = explain_risk(result, books["sector"].rename("my $ book $"))
    assert "99% value at risk" in str(found.summary())
    ax = found.plot()
    ax.figure.canvas.draw()
    widths = sum(bar.get_width() for bar in ax.patches)
    assert widths == pytest.approx(found.totals["volatility"][0])


@pytest.mark.parametrize(
    ("weights", "day", "message"),
    [
        ({"S01": 1}, "2031-01-01", "only from 2015-02-12 to"),
        ({"date": ["2019-01-01"], "ticker": ["S01"], "weight": [1]}, "2018-01-05", "begin later"),
        ({"ZZZ": 1}, None, "No stock of portfolio counts"),
    ],
)
def test_a_day_without_a_forecast_says_why(result, weights, day, message):
    with pytest.raises(InputError, match=message):
        explain_risk(result, weights, day=day)
