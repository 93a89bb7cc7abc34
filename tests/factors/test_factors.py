import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from sector_xi.errors import InputError
from sector_xi.factors import remove_factors
from sector_xi.factors.components import fit_components
from sector_xi.factors.provisional import fit_robustly, from_proxies, from_stocks
from sector_xi.simulate import simulate_market


def factor_panel(count, stocks=80, days=400):
    rng = np.random.default_rng(0)
    common = rng.normal(size=(days, count)) @ rng.normal(size=(count, stocks))
    noise = rng.normal(size=(days, stocks))
    return pd.DataFrame(0.01 * (common + noise), pd.bdate_range("2020-01-01", periods=days)), noise


@pytest.mark.parametrize(
    ("step", "keeps_intercept"), [("B", True), ("W-FRI", False), ("ME", False)]
)
def test_residuals_equal_statsmodels_on_each_stocks_own_days(market, step, keeps_intercept):
    dates = pd.date_range("1980-01-01", periods=len(market.returns), freq=step)
    returns, factors = market.returns.set_axis(dates), market.factors.set_axis(dates)
    returns.iloc[:100, 0] = returns.iloc[::7, 1] = np.nan
    fit = remove_factors(returns, factors)
    for ticker in returns.columns[:3]:
        design = sm.add_constant(factors.drop(columns="RF"))
        ols = sm.OLS(returns[ticker] - factors["RF"], design, missing="drop").fit()
        np.testing.assert_allclose(fit.loadings.loc[ticker], ols.params[1:], rtol=1e-9)
        expected = ols.resid + keeps_intercept * ols.params["const"]
        np.testing.assert_allclose(fit.residuals[ticker].dropna(), expected, atol=1e-14)


def test_without_factors_daily_returns_are_untouched(market):
    pd.testing.assert_frame_equal(remove_factors(market.returns).residuals, market.returns)


def test_a_stocks_result_does_not_depend_on_the_others(market):
    whole = remove_factors(market.returns, market.factors).residuals
    alone = remove_factors(market.returns.iloc[:, [4]], market.factors).residuals
    assert whole.iloc[:, [4]].equals(alone)


def test_collinear_or_missing_factors_are_refused(market):
    with pytest.raises(InputError, match="SMB and twin repeat one another"):
        remove_factors(market.returns, market.factors.assign(twin=2 * market.factors["SMB"]))
    with pytest.raises(InputError, match="no values for 2019-01-02"):
        remove_factors(market.returns, market.factors[1:])


@pytest.mark.parametrize("count", [0, 1, 4])
def test_bai_ng_finds_the_number_of_factors(count):
    assert remove_factors(factor_panel(count)[0], "pca").factors.shape[1] == count


def test_components_equal_the_svd_of_standardised_returns():
    returns, _ = factor_panel(2)
    standardised = returns / returns.std(ddof=0)
    basis = np.linalg.svd(standardised - standardised.mean(), full_matrices=False)[2][:2].T
    found = remove_factors(returns, "pca", components=2).factors
    np.testing.assert_allclose(found.abs(), np.abs(standardised.to_numpy() @ basis), atol=1e-9)


def test_components_leave_the_noise_in_an_unbalanced_panel():
    returns, noise = factor_panel(2)
    balanced = remove_factors(returns, "pca").residuals
    returns.iloc[:250, :25] = np.nan
    residuals = remove_factors(returns, "pca").residuals
    assert residuals.corrwith(balanced).min() > 0.95
    assert residuals.corrwith(pd.DataFrame(noise, returns.index)).median() > 0.98


@pytest.mark.parametrize("stocks", [20, 90])
def test_provisional_ridge_equals_augmented_least_squares_on_observed_stocks(stocks):
    rng = np.random.default_rng(1)
    window, targets, new = (
        rng.normal(size=(60, stocks)),
        rng.normal(size=(60, 3)),
        rng.normal(size=(2, stocks)),
    )
    new[1, :4] = np.nan
    scale = np.sqrt((window**2).mean(axis=0))
    for day, found in zip(new, from_stocks(targets, window, new), strict=True):
        seen = ~np.isnan(day)
        design = np.vstack([(window / scale)[:, seen], np.sqrt(0.5 * 60) * np.eye(seen.sum())])
        weights = np.linalg.lstsq(design, np.vstack([targets, np.zeros((seen.sum(), 3))]))[0]
        np.testing.assert_allclose(found, (day / scale)[seen] @ weights, atol=1e-12)


@pytest.mark.parametrize("stocks", [20, 200])
def test_a_provisional_ridge_scales_each_stock_on_its_own_days(stocks):
    rng = np.random.default_rng(1)
    window = pd.DataFrame(rng.normal(size=(60, stocks)) * rng.uniform(0.5, 2, stocks))
    targets = rng.normal(size=(60, 3))
    new = rng.normal(size=(1, stocks))
    window = window.mask(rng.random(window.shape) < 0.1)
    window[0] = np.nan
    window[1] = 0.0
    scale = window.loc[:, 2:].pow(2).mean() ** 0.5
    x = (window.loc[:, 2:] / scale).fillna(0).to_numpy()
    design = np.vstack([x, np.sqrt(0.5 * 60) * np.eye(len(scale))])
    weights = np.linalg.lstsq(design, np.vstack([targets, np.zeros((len(scale), 3))]))[0]
    by_day = from_stocks(targets, np.ascontiguousarray(window), new)
    by_stock = from_stocks(targets, np.asfortranarray(window), new)
    np.testing.assert_allclose(by_day, new[:, 2:] / scale.to_numpy() @ weights, atol=1e-12)
    np.testing.assert_array_equal(by_day, by_stock)


def test_perfect_proxies_give_the_factors_and_a_day_without_them_is_left_to_the_stocks(market):
    factors, returns = market.factors.to_numpy()[:, :3], market.returns.to_numpy()
    proxies = factors @ np.random.default_rng(2).normal(size=(3, 3))
    proxies[-1, 0] = np.nan
    loadings = np.linalg.lstsq(factors, returns)[0].T
    fit = fit_robustly(returns[400:], loadings, returns.std(axis=0))
    found = from_proxies(factors[:400], returns[:400], proxies[:400], fit, proxies[400:])
    np.testing.assert_allclose(found[:-1], factors[400:-1], atol=1e-12)
    assert np.isnan(found[-1]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda m: (m.returns, 100 * m.factors), "one looks like percent"),
        (lambda m: (m.prices[1:], m.factors), "look like prices"),
        (lambda m: (m.returns.assign(S03=np.inf), m.factors), "infinite value in S03"),
        (lambda m: (m.returns, m.factors.rename(columns={"RF": "bill"})), "Name it RF"),
        (lambda m: (m.returns.reset_index(drop=True), None), "indexed by date"),
    ],
)
def test_mistaken_arguments_are_refused(market, arguments, message):
    with pytest.raises(InputError, match=message):
        remove_factors(*arguments(market))


def test_percent_throughout_and_a_rate_in_lower_case(market):
    found = remove_factors(100 * market.returns, 100 * market.factors.rename(columns=str.lower))
    expected = remove_factors(market.returns, market.factors)
    np.testing.assert_allclose(found.residuals, 100 * expected.residuals, atol=1e-12)


def test_bai_and_ng_find_a_weak_factor_among_few_stocks():
    rng, stocks, days = np.random.default_rng(0), 30, 3000
    loadings = np.vstack([np.ones(stocks), 0.42 * np.resize([1, -1], stocks)])
    values = rng.standard_normal((days, 2)) @ loadings + rng.standard_normal((days, stocks))
    returns = pd.DataFrame(values / 100, pd.bdate_range("2000-01-03", periods=days))

    variances = np.linalg.eigvalsh(np.corrcoef(values.T))[::-1]
    weight = (stocks + days) / (stocks * days)
    chosen = [
        np.argmin([np.log(variances[k:].sum()) + k * weight * np.log(size) for k in range(9)])
        for size in (stocks, days)
    ]
    # The penalty takes the smaller side of the panel; the larger would miss the weak factor.
    assert chosen == [2, 1]
    assert remove_factors(returns, "pca").loadings.shape[1] == 2


def test_standard_errors_are_whites(market):
    returns = market.returns.copy()
    returns.iloc[:100, 0] = np.nan
    fit = remove_factors(returns, market.factors)
    factors = market.factors.drop(columns="RF").assign(intercept=1.0)
    own = sm.OLS(returns["S01"] - market.factors["RF"], factors, missing="drop").fit(cov_type="HC1")
    np.testing.assert_allclose(fit.std_err.loc["S01"], own.bse)
    np.testing.assert_allclose(fit.summary().table["median std err"], fit.std_err.median())


@pytest.mark.parametrize("days", [150, 400])
def test_a_few_components_of_a_wide_panel_are_those_of_the_whole_decomposition(days):
    returns = simulate_market(stocks=200, sectors=4, days=days, seed=0).returns.to_numpy().T.copy()
    returns[:5, :60] = np.nan
    missing = np.isnan(returns)
    x = np.nan_to_num((returns - np.nanmean(returns, 1)[:, None]) / np.nanstd(returns, 1)[:, None])
    for _ in range(5):
        leading = np.linalg.svd(x)[0][:, :3]
        x = np.where(missing, leading @ leading.T @ x, x)
    expected = np.linalg.svd(x)[0][:, :3]
    np.testing.assert_allclose(abs(fit_components(returns, 3).basis), abs(expected), atol=1e-9)
