import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.tails import change_rates, late_starters, shared_tails
from sector_xi import moments, simulate
from sector_xi.config.method import Index
from sector_xi.errors import InputError
from sector_xi.moments import shared
from sector_xi.tails import net_tail_weight, tail_period


@pytest.mark.parametrize("shape", [(40, 7), (20, 30)])
@pytest.mark.parametrize("gaps", [0, 0.15])
def test_shared_theta_equals_a_loop_over_pairs_of_columns_and_of_rows(shape, gaps):
    n, p = shape
    y = simulate.student_t(n, 0.4 + 0.6 * np.eye(p), 9, seed=1).y
    y[np.random.default_rng(0).random(shape) < gaps] = np.nan
    x = pd.DataFrame(stats.zscore(y, nan_policy="omit"))
    found = gaussian = 0
    for j, k in itertools.combinations(range(p), 2):
        products = (x[j] * x[k]).dropna().tolist()
        r2 = np.mean([first * second for first, second in itertools.combinations(products, 2)])
        found += np.square(products).sum()
        gaussian += len(products) * (1 + 2 * r2)
    assert moments.shared_theta(y).leptokurtosis == pytest.approx(found / gaussian - 1)


@pytest.mark.parametrize(("early", "late"), [(0.7, 0.0), (0.0, 0.7)])
@pytest.mark.parametrize(("df", "truth"), [(np.inf, 0.0), (12, 0.25)])
def test_columns_that_start_late_leave_the_known_tails(early, late, df, truth):
    found = late_starters(early, late, df, 200)
    assert found["shared"] == pytest.approx(truth, abs=0.02)
    assert found["rejected"] <= 0.05


def test_jumps_are_found_among_columns_that_start_late():
    assert late_starters(0.7, 0.0, 12, 20, jumps=True)["rejected"] >= 0.9


def test_a_sample_of_many_columns_pairs_gives_what_all_do(monkeypatch):
    random = np.random.default_rng(0)
    y = random.standard_normal((150, 1500))
    y[:, :700] += random.standard_normal((150, 1))
    y[:70, 700:] = np.nan
    sampled = moments.shared_theta(y).leptokurtosis
    monkeypatch.setattr(shared, "_MOST_PAIRS", 1500**2)
    assert sampled == pytest.approx(moments.shared_theta(y).leptokurtosis, abs=0.001)


def test_columns_that_never_meet_add_nothing():
    y = simulate.student_t(400, 2, 9, seed=0).y
    apart = np.block([[y, y * np.nan], [y * np.nan, y]])
    alone = moments.shared_theta(y).leptokurtosis
    assert moments.shared_theta(apart).leptokurtosis == pytest.approx(alone)
    with pytest.raises(InputError, match="rows in common"):
        moments.shared_theta(apart[:, 1:3])


@pytest.mark.parametrize("fault", ["none", "gaps", "jumps", "wrong value"])
def test_the_shared_estimate_and_the_test(fault):
    found = shared_tails(fault, 0.3, 12, 80)
    assert found["shared"] == pytest.approx(0.25, rel=0.08 if fault in ("none", "gaps") else 0.25)
    assert found["rejected"] >= 0.95 if fault == "jumps" else found["rejected"] <= 0.08
    assert (found["mae"] > 1) == (fault in ("jumps", "wrong value"))


def test_the_test_holds_its_size_with_strong_correlations_and_heavy_tails():
    assert shared_tails("none", 0.7, 5, 80)["rejected"] <= 0.08


@pytest.mark.parametrize("shape", [(60, 20_000), (20_000, 60)])
def test_memory_stays_near_that_of_the_data(shape):
    y = np.random.default_rng(0).standard_normal(shape)
    moments.shared_theta(y)
    tracemalloc.start()
    moments.shared_theta(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < y.nbytes


def test_one_column_has_no_shared_tails():
    with pytest.raises(InputError, match="two columns"):
        moments.shared_theta(np.arange(9.0))


def test_common_volatility_is_a_regime_and_no_change_in_the_tails():
    rates = change_rates(20)
    assert rates["volatility regimes"] > 0.5
    assert rates["false changes in the tails"] <= 0.1
    assert rates["true changes in the tails"] >= 0.9


def test_the_net_tail_weight_is_one_for_gaussian_surprises_of_any_size():
    e = np.random.default_rng(0).standard_normal((200, 2000)) * np.repeat([1, 5], 100)[:, None]
    index = pd.DataFrame({"date": pd.bdate_range("2020-01-01", periods=200), "sector": "Energy"})
    index["level"] = np.sqrt((e**2).mean(axis=1))
    index["level_typical"] = np.sqrt(np.pi / 2) * np.abs(e).mean(axis=1)
    index["xi2"] = (e**2).sum(axis=1)
    index["top_share"] = (e**2).max(axis=1) / index["xi2"]
    weight = net_tail_weight(index, "daily", 25)["Energy"]
    np.testing.assert_allclose(weight.iloc[[99, 199]], 1, atol=0.01)


@pytest.mark.parametrize(("mode", "days"), [("point-in-time", 1000), ("full-sample", 1300)])
def test_the_tails_cover_the_last_thousand_days_point_in_time(mode, days):
    index = pd.DataFrame({"date": pd.bdate_range("2010-01-04", periods=1300)})
    assert tail_period(index, Index(mode=mode), "daily") == index["date"].iloc[-days]


def test_given_variances_go_by_label_on_numbered_columns():
    y = pd.DataFrame(simulate.gaussian(200, 6, seed=0).y * [9, 1, 5, 2, 7, 3])
    expected = moments.mae(y, variance=y.var().to_numpy()).value
    assert moments.mae(y, variance=y.var().sort_values()).value == expected
    known = {"location": 0, "covariance": y.cov()}
    backwards = known | {"covariance": y.cov().iloc[::-1, ::-1]}
    assert moments.ideal(y, **backwards).value == moments.ideal(y, **known).value


@pytest.mark.parametrize(
    ("law", "last_finite"),
    [(stats.lomax(5), 2), (stats.lomax(6), 2), (stats.fisk(6.5), 3), (stats.invgamma(3), 1)],
)
def test_a_moment_that_does_not_exist_is_infinite(law, last_finite):
    theta = pickle.loads(pickle.dumps(simulate.elliptical(5, 3, law))).theta
    assert np.isfinite([theta(m) for m in range(1, 6)]).tolist() == [
        m <= last_finite for m in range(1, 6)
    ]


def test_a_lognormal_radius_has_every_moment():
    assert simulate.elliptical(5, 3, stats.lognorm(1)).theta(4) == pytest.approx(np.exp(24))


def test_numpy_blocks_in_the_variance():
    blocks = np.arange(6).reshape(3, 2)
    assert moments.relative_variance("bae", 10, 6, blocks=blocks) == pytest.approx(10 / 60)


def test_the_huber_graph_does_not_join_columns_for_one_wild_row():
    y = simulate.gaussian(1000, np.kron(np.eye(2), [[1, 0.8], [0.8, 1]]), seed=0).y
    y[0, [0, 2]] = 40
    joined = moments.bae(y, blocks="threshold", threshold=0.55).value
    assert joined == moments.bae(y, blocks=[[0, 2], [1], [3]]).value
    found = moments.bae(y, blocks="threshold", threshold=0.55, method="huber").value
    assert found == moments.bae(y, blocks=[[0, 1], [2, 3]], method="huber").value
