"""`inspect` on a file that is too large for one table of all dates by all tickers."""

import io

import numpy as np
import pandas as pd
import pytest

from sector_xi.config.method import Quality
from sector_xi.market import grid, units
from sector_xi.quality.stocks import findings_in_hindsight, flag_returns, screen
from tests.support.projects import cli


def faulty_market(seed):
    """Each stock lives 400 days. Most faults lie across a new year."""
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2010-01-04", periods=1600)
    age = np.arange(1600)[:, None] - 20 * np.arange(60)
    values = np.where((age >= 0) & (age < 400), rng.normal(0, 0.02, age.shape), np.nan)
    for new_year in np.flatnonzero(~dates.year.duplicated())[1:5]:
        alive = np.flatnonzero(~np.isnan(values[new_year - 25 : new_year + 25]).any(axis=0))
        stale, spiked, ruined = rng.choice(alive[1:-1], 3, replace=False)
        first = new_year - rng.integers(20)
        values[first : first + 20, alive[-1]] = values[first : first + 20, alive[0]]
        values[new_year - rng.integers(5) :, stale][:5] = 0
        values[new_year - 1 : new_year + 1, spiked] = 1.0, -0.5
        values[new_year, ruined] = -1.5
    return pd.DataFrame(values, dates, [f"S{number:02}" for number in rng.permutation(60)])


@pytest.mark.parametrize("seed", range(5))
def test_groups_of_stocks_give_the_findings_of_one_table(seed):
    returns = faulty_market(seed).sort_index(axis=1)
    usable, _, faults = screen(returns, np.ones(returns.shape, bool), Quality(), hindsight=True)
    expected = [*(fault.finding() for fault in faults), *flag_returns(usable)]
    found = findings_in_hindsight(grid.Grid.of(returns), Quality())
    assert sorted(found, key=repr) == sorted(expected, key=repr)
    kinds = ("duplicate", "impossible_return", "stale_price", "reversed_spike")
    assert [finding.kind for finding in found] == [kind for kind in kinds for _ in range(4)]


def test_it_shows_the_faults_and_prints_every_row_once(monkeypatch):
    returns = faulty_market(0).rename_axis(index="date", columns="ticker")
    rows = returns.stack().dropna().rename("return").sort_index().reset_index()
    rows.to_parquet("long.parquet")
    monkeypatch.setattr(grid, "MOST_CELLS", returns.size // 2)
    monkeypatch.setattr(units, "_SAMPLE", returns.size // 10)
    assert cli("inspect", "long.parquet").out.count("the same returns as") == 4
    printed = io.StringIO(cli("inspect", "long.parquet", "--csv").out)
    found = pd.read_csv(printed, parse_dates=["date"])
    pd.testing.assert_frame_equal(found, rows, check_dtype=False)
