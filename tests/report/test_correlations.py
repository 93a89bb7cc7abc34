import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import correlations as simulated
from sector_xi import realized_xi
from sector_xi.correlations import correlation_table, links
from sector_xi.correlations import estimates as correlations
from sector_xi.correlations.tables import USUAL_METHODS
from sector_xi.report.drawings import ring
from sector_xi.simulate.demo import demo_market


def levels(seed, days=317):
    return simulated.steady_levels(np.random.default_rng(seed), days, 0.9)


@pytest.mark.parametrize("method", correlations.METHODS)
def test_estimates_equal_pandas_with_gaps(method):
    table = levels(0).round(1)
    table.iloc[:200, 2] = table.iloc[::7, 3] = table.iloc[5:, 4] = np.nan
    found = correlations.with_intervals(table, method)
    np.testing.assert_allclose(found.estimate, table.corr(method, min_periods=10), atol=1e-12)


@pytest.mark.parametrize("method", correlations.METHODS)
def test_an_interval_comes_from_the_days_that_both_have(method):
    table = levels(1, 3940)[[0, 1]]
    table.iloc[:100] *= [10, np.nan]
    both = table.dropna().rank() if method == "spearman" else table.dropna()
    whole = np.arctanh(both[0].corr(both[1]))
    halves = [np.roll(both, -start, axis=0)[:1920] for start in range(0, 3840, 320)]
    strays = [np.arctanh(stats.pearsonr(*half.T).statistic) - whole for half in halves]
    margin = 3.6 * np.sqrt(np.mean(np.square(strays)))
    found = correlations.with_intervals(table, method)
    assert (found.low[0, 1], found.high[1, 0]) == pytest.approx(
        np.tanh([whole - margin, whole + margin])
    )


@pytest.mark.parametrize("method", correlations.METHODS)
def test_intervals_cover_at_the_persistence_of_real_levels(method):
    design = simulated.Design(lasting=0.3, passing=0.1, own=0.2)
    days = correlations.LEAST_FOR_INTERVAL
    shown, covered = simulated.coverage(design, method, days, persistence=0.995, samples=300)
    assert shown > 0.5
    assert covered >= correlations.COVERAGE


def test_the_simulated_truth_is_that_of_a_lognormal_pair():
    design = simulated.Design(lasting=0.3, passing=0.1, own=0.2)
    found = [simulated.true_correlation(design, method) for method in ("pearson", "spearman")]
    expected = [np.expm1(0.1) / np.expm1(0.14), 6 / np.pi * np.arcsin(0.1 / 0.14 / 2)]
    assert found == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("days", [65, 252, 1000, 3749])
def test_a_pair_with_few_days_has_an_estimate_and_no_interval(days):
    table = levels(0, 4000)[[0, 1, 2]]
    table.iloc[:-days, 2] = np.nan
    found = correlations.with_intervals(table, "pearson")
    assert found.low[0, 1] < found.estimate[0, 1] < found.high[0, 1]
    assert np.isfinite(found.estimate).all()
    assert np.isnan([found.low[2], found.high[2], found.low[:, 2], found.high[:, 2]]).all()


def test_an_interval_too_wide_to_say_anything_is_left_out():
    table = levels(0, 4000)[[0, 1]]
    table.iloc[:100] *= 3
    found = correlations.with_intervals(table, "pearson")
    assert np.isnan([found.low[0, 1], found.high[0, 1]]).all()


def test_average_equals_pandas_rolling_with_gaps():
    table = levels(1, 200)[[0, 1, 2]]
    table.iloc[:100, 2] = np.nan
    pairs = [
        table[a].rolling(65, min_periods=10).corr(table[b]) for a, b in ((0, 1), (0, 2), (1, 2))
    ]
    expected = pd.concat(pairs, axis=1).mean(axis=1)[64:]
    np.testing.assert_allclose(correlations.average_correlation(table, 65), expected)


def test_the_average_of_ranks_equals_scipy_window_by_window():
    table = levels(1, 80)[[0, 1, 2]].round(1)
    each = [stats.spearmanr(table[stop - 65 : stop]).statistic for stop in range(65, 81)]
    expected = [matrix[np.triu_indices(3, 1)].mean() for matrix in each]
    np.testing.assert_allclose(correlations.average_correlation(table, 65, "spearman"), expected)


@pytest.mark.parametrize("false_return", [0.68, -0.62])
def test_the_recommended_correlation_withstands_one_false_return(false_return):
    market = demo_market()
    returns = market.returns[-252:].copy()

    def tables():
        result = realized_xi(returns, market.sectors, market.factors, model="constant")
        methods = (USUAL_METHODS["level_typical"], "pearson")
        return [correlation_table(result.index, "level_typical", method) for method in methods]

    right = tables()
    returns.iloc[100, 0] = false_return
    recommended, plain = (abs(a - b).max(axis=None) for a, b in zip(right, tables(), strict=True))
    assert recommended < 0.025 < plain


def test_a_crisis_is_rarely_taken_for_a_change_and_hides_few():
    case = {"crisis": "sudden, fading", "shocks_last": False, "samples": 60, "draws": 119}
    assert simulated.alarm_rate(falls=False, **case) <= 0.08
    assert simulated.alarm_rate(falls=True, **case) >= 0.80


def test_a_sector_with_few_days_neither_raises_nor_hides_a_change():
    table = simulated.crisis_levels(np.random.default_rng(0), "none", False, falls=True)
    table.iloc[-53:, 5] = table.iloc[:, 6] = np.nan
    found = links.changed_pairs(table, 65, 252, 500)
    assert found.query("beyond_noise")[["first", "second"]].to_numpy().tolist() == [[0, 1]]
    assert len(found) == 45


def test_only_the_links_of_a_chain_are_direct():
    shocks = np.random.default_rng(0).standard_normal((2000, 4))
    for sector in (1, 2):
        shocks[:, sector] = 0.6 * shocks[:, sector - 1] + 0.8 * shocks[:, sector]
    table = pd.DataFrame(np.exp(simulated.persistent(shocks, 0.9)), columns=list("ABCD"))
    table.iloc[::50, 1] = np.nan
    found = links.direct_links(table).set_index(["first", "second"])
    assert table["A"].corr(table["C"], "spearman") > 0.25
    assert set(found.query("beyond_noise").index) == {("A", "B"), ("B", "C")}
    # For a chain with neighbours at r, the partial correlation is r / sqrt(1 + r²).
    assert found["partial"]["A", "B"] == pytest.approx(0.6 / np.sqrt(1.36), abs=0.04)


def test_persistent_but_independent_sectors_rarely_get_a_link():
    assert simulated.false_link_rate(days=252, samples=60) <= 0.08


def test_the_strongest_links_lie_between_neighbours():
    pairs = [{"first": first, "second": second} for first, second in ("AD", "DB", "EA", "DC")]
    assert "".join(ring(list("ABCDE"), pairs, is_crowded=False)) == "EADBC"
