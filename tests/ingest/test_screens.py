"""Each screen on either side of its documented limit."""

import numpy as np
import pandas as pd
import pytest

from sector_xi.findings import Finding
from sector_xi.market.corrections import Correction, apply_corrections
from sector_xi.market.grid import Grid
from sector_xi.market.universe import count_by_sector
from sector_xi.quality.coverage import Tally, check_coverage, standstills
from sector_xi.quality.stocks import disturbed_variances, duplicate_returns, flag_returns

DAYS = pd.bdate_range("2020-01-01", periods=300)


def noise(stocks):
    values = np.random.default_rng(0).normal(0, 0.01, (len(DAYS), stocks))
    return pd.DataFrame(values, DAYS).rename(columns="S{}".format)


def sectors_of(size, returns):
    return np.tile(np.arange(returns.shape[1]) // size, (len(returns), 1)).astype(np.int16)


def standstill_days(returns, size, hindsight=False):
    findings = standstills(returns, sectors_of(size, returns), hindsight)[1]
    return [DAYS.get_loc(finding.date) for finding in findings]


@pytest.mark.parametrize(("gap", "both_members", "found"), [(8e-6, 1, 1), (2e-5, 1, 0), (0, 0, 0)])
def test_a_duplicate_is_within_a_hundred_thousandth_of_another_member(gap, both_members, found):
    returns = noise(2)
    returns["S1"] = returns["S0"] + gap
    member = np.tile([bool(both_members), True], (len(DAYS), 1))
    assert duplicate_returns(returns, member, 20, True)[0][:, 1].mean() == found


@pytest.mark.parametrize(
    ("ratios", "kinds"),
    [
        ([2 * 1.045, 1], ["split_like_jump"]),
        ([2 * 1.06, 1], []),
        ([1.35, 1.04 / 1.35], ["reversed_spike"]),
        ([1.35, 1.1 / 1.35], []),
    ],
)
def test_limits_of_the_flags(ratios, kinds):
    returns = pd.DataFrame({"A": np.array(ratios) - 1.0}, DAYS[:2])
    assert [finding.kind for finding in flag_returns(returns)] == kinds


@pytest.mark.parametrize(
    ("now", "observed", "gone"),
    [(-0.5, -0.5005, False), (-0.5, -0.505, True), (-0.06, np.nan, False), (-0.03, np.nan, True)],
)
def test_when_a_corrected_fault_counts_as_gone(now, observed, gone):
    returns = noise(1)
    returns.iloc[9] = now
    correction = Correction("S0", DAYS[9], "drop", np.nan, observed, "why")
    kinds = [finding.kind for finding in apply_corrections(Grid.of(returns), [correction])[1]]
    assert ("fault_gone" in kinds) == gone


@pytest.mark.parametrize(("zeros", "days"), [(5, []), (7, [280])])
def test_a_standstill_takes_three_tenths_of_a_sector(zeros, days):
    returns = noise(200)
    returns.iloc[280, :zeros] = 0.0
    assert standstill_days(returns, 20) == days


@pytest.mark.parametrize(("zeros", "days"), [(140, []), (190, [280])])
def test_a_standstill_takes_twice_the_usual_share(zeros, days):
    returns = noise(400)
    returns = returns.mask(np.add.outer(np.arange(300), np.arange(400)) % 5 == 0, 0.0)
    returns.iloc[280] = np.where(np.arange(400) < zeros, 0.0, 0.01)
    assert standstill_days(returns, 400) == days


def test_earlier_standstills_do_not_hide_the_next():
    returns, holidays = noise(8), list(range(100, 300, 12))
    returns.iloc[holidays, :4] = 0.0
    assert standstill_days(returns, 4) == holidays


def test_a_standstill_is_judged_without_later_days_unless_with_hindsight():
    returns = noise(8)
    returns.iloc[[100, *range(120, 300, 2)], :4] = 0.0
    assert 100 in standstill_days(returns, 4)
    assert 100 not in standstill_days(returns, 4, hindsight=True)


@pytest.mark.parametrize("missing", [2, 3])
def test_two_missing_stocks_withhold_no_sector(missing):
    usable = noise(60).notna()
    usable.iloc[-1, :missing] = False
    codes = sectors_of(6, usable)
    tally = Tally.of(usable, codes, slice(None), count_by_sector(None, codes, 10))
    coverage = check_coverage(usable.index, tally, list("ABCDEFGHIJ"), 0.9)
    assert coverage.withheld.sum() == (missing == 3)


def test_the_days_after_a_gap_or_a_flagged_return_are_noted():
    usable = noise(2).notna()
    usable.iloc[:3, 0] = usable.iloc[10, 0] = False
    flagged = Finding("reversed_spike", "flagged", "", "S1", DAYS[20], DAYS[21])
    notes = disturbed_variances(
        usable, np.ones(usable.shape, bool), np.zeros(2, bool), [flagged], 2
    )
    assert [DAYS.get_loc(note.date) for note in notes] == [11, 12, 21, 22, 23]
