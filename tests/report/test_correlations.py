import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import StationaryBootstrap

from sector_xi.report import correlations


def levels(seed, days=317, sectors=11):
    """Skewed, persistent and correlated, like real levels."""
    rng = np.random.default_rng(seed)
    common = pd.Series(rng.standard_normal(days + 50)).ewm(alpha=0.2).mean().to_numpy()[50:, None]
    return pd.DataFrame(np.exp(0.6 * common + 0.3 * rng.standard_normal((days, sectors))))


@pytest.mark.parametrize("method", correlations.METHODS)
def test_intervals_equal_archs_own(method):
    table = levels(0, 120, 3)
    found = correlations.intervals(table, 200)[method]
    bootstrap = StationaryBootstrap(correlations.block_length(120), table, seed=0)
    expected = bootstrap.conf_int(
        lambda sample: sample.corr(method).to_numpy().ravel(), 200, "percentile"
    )
    np.testing.assert_allclose([found.low.ravel(), found.high.ravel()], expected, atol=1e-10)


def test_average_equals_pandas_rolling_with_gaps():
    table = levels(1, 200, 3)
    table.iloc[:100, 2] = np.nan
    pairs = [
        table[a].rolling(65, min_periods=10).corr(table[b]) for a, b in ((0, 1), (0, 2), (1, 2))
    ]
    expected = pd.concat(pairs, axis=1).mean(axis=1)[64:]
    np.testing.assert_allclose(correlations.average_correlation(table, 65), expected)


def test_chance_rarely_passes_for_change_among_55_pairs():
    alarms = sum(
        correlations.changed_pairs(levels(s), 65, 200)["beyond_noise"].any() for s in range(200)
    )
    assert alarms <= 15


def test_a_real_change_is_found_and_comes_first():
    table = levels(2)
    table.iloc[-65:, 4] = table.iloc[-65:, 7] + np.random.default_rng(3).normal(0, 0.08, 65)
    first = correlations.changed_pairs(table, 65, 500).iloc[0]
    assert (first["first"], first["second"], first["beyond_noise"]) == (4, 7, True)
    assert first["now"] == pytest.approx(table[4][-65:].corr(table[7][-65:]))
