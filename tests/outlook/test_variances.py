import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sector_xi.errors import InputError
from sector_xi.outlook import forecast_variances, variances
from sector_xi.outlook.averages import weighted_mean
from sector_xi.outlook.latest import next_period


@pytest.fixture
def terms(seasonal):
    return seasonal[1]


def log_score(terms, variance):
    return -np.mean(np.log(2 * np.pi * variance) + terms["residual"] ** 2 / variance) / 2


def plain_mean(values, half_life, window, prior=0.0):
    """Of a list whose last item is the newest."""
    decay, total, weight = 0.5 ** (1 / half_life), prior, prior
    for age, value in enumerate(values[::-1][:window]):
        if not np.isnan(value):
            total += (1 - decay) * decay**age * value
            weight += (1 - decay) * decay**age
    return total / weight


def test_the_forecast_equals_a_plain_loop_over_the_documented_formula(terms):
    terms = terms[(terms["date"] < "2016-06") & terms["ticker"].isin(["T00", "T01", "T20"])]
    terms = terms.sample(frac=0.9, random_state=0)
    z, h = (terms.pivot(index="date", columns="ticker", values=v) for v in ("residual", "variance"))
    capped = (z**2 / h).clip(upper=25)
    sector = capped[["T00", "T01"]]
    blend = ((sector.sum(axis=1) + 40 * capped.mean(axis=1)) / (sector.count(axis=1) + 40)).tolist()
    z, h, own, expected = z["T00"], h["T00"], {}, {}
    for t, day in enumerate(z.index):
        if np.isnan(h[day]):
            own[day] = np.nan
            continue
        regime = np.mean([plain_mean(blend[:t], life, 84, 0.02) for life in (2, 10)])
        usual = np.exp(plain_mean(np.log(h[:day]).tolist(), 21, 84))
        base = regime * h[day] ** 0.4 * usual**0.6
        season = 1.0
        for weeks, weight in {13: 0.07, 26: 0.07, 39: 0.07, 52: 0.12}.items():
            for offset in (-7, -1, 0, 1, 7):
                then = own.get(day - pd.Timedelta(days=7 * weeks + offset), np.nan)
                if not np.isnan(then):
                    season += weight * (0.2 if offset else 1) * (max(then - 3, 0) - 0.142)
        bias = plain_mean(list(own.values()), 63, 252, 0.1)
        expected[day] = base * (0.3 + 0.7 * bias) * season
        own[day] = min(z[day] ** 2 / base, 25)
    found = forecast_variances(terms).query("ticker == 'T00'").set_index("date")["variance"]
    np.testing.assert_allclose(found.sort_index(), list(expected.values()), rtol=1e-10)


def test_weighted_mean_equals_that_of_pandas():
    values = np.random.default_rng(0).uniform(size=(100, 3))
    values[:5, 0] = values[40:50, 1] = np.nan
    np.testing.assert_allclose(
        weighted_mean(values, 7), pd.DataFrame(values).ewm(halflife=7).mean()
    )


def test_no_forecast_changes_with_its_own_day_or_later_ones(terms):
    day = pd.Timestamp("2017-03-15")
    changed = terms.assign(
        residual=terms["residual"].mask(terms["date"] >= day, 0.5),
        variance=terms["variance"].mask(terms["date"] > day, 1.0),
    )
    known = terms["date"] <= day
    expected = forecast_variances(terms)[known]
    pd.testing.assert_frame_equal(forecast_variances(changed)[known], expected, rtol=1e-12, atol=0)
    pd.testing.assert_frame_equal(forecast_variances(terms[known]), expected, rtol=1e-12, atol=0)


def test_recent_contributions_are_all_that_a_forecast_needs(terms, monkeypatch):
    monkeypatch.setattr(variances, "_DAYS_AT_A_TIME", 10_000)
    at_once = forecast_variances(terms)
    monkeypatch.setattr(variances, "_DAYS_AT_A_TIME", 150)
    pd.testing.assert_frame_equal(forecast_variances(terms), at_once, rtol=1e-12, atol=0)


def test_it_beats_a_model_that_misses_swings_and_seasons(terms):
    forecast = forecast_variances(terms)["variance"]
    plain = terms.groupby("ticker")["residual"].transform(
        lambda z: (z**2).ewm(halflife=42, min_periods=20).mean().shift()
    )
    assert log_score(terms, forecast) > log_score(terms, terms["variance"]) + 0.1
    assert log_score(terms, forecast) > log_score(terms, plain) + 0.05


def test_it_costs_little_where_the_model_is_right(terms):
    noise = np.random.default_rng(0).standard_normal(len(terms))
    terms = terms.assign(residual=noise * terms["variance"] ** 0.5)
    forecast = forecast_variances(terms)["variance"]
    assert (forecast / terms["variance"]).mean() == pytest.approx(1, abs=0.02)
    assert log_score(terms, forecast) > log_score(terms, terms["variance"]) - 0.012


def test_a_wrong_price_hardly_moves_the_other_stocks(terms):
    wrong = (terms["ticker"] == "T00") & (terms["date"] == "2017-03-15")
    spoilt = terms.assign(residual=terms["residual"].mask(wrong, 9.0))
    ratio = (forecast_variances(spoilt)["variance"] / forecast_variances(terms)["variance"]) ** 0.5
    assert ratio[terms["ticker"] != "T00"].between(0.9, 1.1).all()


def test_young_stocks_and_long_gaps_get_a_sensible_forecast(terms):
    young = (terms["ticker"] == "T00") & (terms["date"] < "2018")
    away = (terms["sector"] == "B") & terms["date"].between("2016", "2018")
    terms = terms[~young & ~away]
    found = forecast_variances(terms)
    assert found.index.equals(terms.index)
    assert (found["variance"] / terms["variance"]).between(0.1, 30).all()
    assert forecast_variances(terms[:0]).empty


def test_an_arrow_table_will_do(terms):
    found = forecast_variances(pa.Table.from_pandas(terms[:900]))
    pd.testing.assert_frame_equal(found, forecast_variances(terms[:900]))


def test_a_variance_must_be_positive(terms):
    with pytest.raises(InputError, match="not positive for T00 on 2015-01-05"):
        forecast_variances(terms.assign(variance=0.0))


@pytest.mark.parametrize(
    ("last", "step", "frequency", "calendar", "expected"),
    [
        ("2020-09-04", "B", "daily", "XNYS", "2020-09-08"),
        ("2020-09-04", "B", "daily", "none", "2020-09-07"),
        ("2020-09-04", "D", "daily", "none", "2020-09-05"),
        ("2020-09-04", "W-FRI", "weekly", "XNYS", "2020-09-11"),
        ("2020-05-29", "BME", "monthly", "XNYS", "2020-06-30"),
    ],
)
def test_the_next_period(last, step, frequency, calendar, expected):
    dates = pd.date_range(end=last, periods=30, freq=step)
    assert next_period(dates, frequency, calendar) == pd.Timestamp(expected)
