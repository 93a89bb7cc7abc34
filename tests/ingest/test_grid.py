"""A grid of yearly blocks behaves as one frame of all dates by all tickers does in pandas."""

import tempfile
import warnings

import numpy as np
import pandas as pd
import pytest

from sector_xi.errors import InputError, StoreError
from sector_xi.ingest import read_returns
from sector_xi.ingest.files import assemble
from sector_xi.market import grid as grids
from sector_xi.market import yearly
from sector_xi.market.grid import Grid

DAYS = pd.bdate_range("2015-11-02", "2020-02-14", name="date").as_unit("ns")


def ragged(seed, stocks=12):
    rng = np.random.default_rng(seed)
    first, length = rng.integers(-200, len(DAYS), stocks), rng.integers(1, 700, stocks)
    age = np.arange(len(DAYS))[:, None] - first
    is_there = (age >= 0) & (age < length) & (rng.random(age.shape) > 0.05)
    values = np.where(is_there, rng.normal(0, 0.02, age.shape), np.nan)
    return pd.DataFrame(values, DAYS, [f"S{number:02}" for number in range(stocks)])


def assert_holds(grid, frame):
    pd.testing.assert_frame_equal(grid.frame(), frame, check_freq=False, check_exact=True)
    assert grid.counts.tolist() == frame.count(axis=1).tolist()
    alive = frame.dropna(axis=1, how="all")
    expected = [
        (t, s.first_valid_index(), s.last_valid_index(), s.count()) for t, s in alive.items()
    ]
    assert list(grid.lives.itertuples()) == expected


@pytest.mark.parametrize("seed", range(6))
def test_each_change_equals_that_of_a_frame(seed, monkeypatch):
    monkeypatch.setattr(yearly, "_BYTES_IN_MEMORY", 20_000)
    frame, rng = ragged(seed), np.random.default_rng(seed)
    grid = Grid.of(frame)
    assert_holds(grid, frame)

    dates = (
        DAYS[rng.random(len(DAYS)) < 0.7][100:].union([pd.Timestamp("2021-01-03")]).rename("date")
    )
    frame, grid = frame.reindex(dates.as_unit("ns")), grid.on(dates.as_unit("ns"))
    assert_holds(grid, frame)

    tickers = pd.Index([*rng.permutation(frame.columns)[:8], "NEW"], dtype="str")
    frame, grid = frame.reindex(columns=tickers), grid.among(tickers)
    assert_holds(grid, frame)

    patch = ragged(seed + 1).loc[frame.index[200:500:7], list(tickers[:3])]
    frame.loc[patch.index, patch.columns] = patch
    grid = grid.updated(patch)
    assert_holds(grid, frame)

    rows, columns = rng.integers(len(frame), size=50), rng.integers(len(tickers), size=50)
    found = grid.at(frame.index[rows], tickers[columns])
    np.testing.assert_array_equal(found, frame.to_numpy()[rows, columns])


def test_a_temporary_folder_that_cannot_be_written_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(yearly, "_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(StoreError, match=r"gone.*TMPDIR"):
        Grid.of(ragged(0))


def long_table(**columns):
    return pd.DataFrame({name: wide.stack() for name, wide in columns.items()}).rename_axis(
        ["date", "ticker"]
    )


def test_the_limit_counts_the_stocks_alive_in_each_year(monkeypatch):
    returns = ragged(1, 60)
    long_table(ret=returns).dropna().to_parquet("long.parquet")
    days = returns.dropna(how="all")
    size = sum(len(year) * year.notna().any().sum() for _, year in days.groupby(days.index.year))
    assert size < days.dropna(axis=1, how="all").size / 2
    monkeypatch.setattr(assemble, "MOST_CELLS", size - 1)
    with pytest.raises(InputError, match=f"come to {size:,} cells"):
        read_returns("long.parquet")
    monkeypatch.setattr(assemble, "MOST_CELLS", size)
    monkeypatch.setattr(grids, "MOST_CELLS", size)
    with pytest.raises(InputError, match="for one table"):
        read_returns("long.parquet")


@pytest.mark.parametrize("rule", ["first", "last"])
def test_repeated_rows_and_permanent_ids_are_settled(rule):
    returns = ragged(2).dropna(axis=1, how="all").dropna(how="all")
    rows = long_table(RET=returns).dropna().reset_index().sample(frac=1, random_state=0)
    rows["PERMNO"] = 10_000 + rows["ticker"].str[1:].astype(int)
    is_early = rows["date"] < rows.groupby("ticker")["date"].transform("max")
    rows["ticker"] = rows["ticker"].mask(is_early, "OLD" + rows["ticker"])
    wrong = rows[:3].assign(RET=0.5)
    pd.concat([rows, wrong] if rule == "first" else [wrong, rows]).to_parquet(
        "crsp.parquet", index=False
    )
    found = read_returns("crsp.parquet", duplicates=rule).dropna(how="all")
    pd.testing.assert_frame_equal(found, returns, check_freq=False)


@pytest.mark.parametrize("column", ["AdjustmentFactor", "adj_factor", "pre_close"])
def test_an_adjustment_carries_across_years_and_a_year_without_prices(column):
    returns = pd.Series(np.random.default_rng(3).normal(0, 0.02, len(DAYS)), DAYS)
    splits = pd.Series(1.0, DAYS)
    splits[pd.to_datetime(["2016-01-01", "2016-07-01", "2019-01-02"])] = 0.5
    close = 100 * (1 + returns).cumprod() * splits.cumprod()
    is_traded = DAYS.year != 2017
    adjusting = {
        "AdjustmentFactor": splits.where(splits != 1),
        # Given only now and then, and not at the start.
        "adj_factor": (1 / splits.cumprod()).where((splits != 1) | (DAYS[5] == DAYS)),
        "pre_close": close[is_traded].shift() * splits,
    }
    table = pd.DataFrame({"ticker": "A", "close": close, column: adjusting[column]})
    pd.concat([table[is_traded], table[:30].assign(ticker="B")]).to_csv("prices.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = read_returns("prices.csv")["A"]
    expected = (1 + returns).cumprod()[is_traded].pct_change().dropna()
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
