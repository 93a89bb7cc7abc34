"""One return spoils one day at most, and factors and calendars must fit the stocks."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from sector_xi import load_history, load_index, outlook, realized_xi
from sector_xi.errors import InputError
from sector_xi.factors.limits import usual_moves
from sector_xi.findings import no_acceptances
from sector_xi.market import calendar
from sector_xi.quality.days import judge_days
from sector_xi.simulate import simulate_market
from sector_xi.tails import net_tail_weight
from tests.support import real
from tests.support.projects import Project, cli

pytestmark = pytest.mark.without_page

CASES = Path(__file__).parents[1] / "fixtures/cases"
MONTHLY = {"mode": "point-in-time", "engine": "batch"}


def run_case(case, *options, prices="prices.csv", out="out"):
    files = ["--prices", CASES / case / prices, "--sectors", CASES / case / "sectors.csv"]
    return cli("run", "--direct", *files, "--engine", "batch", "-w", out, *options)


def level(out, sector, day, column="level"):
    return load_index(out).set_index(["sector", "date"])[column][sector, day]


@pytest.mark.parametrize("case", ["hundredfold-spike", "pence-to-pounds"])
def test_a_change_of_unit_mutes_no_stock(case):
    assert "QAA" in run_case(case, "--factors", "none").err
    assert level("out", "Energy", "2024-04-30", "level_smooth") == pytest.approx(0.917, abs=0.002)


def test_an_absurd_last_price_is_left_out_and_inspect_names_it():
    run_case("absurd-last-price", "--factors", "none")
    assert level("out", "Market", "2024-04-18") == pytest.approx(1.192740, abs=1e-5)
    assert "QAA on 2024-04-18" in cli("inspect", CASES / "absurd-last-price/prices.csv").out


def test_a_file_with_the_market_twice_is_refused_and_the_advice_helps():
    options = ["--factors", CASES / "market-twice-in-factors/factors.csv", "--mode", "full-sample"]
    refused = run_case("market-twice-in-factors", *options)
    assert (refused.code, "RM" in refused.err, "factors.columns" in refused.err) == (2, True, True)
    chosen = 'factors.columns=["Rm_minus_Rf", "SMB"]'
    assert run_case("market-twice-in-factors", *options, "--set", chosen).code == 0
    assert level("out", "Energy", "2024-04-19") == pytest.approx(0.253216, abs=1e-5)


def test_the_usual_move_is_a_trimmed_mean():
    values = np.random.default_rng(0).standard_t(3, (3, 1000))
    values[1, :450] = np.nan
    kept = [sorted(abs(row[~np.isnan(row)]))[:-n] for row, n in zip(values, (5, 3, 5), strict=True)]
    np.testing.assert_allclose(usual_moves(values), [1.25 * np.mean(row) for row in kept])


@pytest.fixture(scope="module")
def crash():
    market = simulate_market(stocks=12, sectors=2, days=500, seed=5)
    returns = market.returns.copy()
    returns.loc["2020-04-15", "S03"] = -0.8
    return market, returns


@pytest.mark.parametrize("factors", ["observed", "pca"])
@pytest.mark.parametrize("model", ["arch", "garch"])
def test_one_return_is_in_no_later_model(crash, factors, model):
    market, returns = crash
    factors = market.factors if factors == "observed" else factors
    spoiled, without = (
        realized_xi(table, market.sectors, factors, model=model, start="2020-10-01", **MONTHLY)
        for table in (returns, returns.mask(returns == -0.8))
    )
    np.testing.assert_allclose(spoiled.index["level"], without.index["level"], rtol=0.02)


def test_it_counts_on_its_day_and_raises_the_next_variance_as_one_at_the_limit(crash):
    market, returns = crash
    result = realized_xi(returns[:"2020-04-16"], market.sectors, market.factors, **MONTHLY)
    rows = result.contributions.query("ticker == 'S03'")[-3:]
    model = result.models.query("ticker == 'S03'").iloc[-1]
    assert rows["residual"].iloc[1] < -model["residual_limit"]
    assert rows["contribution"].iloc[1] == pytest.approx(
        rows["residual"].iloc[1] ** 2 / rows["variance"].iloc[1]
    )
    lags = [1, model["residual_limit"] ** 2, rows["residual"].iloc[0] ** 2]
    assert rows["variance"].iloc[2] == pytest.approx(model[["a0", "a1", "a2"]] @ lags)
    lags = [1, rows["residual"].iloc[2] ** 2, model["residual_limit"] ** 2]
    risk = outlook.next_day_risk(result).set_index("ticker")["arch_volatility"]
    assert risk["S03"] ** 2 == pytest.approx(model[["a0", "a1", "a2"]] @ lags)


@pytest.mark.parametrize("limit", [25, np.inf])
def test_loadings_are_least_squares_on_the_days_within_the_limit(crash, limit):
    market, returns = crash
    settings = {"quality.fit_limit": limit}
    result = realized_xi(returns, market.sectors, market.factors, settings=settings)
    days = returns.index if limit == np.inf else returns.index.drop("2020-04-15")
    factors = market.factors.loc[days]
    fit = sm.OLS(returns["S03"][days] - factors.pop("RF"), sm.add_constant(factors)).fit()
    loadings = result.models.set_index("ticker").loc["S03", "loading_" + factors.columns]
    np.testing.assert_allclose(loadings.astype(float), fit.params[1:])


@pytest.mark.parametrize("factors", ["observed", "pca"])
@pytest.mark.parametrize(("period", "days"), [("ME", 1100), ("W-FRI", 300), ("B", 70)])
def test_it_is_in_no_model_of_a_short_window(period, days, factors):
    market = simulate_market(stocks=12, sectors=2, days=days, seed=4)
    returns = (1 + market.returns).resample(period).prod()[1:-1] - 1
    factors = market.factors if factors == "observed" else factors
    # The fit bends most towards a return of the market's wildest period.
    day = returns.mean(axis=1).abs().idxmax()
    models = []
    for value in (4.0, np.nan):
        returns.loc[day, "S03"] = value
        result = realized_xi(returns, market.sectors, factors, model="constant")
        models.append(result.models.filter(regex="^(a0|loading_)"))
    np.testing.assert_allclose(*models, rtol=1e-9)


def test_it_shapes_no_component_where_the_market_makes_most_of_each_move(crash):
    market, _ = crash
    returns = market.returns + 1.5 * market.factors[["Mkt-RF"]].to_numpy()
    bases = []
    for value in (-0.55, np.nan):
        returns.loc["2019-10-15", "S03"] = value
        options = {"model": "constant", "settings": {"factors.components": 3}}
        models = realized_xi(returns, market.sectors, "pca", **options).models
        bases.append(models.filter(like="basis_"))
    np.testing.assert_allclose(*bases, rtol=1e-9)


def test_a_style_funds_false_return_is_in_no_provisional_day(crash):
    market, _ = crash
    random = np.random.default_rng(0)
    funds = market.factors.drop(columns="RF") @ random.normal([[1], [0], [0]], 0.5, (3, 4))
    funds += random.normal(0, 0.001, funds.shape)
    inputs = market.returns, market.sectors, market.factors[:-20]
    levels = []
    for value in (-0.5, np.nan):
        funds.iloc[200, 1] = value
        levels.append(realized_xi(*inputs, model="constant", proxies=funds).index["level"])
    np.testing.assert_allclose(*levels, rtol=1e-9)


def test_the_tail_weight_withstands_it(crash):
    market, returns = crash
    results = (
        realized_xi(table, market.sectors, market.factors, model="constant")
        for table in (returns, market.returns)
    )
    spoiled, clean = (net_tail_weight(result.index, "daily", 25) for result in results)
    np.testing.assert_allclose(spoiled, clean, rtol=0.05)


def test_theta2_and_the_tails_withstand_it(crash, tmp_path):
    market, returns = crash
    found = []
    for name, table in (("spoiled", returns), ("clean", market.returns)):
        project = Project(tmp_path / name, market)
        project.write(prices=100 * (1 + table).cumprod())
        project.run()
        found.append([project.index["theta2"].max(), *load_history(project.folder).tails["mae"]])
    np.testing.assert_allclose(*found, rtol=0.05)


@pytest.mark.parametrize("fault", ["a day late", "another market's"])
def test_factors_that_explain_nothing_stop_a_history_or_are_left_out_by_name(market, fault):
    other = simulate_market(stocks=3, sectors=1, days=450, seed=9).factors
    factors = market.factors.shift().bfill() if fault == "a day late" else other
    with pytest.raises(InputError, match=r"the factors explain \d% of the stocks' mean return"):
        realized_xi(market.returns, market.sectors, factors, mode="point-in-time")
    with pytest.warns(UserWarning, match="HML, Mkt-RF, SMB are left out"):
        result = realized_xi(market.returns, market.sectors, factors, model="constant")
    excess = market.returns.sub(factors["RF"], axis=0)
    np.testing.assert_allclose(result.contributions["residual"], excess.stack())


def test_realized_xi_warns_of_an_old_month_of_factors_and_leaves_it_out(market):
    factors = market.factors.copy()
    factors.loc["2019-10", ["SMB", "HML"]] = 0.0
    with pytest.warns(UserWarning, match="2019-10-01 to 2019-10-31 are not used"):
        result = realized_xi(market.returns, market.sectors, factors, engine="batch")
    assert set(market.returns.index) - set(result.index["date"]) == set(
        factors.loc["2019-10"].index
    )


@pytest.mark.parametrize(("stocks", "factor"), [(1, 10), (10, 1.3), (30, 1.15)])
def test_closes_that_the_next_day_undoes_are_left_out(stocks, factor):
    market = simulate_market(stocks=60, sectors=6, days=400, seed=1)
    prices = market.prices.copy()
    prices.loc["2020-05-13", prices.columns[:stocks]] *= factor
    with pytest.warns(UserWarning, match="on 2020-05-13 .* are not used"):
        result = realized_xi(prices.pct_change()[1:], market.sectors, model="constant")
    rows = result.contributions.query("'2020-05-13' <= date <= '2020-05-14'")
    assert not rows["ticker"].isin(prices.columns[:stocks]).any()


@pytest.mark.parametrize(("days", "value"), [(slice(30, 31), 0.4), (slice(150, None), 0.0)])
def test_impossible_factors_are_left_out_early_in_a_record_or_for_most_of_it(market, days, value):
    factors = market.factors.copy()
    factors.iloc[days, 1] = value
    with pytest.warns(
        UserWarning, match=f"factors of {factors.index[days][0]:%F} .* not used: SMB"
    ):
        realized_xi(market.returns, market.sectors, factors, model="constant")


def test_a_whole_history_of_month_to_date_figures_is_refused():
    market = simulate_market(stocks=30, sectors=3, days=400, seed=1)
    figures = (1 + market.returns).groupby(market.returns.index.to_period("M")).cumprod() - 1
    with pytest.raises(InputError, match="month-to-date"):
        realized_xi(figures, market.sectors)


@pytest.mark.parametrize(
    ("unchanged", "tick"), [(0.05, False), (0.3, False), (0.45, False), (0, True)]
)
def test_no_day_of_a_thin_or_coarse_market_is_doubted(unchanged, tick):
    market, rng = simulate_market(60, 8, 400, seed=1), np.random.default_rng(1)
    chance = unchanged * rng.uniform(0.5, 1.5, 60) * rng.uniform(0.7, 1.3, (400, 1))
    prices = 100 * (1 + market.returns.mask(rng.random(chance.shape) < chance, 0.0)).cumprod()
    # Adjusted afterwards, so that the digits do not show the ticks.
    prices = (prices.round() if tick else prices) * rng.uniform(0.8, 1, 60)
    codes = np.tile(pd.factorize(market.sectors)[0].astype(np.int16), (399, 1))
    assert judge_days(prices.pct_change()[1:], codes, no_acceptances())[1] == []


@real.needs_real_data
@pytest.mark.parametrize("chosen", ["all", "an eighth", "Energy", "Utilities"])
def test_no_real_day_or_factor_is_left_out(chosen):
    from rehearsals.real_days import left_out_of

    assert left_out_of(chosen) == []


def on_the_days_of(days, tmp_path):
    market = simulate_market(stocks=8, sectors=2, days=480, seed=3)
    project = Project(tmp_path / "project", market)
    project.config.write_text(project.config.read_text().replace('calendar = "none"\n', ""))
    prices = market.prices.set_axis(days[-len(market.prices) :].rename("date"))
    project.write(prices=prices[:-1])
    return project, prices


@pytest.mark.parametrize(("exchange", "end"), [("XTKS", "2021-05-06"), ("XSAU", "2021-12-30")])
def test_an_unset_calendar_is_the_one_that_the_dates_fit(tmp_path, exchange, end):
    days = calendar.sessions(exchange, pd.Timestamp("2019-01-01"), pd.Timestamp(end))
    # Riyadh's calendar begins in 2021, and lacks the holidays before.
    days = days[(days < "2020-05-21") | (days > "2020-05-26") | (exchange != "XSAU")]
    project, prices = on_the_days_of(days, tmp_path)
    said = project.run("--factors", "none").err
    assert (f"trading days of {exchange}" in said, "Warning" in said) == (True, False)
    project.write(prices=prices[-2:])
    assert project.run("--factors", "none").err == ""
    assert len(project.release.table("inputs")) == prices[1:].size
    assert project.history.settings.data.calendar == exchange


@pytest.mark.long
def test_dates_that_fit_no_calendar_stop_the_run_and_the_advice_helps(tmp_path):
    weekdays = pd.bdate_range("2019-01-01", "2021-05-06")
    weekdays = weekdays[weekdays.day_of_year > 1]
    project, _ = on_the_days_of(weekdays[np.arange(len(weekdays)) % 23 > 0], tmp_path)
    refused = project.attempt("--factors", "none")
    assert (refused.code, "the nearest are X" in refused.err) == (2, True)
    assert "Warning" not in project.run("--factors", "none", "--set", "data.calendar=none").err
