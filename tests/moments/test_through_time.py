import itertools

import numpy as np
import pandas as pd
import pytest

from sector_xi import moments, simulate
from sector_xi.errors import InputError
from sector_xi.moments.through_time import stretch_starts

KERNELS = {
    "uniform": lambda u: 1.0 * (abs(u) < 1),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "gaussian": lambda u: np.exp(-(u**2) / 2),
}


@pytest.mark.parametrize("one_sided", [False, True])
@pytest.mark.parametrize("bandwidth", [7, 500])
@pytest.mark.parametrize("kernel", KERNELS)
def test_kernel_theta_equals_a_plain_loop(kernel, bandwidth, one_sided):
    y = 3 * simulate.student_t(90, 4, 9, seed=0).y
    y[10] = y[:30, 1] = np.nan
    z, rows = (y - np.nanmean(y, axis=0)) / np.nanstd(y, axis=0), np.delete(np.arange(90), 10)
    daily = np.nanmean(z[rows] ** 4, axis=1) / (3 * 4 / 6)
    expected = [
        np.average(
            daily, weights=KERNELS[kernel]((rows - t) / bandwidth) * ((rows <= t) | (not one_sided))
        )
        for t in range(90)
    ]
    found = moments.kernel_theta(y, 2, bandwidth, kernel=kernel, one_sided=one_sided)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_bad_bandwidth_or_kernel_is_named():
    y = simulate.gaussian(20, 2).y
    with pytest.raises(InputError, match="bandwidth"):
        moments.kernel_theta(y, bandwidth=0)
    with pytest.raises(InputError, match="kernel must be"):
        moments.kernel_theta(y, kernel="box")


@pytest.mark.parametrize("days", [150, 1000, 4000])
def test_few_false_change_points(days):
    """The search sees only ranks, so the tails can take turns."""
    tails = zip(range(100), itertools.cycle([3, 4.5, 200]))
    samples = (simulate.student_t(days, 10, df, seed=seed).y for seed, df in tails)
    assert sum(len(moments.change_points(moments.daily_theta(y))) > 0 for y in samples) < 10


@pytest.mark.parametrize("kind", ["noise", "shifts", "walk", "ties", "steps"])
def test_the_search_cuts_where_ruptures_does(kind):
    ruptures = pytest.importorskip("ruptures", reason="ruptures has no release for this Python")
    rng = np.random.default_rng(0)
    cuts = 0
    for days, least, penalty in itertools.product([64, 200, 1200], [2, 5, 30], [0.3, 2, 10] * 4):
        levels = np.repeat(rng.normal(size=8), days // 8)
        noise = rng.standard_t(4, days)
        values = {
            "noise": noise,
            "shifts": levels + noise,
            "walk": noise.cumsum(),
            "ties": np.round(levels + noise / 2) / 3,
            "steps": np.round(levels) / 3,
        }[kind]
        ends = ruptures.KernelCPD("linear", min_size=least).fit(values).predict(pen=penalty)
        assert stretch_starts(values, least, penalty) == ends[:-1]
        cuts += len(ends) - 1
    assert cuts > 200


def test_few_false_change_points_under_volatility_clustering():
    rng, alarms = np.random.default_rng(1), 0
    for _ in range(100):
        clustered = pd.Series(rng.standard_normal(1500)).ewm(alpha=0.2).mean()
        alarms += len(moments.change_points(np.exp(4 * clustered + rng.standard_normal(1500)))) > 0
    assert alarms < 10


@pytest.mark.parametrize("days", [400, 2000])
def test_finds_a_change_in_the_tails_at_constant_variance(days):
    y = np.vstack(
        [simulate.gaussian(days, 50, seed=2).y, simulate.student_t(days, 50, 4.5, seed=3).y]
    )
    dates = pd.bdate_range("2000-01-03", periods=2 * days)
    [change] = moments.change_points(moments.daily_theta(pd.DataFrame(y, dates))).itertuples()
    assert abs(dates.get_loc(change.start) - days) < 25


@pytest.mark.parametrize("series", [[], [1.0] * 200, [1.0, 2.0], [np.nan] * 5])
def test_degenerate_series_have_no_change(series):
    assert moments.change_points(series).empty


@pytest.mark.parametrize("dates", [pd.date_range, pd.period_range])
def test_newest_first_is_read_as_oldest_first(dates):
    scale = np.repeat([1, 3], 150)[:, None]
    y = scale * np.random.default_rng(0).standard_normal((300, 20))
    y = pd.DataFrame(y, dates("2020-01-01", periods=300, freq="D"))
    forward, backward = (moments.kernel_theta(rows, one_sided=True) for rows in (y, y[::-1]))
    np.testing.assert_allclose(backward, forward)
    [change] = moments.change_points(moments.daily_theta(y[::-1])).itertuples()
    assert (change.start, change.before < change.after) == (y.index[150], True)
