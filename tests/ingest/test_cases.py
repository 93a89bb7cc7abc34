"""Made-up files in the layouts of other markets give their known values, with no options."""

import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sector_xi import load_index
from sector_xi.ingest import read_factors, read_returns
from tests.support.projects import cli

pytestmark = pytest.mark.without_page

CASES = Path(__file__).parents[1] / "fixtures/cases"
PLAIN_CLOSE = "splits and dividends will look like losses"
NO_DIVIDENDS = "splits only .* dividends will look like losses"


def on(day, ticker, value):
    return pd.Timestamp(day), ticker, value


QAA = on("2021-01-05", "QAA", 0.000786)
SPLIT_DAY = "2021-01-08"

# The file, its number of stocks, one return, and its warnings.
RETURNS = [
    ("adjustment-column-ignored/jquants.csv", 6, on(SPLIT_DAY, "90000", 0.002711), [NO_DIVIDENDS]),
    (
        "adjustment-column-ignored/crsp_cfacpr.csv",
        6,
        on(SPLIT_DAY, "QAA", 0.002711),
        [NO_DIVIDENDS],
    ),
    ("bhavcopy-series/prices", 6, on("2021-01-07", "QAA", -0.012522), [PLAIN_CLOSE]),
    ("bhavcopy-series/prices", 6, on("2021-01-07", "QBB", -0.015491), [PLAIN_CLOSE]),
    (
        "compustat-trfd-partly-empty/compustat.csv",
        2,
        on("2021-01-05", "QBB", 0.012195),
        ["30 of the days of QBB"],
    ),
    ("crsp-delisting-return/crsp.csv", 6, on("2021-01-13", "QAA", -0.6), []),
    ("datastream-currency-row/prices.csv", 6, QAA, []),
    ("datastream-currency-row/each_currency_once.csv", 6, QAA, []),
    ("datastream-currency-row/field_row_bloomberg.csv", 6, on("2021-01-05", "QAA GY", 0.01192), []),
    (
        "datastream-currency-row/field_row_eikon.csv",
        6,
        on("2021-01-05", "QAA.DE", 0.01192),
        [PLAIN_CLOSE],
    ),
    ("dividends-left-out/crsp.csv", 1, on("2021-01-05", "QAA", -0.1), [NO_DIVIDENDS]),
    ("dividends-left-out/compustat.csv", 1, on("2021-01-05", "QAA", -0.1), [NO_DIVIDENDS]),
    ("empty-file-in-folder/prices", 6, QAA, ["skipped 2 .*QYY.csv.*QZZ.csv", PLAIN_CLOSE]),
    ("epoch-timestamps/milliseconds.csv", 6, QAA, [PLAIN_CLOSE]),
    ("epoch-timestamps/nanoseconds.csv", 6, QAA, [PLAIN_CLOSE]),
    ("field-then-ticker/prices.csv", 6, on("2021-01-05", "QAA", 0.01192), [PLAIN_CLOSE]),
    ("french-several-tables/industries.csv", 3, on("2017-01-31", "ALPHA", 0.0175), ["4 tables"]),
    (
        "french-several-tables/without_last_table.csv",
        3,
        on("2017-01-31", "ALPHA", 0.0175),
        ["3 tables"],
    ),
    ("investing-localised/prices", 2, on("2021-01-05", "QAA", -0.002392), [PLAIN_CLOSE]),
    ("numeric-stock-codes/TRD_Dalyr.csv", 6, on("2021-01-05", "990000", 0.000786), []),
    ("numeric-stock-codes/akshare.csv", 6, on("2021-01-05", "990000", 0.000786), [PLAIN_CLOSE]),
    ("prev-close-column/tushare", 6, on("2021-01-05", "990000.SZ", 0.000786), []),
    ("prev-close-column/norgate", 6, QAA, [PLAIN_CLOSE]),
    ("prev-close-column/nse", 6, QAA, [PLAIN_CLOSE]),
    ("prev-close-column/factset.csv", 6, on("2021-01-05", "QAA-R", 0.000786), [PLAIN_CLOSE]),
    ("stata-feather/crsp.dta", 6, on("2021-01-05", "99001", 0.000786), []),
    ("stata-feather/prices.feather", 6, QAA, []),
]


@pytest.mark.parametrize(("file", "stocks", "cell", "said"), RETURNS, ids=[r[0] for r in RETURNS])
def test_returns(file, stocks, cell, said):
    with warnings.catch_warnings(record=True, action="always") as caught:
        returns = read_returns(CASES / file)
    day, ticker, value = cell
    assert (returns.shape[1], returns.loc[day, ticker]) == (stocks, pytest.approx(value, abs=5e-7))
    assert len(caught) == len(said)
    for warning, pattern in zip(caught, said, strict=True):
        assert re.search(pattern, str(warning.message))


def test_a_long_factor_file():
    path = CASES / "long-factor-file/factors.csv"
    factors = read_factors(path)
    assert (factors.shape, factors.loc["2021-01-04", "size"]) == ((15, 3), -0.001695)
    assert "factors size" in cli("inspect", path).out


def test_inspect_names_a_factor_that_repeats_another():
    days = pd.bdate_range("2021-01-04", periods=60, name="date")
    factors = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (60, 2)), days, ["RM", "SMB"])
    factors.assign(Excess=factors["RM"] - 0.0001).to_csv("f.csv")
    assert "RM and Excess repeat one another" in cli("inspect", "f.csv", "--as", "factors").out
    chosen = 'factors.columns=["Excess","SMB"]'
    assert "repeat" not in cli("inspect", "f.csv", "--as", "factors", "--set", chosen).out


def test_inspect_passes_over_an_empty_first_file(tmp_path):
    shutil.copytree(CASES / "empty-file-in-folder/prices", tmp_path / "prices")
    (tmp_path / "prices/AAA.csv").touch()
    assert "skipped 3 of its files: AAA.csv, QYY.csv" in cli("inspect", "prices").out


def run(case, *more, prefix="", factors="none"):
    folder = CASES / case
    result = cli(
        *("run", "--direct", "-w", "out", "--mode", "full-sample", "--factors", factors),
        *("--prices", folder / f"{prefix}prices.csv", "--sectors", folder / f"{prefix}sectors.csv"),
        *("--set", "volatility.model=constant", "--set", "report.bootstrap=50", *more),
    )
    assert result.code == 0, result.err
    return load_index("out"), result.out + result.err


@pytest.mark.parametrize(
    ("case", "prefix", "said"),
    [
        ("ishares-holdings", "", ""),
        ("ticker-spelling", "", "991 is 000991"),
        ("ticker-spelling", "suffix_", "QAA is QAA.NS"),
    ],
)
def test_six_stocks_in_two_sectors(case, prefix, said):
    index, output = run(case, prefix=prefix)
    stocks = index.groupby("sector")["n_stocks"].min().to_dict()
    assert (stocks, said in output) == ({"Energy": 3, "Market": 6, "Utilities": 3}, True)


def test_london_keeps_the_day_after_each_holiday():
    index, output = run("weekday-factors", factors=CASES / "weekday-factors/factors.csv")
    assert (index["date"].nunique(), "XLON" in output, "Warning" in output) == (251, True, False)


def test_the_manual_s_walk_through_london(tmp_path):
    """Datastream pads the holidays with the last price, so they look like days of no change."""
    shutil.copytree(CASES / "london", tmp_path, dirs_exist_ok=True)
    manual = (Path(__file__).parents[2] / "docs/data.md").read_text("utf-8")
    Path("sector-xi.toml").write_text(re.findall(r"(?s)```toml\n(\[data\].*?)```", manual)[0])
    assert "They fit XLON" in cli("inspect", "datastream.csv", "--set", "data.calendar=XNYS").out
    result = cli("run", "--direct")
    assert (result.code, "QCC. is QCC" in result.err) == (0, True)
    assert load_index(".").groupby("sector")["level"].count().tolist() == [251] * 3
