"""Every public function, on every ordinary form of its table: the same answer, or an InputError."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

from sector_xi import (
    correlations,
    industries,
    moments,
    outlook,
    portfolios,
    realized_xi,
    simulate,
    themes,
)
from sector_xi.errors import InputError
from sector_xi.factors import remove_factors
from sector_xi.index import aggregate, smooth
from sector_xi.ingest import simple_returns
from sector_xi.volatility import fit_arch
from tools.site import public_names

pytestmark = pytest.mark.filterwarnings("ignore::sector_xi.moments.FewRowsWarning")

MARKET = simulate.simulate_market(stocks=6, sectors=2, days=120, seed=0)
Y, SECTORS, FACTORS = MARKET.returns, MARKET.sectors, MARKET.factors
DATED_SECTORS = SECTORS.to_frame().assign(start=["2019-03-01"] + [None] * 5)
GAPPY = Y.mask(np.outer(np.arange(120) == 50, np.arange(6) == 1))


def with_text_dates(table, pattern="%Y-%m-%d"):
    return table.set_axis(table.index.strftime(pattern))


WIDE_FORMS = {
    "newest first": lambda t: t[::-1],
    "ISO text": with_text_dates,
    "ISO text, newest first": lambda t: with_text_dates(t)[::-1],
    "dates, newest first": lambda t: t.set_axis(t.index.date)[::-1],
    "zoned": lambda t: t.tz_localize("Asia/Tokyo"),
    "periods": lambda t: t.to_period("D"),
    "seconds": lambda t: t.set_axis(t.index.as_unit("s")),
    "a column of dates": lambda t: t.reset_index(),
    "a column of ISO text": lambda t: with_text_dates(t).reset_index(),
    "nullable": lambda t: t.astype("Float64"),
    "Arrow types": lambda t: t.astype("float64[pyarrow]"),
    "objects": lambda t: t.astype(object),
    "polars": lambda t: pl.from_pandas(t.reset_index()),
    "polars with dates": lambda t: pl.from_pandas(t.reset_index()).cast({"date": pl.Date}),
    "Arrow": lambda t: pa.Table.from_pandas(t.reset_index(), preserve_index=False),
    "array": lambda t: t.to_numpy(),
    "lists": lambda t: t.to_numpy().tolist(),
    "day first": lambda t: with_text_dates(t, "%d/%m/%Y"),
    "a path": lambda t: "returns.csv",
}
MAY_BE_REFUSED = {"array", "lists", "day first", "a path", "objects"}
LONG_FORMS = {
    "ISO text": lambda t: t.assign(date=t["date"].dt.strftime("%Y-%m-%d")),
    "dates": lambda t: t.assign(date=t["date"].dt.date),
    "zoned": lambda t: t.assign(date=t["date"].dt.tz_localize("Asia/Tokyo")),
    "nullable": lambda t: t.convert_dtypes(),
    "polars": pl.from_pandas,
    "array": lambda t: t.to_numpy(),
}


def index_of(*arguments, **options):
    return realized_xi(*arguments, model="constant", **options).index["xi2"]


# For each function, its table and a call that gives the numbers to compare.
WIDE_CALLS = {
    "realized_xi": (GAPPY, lambda y: index_of(y, DATED_SECTORS, FACTORS)),
    "realized_xi factors": (FACTORS, lambda f: index_of(Y, SECTORS, f)),
    "realized_xi proxies": (Y.iloc[:, :2], lambda p: index_of(Y, SECTORS, FACTORS[:-9], proxies=p)),
    "remove_factors": (GAPPY, lambda y: remove_factors(y, FACTORS).residuals),
    "remove_factors factors": (FACTORS.iloc[:, :3], lambda f: remove_factors(Y, f).residuals),
    "aggregate": (GAPPY, lambda z: aggregate(z, Y**2 + 1e-4, DATED_SECTORS)["xi2"]),
    "aggregate variance": (Y**2 + 1e-4, lambda h: aggregate(Y, h, DATED_SECTORS)["xi2"]),
    "fit_arch": (GAPPY, lambda z: fit_arch(z, engine="batch").variance),
    "simple_returns": (MARKET.prices.rename_axis("date"), simple_returns),
    "mae": (GAPPY, lambda y: moments.mae(y).value),
    "bae": (GAPPY, lambda y: moments.bae(y).value),
    "marginal": (GAPPY, lambda y: moments.marginal(y, 1).value),
    "blockwise": (Y, lambda y: moments.blockwise(y, [0, 1]).value),
    "jackknife_mae": (Y, lambda y: moments.jackknife_mae(y).interval),
    "shared_theta": (GAPPY, lambda y: moments.shared_theta(y).value),
    "ellipticity_test": (GAPPY, lambda y: moments.ellipticity_test(y).statistic),
    "ideal": (Y, lambda y: moments.ideal(y, location=0, covariance=np.eye(6)).value),
    "plug_in": (Y, lambda y: moments.plug_in(y).value),
    "poet": (Y, lambda y: moments.poet(y, 1)),
    "clime": (Y, moments.clime),
    "huber_mean": (Y, moments.huber_mean),
    "correlation_threshold": (Y, moments.correlation_threshold),
    "correlation_blocks": (Y, lambda y: list(map(len, moments.correlation_blocks(y, 0.4)))),
    "daily_theta": (Y, lambda y: np.sort(moments.daily_theta(y))),
    "kernel_theta": (Y, lambda y: moments.kernel_theta(y, bandwidth=10, one_sided=True)),
    "change_points": (
        pd.DataFrame({"theta": (1 + Y["S1"].abs()) * np.repeat([1, 9], 60)}),
        lambda daily: moments.change_points(daily, min_size=20)[["before", "after"]],
    ),
}
LONG_CALLS = {
    "smooth": ("index", lambda index: smooth(index, 10)["level_smooth"]),
    "forecast_levels": ("index", lambda index: outlook.forecast_levels(index)["forecast"]),
    "forecast_variances": ("contributions", lambda t: outlook.forecast_variances(t)["variance"]),
    "correlation_table": ("index", correlations.correlation_table),
    "direct_links": ("index", lambda index: correlations.direct_links(index)["partial"]),
    "changed_pairs": ("index", lambda index: correlations.changed_pairs(index)["change"]),
    "find_themes": ("contributions", lambda t: themes.find_themes(t).loadings.abs()),
    "portfolio_levels": (
        "contributions",
        lambda t: portfolios.portfolio_levels(t, {"S1": 2, "S2": -1})["level"],
    ),
    "industry_levels": (
        "contributions",
        lambda t: industries.industry_levels(t, {"S1": "Oil", "S2": "Oil"})["level"],
    ),
}
MATRIX_CALLS = {
    "gaussian": lambda c: simulate.gaussian(5, c, seed=0).y,
    "student_t": lambda c: simulate.student_t(5, c, 8, seed=0).y,
    "relative_variance": lambda c: moments.relative_variance("mae", 100, 6, covariance=c),
}
TAKE_NO_TABLE = {
    *("load_index", "load_settings", "read_factors", "read_returns", "read_sectors"),
    *("block_division_factor", "gaussian_theta", "leptokurtosis", "random_blocks", "student_theta"),
    *("t_degrees_of_freedom", "simulate_market", "elliptical", "load_history", "next_day_risk"),
    # These take a history, and their weights as `portfolio_levels` does.
    *("forecast_risk", "explain_risk"),
}


def numbers(answer):
    is_pandas = isinstance(answer, pd.DataFrame | pd.Series)
    return answer.to_numpy(float, na_value=np.nan) if is_pandas else np.asarray(answer, float)


def assert_same_or_refused(call, table, forms):
    expected = numbers(call(table))
    assert np.isfinite(expected).any()
    for name, form in forms.items():
        try:
            found = numbers(call(form(table)))
        except InputError as error:
            if name not in MAY_BE_REFUSED:
                pytest.fail(f"Refused {name}: {error}")
        else:
            np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-12, err_msg=name)


def test_no_public_function_is_left_out():
    functions = {f.__name__ for f in public_names().values() if inspect.isfunction(f)}
    assert functions <= {*WIDE_CALLS, *LONG_CALLS, *MATRIX_CALLS, *TAKE_NO_TABLE}


@pytest.mark.parametrize("name", WIDE_CALLS)
def test_dates_by_tickers(name):
    table, call = WIDE_CALLS[name]
    assert_same_or_refused(call, table, WIDE_FORMS)


@pytest.mark.parametrize("name", WIDE_CALLS)
def test_single_precision_gives_the_result_of_the_same_numbers_in_double(name):
    table, call = WIDE_CALLS[name]
    single = table.astype("float32")
    np.testing.assert_allclose(numbers(call(single)), numbers(call(single.astype(float))))


@pytest.mark.parametrize("components", [-1, 1.5])
def test_components_must_be_a_count(components):
    with pytest.raises(InputError, match="components must be a whole number"):
        remove_factors(Y, "pca", components=components)


# Every other table by date holds returns or residuals, so a new function is tried at once.
TAKE_ANY_LEVELS = {"simple_returns", "aggregate variance", "huber_mean", "change_points"}
PRICED = {
    "prices": lambda t: 50 * (1 + t).cumprod(),
    "growth of a cent": lambda t: 0.01 * (1 + t).cumprod(),
    "log prices": lambda t: 4 + t.cumsum(),
    "one column of prices": lambda t: t.assign(**{t.columns[1]: 9 * (1 + t.iloc[:, 1]).cumprod()}),
}


@pytest.mark.parametrize("form", PRICED)
@pytest.mark.parametrize("name", [name for name in WIDE_CALLS if name not in TAKE_ANY_LEVELS])
def test_prices_in_place_of_returns_are_refused(name, form):
    table, call = WIDE_CALLS[name]
    with pytest.raises(InputError, match=r"prices|no factor return"):
        call(PRICED[form](table.drop(columns="RF", errors="ignore")))


def test_a_few_rows_of_prices_are_refused_too():
    for call in (fit_arch, lambda z: aggregate(z, z * 0 + 1, SECTORS)):
        with pytest.raises(InputError, match="holds prices in S1"):
            call(MARKET.prices[:4])


def test_positive_numbers_that_are_no_prices_pass():
    random = np.random.default_rng(0)
    assert moments.mae(100 + Y).value == pytest.approx(moments.mae(Y).value)
    assert moments.mae(random.lognormal(3, 0.1, (30, 3000))).value > 0
    rising = pd.DataFrame(np.abs(random.normal(1, 6, (24, 3000))))
    assert len(fit_arch(rising, model="constant").status) == 3000
    with_cash = 100 * Y.assign(cash=np.linspace(0.0001, 0.0002, len(Y)))
    assert set(fit_arch(with_cash, engine="batch").status) == {"ok"}
    assert remove_factors(with_cash).residuals.shape == with_cash.shape
    assert moments.mae(with_cash).p == 7


def test_the_advice_for_observations_that_wander_helps():
    with pytest.raises(InputError, match="subtract each column's mean"):
        moments.mae(MARKET.prices)
    found = moments.mae(MARKET.prices - MARKET.prices.mean()).leptokurtosis
    assert found == pytest.approx(stats.kurtosis(MARKET.prices).mean() / 3)


@pytest.fixture(scope="module")
def result():
    market = simulate.simulate_market(stocks=9, sectors=3, days=1100, seed=0)
    theme = np.outer(np.random.default_rng(0).normal(0, 0.05, 1100), np.resize([1, -1], 9))
    return realized_xi(market.returns + theme, market.sectors, model="constant")


@pytest.mark.parametrize("name", LONG_CALLS)
def test_long_tables(result, name):
    attribute, call = LONG_CALLS[name]
    assert_same_or_refused(call, getattr(result, attribute), LONG_FORMS)


@pytest.mark.parametrize("name", MATRIX_CALLS)
def test_matrices(name):
    forms = {key: WIDE_FORMS[key] for key in ("nullable", "array", "lists")}
    assert_same_or_refused(MATRIX_CALLS[name], Y.cov(), forms)


def test_sectors_and_settings_in_each_form():
    forms = {
        "by ticker": dict,
        "by sector": lambda s: {name: list(s.index[s == name]) for name in set(s)},
        "groups": lambda s: s.groupby(s).groups,
        "frame": pd.Series.reset_index,
        "categories": lambda s: s.astype("category"),
        "polars": lambda s: pl.from_pandas(s.reset_index()),
        "lists": list,
    }
    assert_same_or_refused(lambda sectors: index_of(Y, sectors), SECTORS, forms)
    nested = index_of(Y, SECTORS, settings={"index": {"min_stocks": 4}})
    assert nested.equals(index_of(Y, SECTORS, settings={"index.min_stocks": 4}))
    assert nested.count() == 120


@pytest.mark.parametrize("times", [100, 252])
@pytest.mark.parametrize("zero_days", [0, 90])
def test_a_yearly_or_percent_risk_free_rate_is_refused(times, zero_days):
    factors = FACTORS.assign(RF=FACTORS["RF"] * times * (np.arange(120) >= zero_days))
    for call in (lambda: index_of(Y, SECTORS, factors), lambda: remove_factors(Y, factors)):
        with pytest.raises(InputError, match="RF is too high"):
            call()


@pytest.mark.parametrize("unit", [1, 100])
def test_daily_factors_are_compounded_for_weekly_returns(unit):
    weekly, factors = (
        (1 + table["2019-01-07":"2019-06-14"]).resample("W-FRI").prod() - 1
        for table in (Y, FACTORS[["SMB", "HML"]])
    )
    found = remove_factors(weekly * unit, FACTORS[["SMB", "HML"]] * unit)
    np.testing.assert_allclose(found.loadings, remove_factors(weekly, factors).loadings)
    with pytest.raises(InputError, match="cannot be split"):
        remove_factors(Y, factors)
