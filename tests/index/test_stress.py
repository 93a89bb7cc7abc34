import numpy as np
import pandas as pd
import pytest

from sector_xi.index.stress import Stress

DAYS = pd.bdate_range("2010-01-04", periods=2000)


def stress_of(levels, robust=None):
    def wide(values):
        return pd.DataFrame({"Energy": values}, DAYS[: len(values)])

    smoothed = wide(levels).rolling(65, min_periods=33).mean().where(wide(levels).notna())
    return Stress(smoothed, wide(levels if robust is None else robust), "daily")


def levels_with(*spells):
    levels = np.random.default_rng(0).normal(0.9, 0.1, len(DAYS))
    for first, last, height in spells:
        levels[first:last] += height - 0.9
    return levels


def test_episodes_equal_a_plain_loop():
    levels = levels_with((300, 420, 2.0), (1300, 1400, 1.45), (1900, 2000, 1.7))
    stress = stress_of(levels)
    curve = stress.smoothed["Energy"].to_numpy()
    days, expected = 0, []
    for row, value in enumerate(curve):
        past = curve[32 : row + 1]
        rank = np.mean(past <= value) if len(past) >= 20 else 0
        begins = value >= 1.5 or (value >= 1.2 and rank >= 0.95)
        goes_on = value >= 1.35 or (value >= 1.15 and rank >= 0.85)
        days = days + 1 if begins or (days and goes_on) else 0
        expected.append(days)
    assert stress.days["Energy"].tolist() == expected
    now = stress.current.loc["Energy"]
    assert now["days"] == expected[-1] > 0
    assert stress.episodes["is_over"].tolist()[-2:] == [True, False]


def test_later_days_change_no_earlier_verdict():
    levels = levels_with((500, 600, 1.3), (1000, 1400, 2.5))
    whole = stress_of(levels).days
    pd.testing.assert_frame_equal(stress_of(levels[:620]).days, whole[:620])
    assert whole["Energy"][:620].any()


def test_a_record_in_a_calm_history_is_no_stress():
    assert stress_of(np.linspace(0.6, 1.1, 1000)).episodes.empty


def test_a_history_that_begins_in_a_crisis_knows_it():
    assert list(stress_of(np.linspace(2.2, 1.8, 70)).current.index) == ["Energy"]


def test_one_wrong_price_is_no_stress():
    levels = levels_with()
    robust = levels.copy()
    levels[1990], robust[1990] = 400, 2
    assert stress_of(levels, robust).episodes.empty


@pytest.mark.parametrize("withheld", [[], [1700, 1701]])
def test_a_curve_that_hovers_or_has_a_gap_is_one_episode(withheld):
    levels = levels_with()
    levels[1600:1800] = 1.22 + 0.08 * np.sin(np.arange(200) / 15)
    levels[withheld] = np.nan
    assert len(stress_of(levels).episodes) == 1
