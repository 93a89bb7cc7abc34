import numpy as np
import pandas as pd
import pytest

from benchmarks.outlook import level_forecasts, score_levels
from sector_xi.errors import InputError
from sector_xi.outlook import forecast_levels
from sector_xi.outlook.levels import forecasts_and_outcomes, level_record


@pytest.fixture
def index(seasonal):
    return seasonal[0]


def test_no_forecast_changes_when_later_data_does(index):
    dates = index["date"].unique()
    whole = forecast_levels(index)
    for day in dates[[249, 500, 1111]]:
        later = index["date"] > day
        changed = index.assign(level_robust=index["level_robust"].mask(later, 4.0))
        newcomer = changed[later & (changed["sector"] == "A")].assign(sector="AA")
        for other in (index[~later], pd.concat([changed, newcomer])):
            found = forecast_levels(other)
            pd.testing.assert_frame_equal(
                found[found["date"] <= day], whole[whole["date"] <= day], rtol=1e-10
            )
    assert whole["date"].min() == dates[249]


def test_bands_hold_and_the_plain_mean_is_beaten(index):
    figures = score_levels(level_forecasts(index))
    for horizon in (1, 5, 21):
        assert 76 < figures[f"{horizon}-day band held, %"] < 84
    assert figures["5-day squared error saved, %"] > 40


def test_the_band_allows_for_the_reporting_season(index):
    daily = level_forecasts(index).query("horizon == 1 and date >= '2017'")
    tomorrow = pd.Index(index["date"].unique()).get_indexer(daily["date"]) + 1
    in_season = np.isin(tomorrow % 65, range(15, 25))
    above_fixed = daily["outcome"] > daily["outcome"].quantile(0.9)
    assert above_fixed[in_season].mean() > 2.5 * above_fixed[~in_season].mean()
    above_band = daily["outcome"] > daily["upper"]
    assert above_band[in_season].mean() < 1.7 * above_band[~in_season].mean()


def test_the_track_record_agrees_with_the_published_forecasts(index):
    record = level_record(forecasts_and_outcomes(index)).set_index("horizon")
    for horizon, rows in level_forecasts(index).groupby("horizon"):
        ours, plain = (
            (np.log(rows[name] / rows["outcome"]) ** 2).sum()
            for name in ("forecast", "root mean square")
        )
        held = rows["outcome"].between(rows["lower"], rows["upper"]).mean()
        assert record.loc[horizon, "error_saved"] == pytest.approx(1 - ours / plain)
        assert record.loc[horizon, "coverage"] == pytest.approx(held)


def test_a_steady_level_is_forecast_to_stay(index):
    forecasts = forecast_levels(index.assign(level_robust=1.3))
    np.testing.assert_allclose(forecasts[["forecast", "lower", "upper"]], 1.3, rtol=1e-4)


def test_a_short_history_has_no_rows(index):
    dates = index["date"].unique()
    for rows in (index[:0], index[index["date"] <= dates[0]], index[index["date"] < dates[249]]):
        found = forecast_levels(rows)
        assert found.empty
        assert list(found) == ["date", "sector", "horizon", "forecast", "lower", "upper"]


def test_withheld_and_late_sectors_have_forecasts_where_they_have_values(index):
    dates, sector = index["date"].unique(), index["sector"]
    withheld = (sector == "A") & index["date"].isin(dates[600:640])
    late = (sector == "B") & (index["date"] < dates[800])
    gappy = index.assign(level_robust=index["level_robust"].mask(withheld))[~late]
    found = forecast_levels(gappy)
    days = found[found["horizon"] == 21].groupby("sector")["date"].agg(list)
    assert days["A"] == [*dates[249:600], *dates[640:]]
    assert days["B"] == list(dates[862:])
    assert found.eval("0 < lower < forecast < upper < 10").all()


@pytest.mark.parametrize(
    ("step", "horizons", "first"), [("W-FRI", [1, 4, 13], 103), ("BME", [1, 3, 6], 47)]
)
def test_weeks_and_months_have_horizons_of_their_own(step, horizons, first):
    dates = pd.date_range("1990", periods=400, freq=step)
    rows = pd.MultiIndex.from_product([dates, list("ABCD")], names=["date", "sector"])
    level = np.exp(0.2 * np.random.default_rng(0).standard_normal(len(rows)))
    index = rows.to_frame(index=False).assign(level_robust=level)
    found = level_forecasts(index)
    assert found["horizon"].unique().tolist() == horizons
    assert forecast_levels(index)["date"].min() == dates[first]
    assert 0.76 < found["outcome"].between(found["lower"], found["upper"]).mean() < 0.84


def test_order_text_dates_and_categories_do_not_matter(index):
    as_saved = index.sample(frac=1, random_state=0).astype({"date": "str", "sector": "category"})
    pd.testing.assert_frame_equal(forecast_levels(as_saved), forecast_levels(index))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.to_numpy(), "must be a DataFrame"),
        (lambda t: t.drop(columns="level_robust"), "lacks the column level_robust"),
        (lambda t: pd.concat([t, t[:1]]), "second row for A on 2015-01-05"),
        (lambda t: t.assign(level_robust=-1.0), "negative level_robust for A"),
        (lambda t: t.assign(level_robust=np.inf), "infinite level_robust"),
        (lambda t: t.assign(level_robust="high"), "must hold numbers"),
        (lambda t: t.assign(date=pd.NaT), "no date in row 0"),
    ],
)
def test_bad_arguments_are_named(index, spoil, message):
    with pytest.raises(InputError, match=message):
        forecast_levels(spoil(index))
