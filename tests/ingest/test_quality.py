import json

import numpy as np
import pandas as pd
import pytest

from sector_xi import realized_xi
from sector_xi.ingest import simple_returns
from sector_xi.market.corrections import CORRECTIONS_HEADER
from sector_xi.quality.stocks import flag_returns
from tests.support import real

pytestmark = pytest.mark.without_page

FULL = ["--mode", "full-sample"]


def counted(result, ticker):
    return pd.DatetimeIndex(result.contributions.query("ticker == @ticker")["date"])


def compute(market, returns, mode="full-sample"):
    return realized_xi(returns, market.sectors, market.factors, mode=mode, model="constant")


def test_no_return_spans_a_gap_or_a_bad_price():
    returns = simple_returns(pd.DataFrame({"A": [10, 11, np.nan, 12, 0, 13, 26]}))["A"]
    assert returns.dropna().to_dict() == {1: pytest.approx(0.1), 6: 1.0}


@pytest.mark.parametrize(
    ("mode", "zeros", "lost"),
    [
        ("full-sample", 4, []),
        ("full-sample", 7, range(400, 408)),
        ("point-in-time", 7, range(404, 408)),
    ],
)
def test_stale_prices_are_left_out_once_known(market, mode, zeros, lost):
    returns = market.returns.copy()
    returns.iloc[400 : 400 + zeros, 0] = 0.0
    result = compute(market, returns, mode)
    assert list(counted(result, "S02").difference(counted(result, "S01"))) == list(
        returns.index[lost]
    )
    assert result.findings.query("kind == 'stale_price'")["ticker"].tolist() == ["S01"] * bool(lost)


def test_mostly_zero_stock_is_left_out(market):
    returns = market.returns.copy()
    returns.loc[np.arange(len(returns)) % 3 > 0, "S01"] = 0.0
    result = compute(market, returns)
    assert counted(result, "S01").empty
    assert "67% of its returns" in result.findings.query("kind == 'mostly_zero'")["message"].item()


@pytest.mark.parametrize(("mode", "first"), [("full-sample", 353), ("point-in-time", 372)])
def test_duplicate_is_left_out_until_it_differs(market, mode, first):
    returns = market.returns.copy()
    returns.iloc[353:420, 9] = returns.iloc[353:420, 2] + 1e-7
    result = compute(market, returns, mode)
    assert list(counted(result, "S03").difference(counted(result, "S10"))) == list(
        returns.index[first:420]
    )
    assert "same returns as S03" in result.findings.query("kind == 'duplicate'")["message"].item()


@pytest.mark.parametrize(
    ("moves", "kinds"),
    [
        ([-0.49, 0.01], ["split_like_jump"]),
        ([2.05, 0.01], ["split_like_jump"]),
        ([0.35, -0.25], ["reversed_spike"]),
        ([-0.27, 0.05], []),
    ],
)
def test_flags(moves, kinds):
    returns = pd.DataFrame({"A": [0.01, *moves]}, pd.bdate_range("2020-01-01", periods=3))
    assert [finding.kind for finding in flag_returns(returns)] == kinds


def test_non_positive_prices_and_unmatched_tickers_are_listed(project):
    prices = project.market.prices.rename(columns={"S18": "NEW"})
    prices.iloc[50, 0] = -1.0
    project.write(prices=prices)
    result = project.run(*FULL)
    assert "Left out 1 with prices and no sector: NEW" in result.err
    assert "Left out 1 with a sector and no prices: S18" in result.err
    assert project.findings("non_positive_price")["date"].item() == prices.index[50]


def test_a_trading_day_missing_from_the_file_makes_no_two_day_return(project):
    days = project.market.returns.index
    project.write(prices=project.market.prices.drop(days[100]))
    assert (
        f"No prices on these trading days, so no return is taken across them: {days[100]:%F}"
        in project.run(*FULL).err
    )
    assert list(days.difference(project.index["date"])) == list(days[100:102])


class TestCorrections:
    @pytest.fixture
    def split(self, project):
        prices = project.market.prices
        prices.loc["2020-06-01":, "S01"] /= 2
        project.write(prices=prices)
        return project

    def correct(self, project, *lines):
        (project.folder / "fixes.csv").write_text("\n".join([CORRECTIONS_HEADER, *lines]))
        return project.attempt(*FULL, "--set", f"data.corrections={project.folder / 'fixes.csv'}")

    def returns_that_day(self, project):
        return project.contributions_on(pd.Timestamp("2020-06-01")).set_index("ticker")["return"]

    def test_ready_made_line_removes_the_fault_and_warns_when_it_has_gone(self, split):
        split.run(*FULL)
        assert self.returns_that_day(split)["S01"] < -0.45
        assert split.findings("dominant_stock")["ticker"].item() == "S01"
        line = split.findings("split_like_jump")["correction"].item()
        assert "has gone" not in self.correct(split, line).err.replace("have gone", "has gone")
        assert "S01" not in self.returns_that_day(split)
        [recorded] = json.loads((split.release.path / "manifest.json").read_text())["corrections"]
        assert (recorded["ticker"], recorded["date"], recorded["action"]) == (
            "S01",
            "2020-06-01",
            "drop",
        )
        split.write(prices=split.market.prices)
        assert "S01 on 2020-06-01 seems to have gone" in self.correct(split, line).err

    def test_replace(self, split):
        self.correct(split, "s01,2020-06-01,Replace,1.5%,,unadjusted split")
        assert self.returns_that_day(split)["S01"] == 0.015

    @pytest.mark.parametrize(
        ("line", "message"),
        [
            ("S01,2020-06-01,delete,,,why", "drop or replace"),
            ("S01,2020-06-01,replace,,,why", "needs the right return"),
            ("S01,2020-06-01,drop,,,", "needs a reason"),
        ],
    )
    def test_bad_line_is_named(self, project, line, message):
        result = self.correct(project, line)
        assert (result.code, "line 2" in result.err, message in result.err) == (2, True, True)

    def test_unmatched_line_warns(self, project):
        assert "matches no stock" in self.correct(project, "XYZ,2020-06-01,drop,,,why").err


@real.needs_real_data
@pytest.mark.parametrize("mode", ["point-in-time", "full-sample"])
@pytest.mark.long
def test_real_faults_are_flagged_and_real_moves_stay(mode):
    result = realized_xi(
        real.returns(),
        real.sectors(),
        real.factors(),
        mode=mode,
        start="2004-01-01",
        engine="batch",
    )
    flagged = result.findings.query("action == 'flagged'")
    faults = {("WY", "2010-07-20"), ("DHR", "2016-07-05"), ("ETN", "2019-08-15")}
    assert faults <= set(zip(flagged["ticker"], flagged["date"].astype(str), strict=True))
    for ticker, day in {
        "AIG": "2008-09-15",
        "MS": "2008-10-13",
        "HIG": "2008-12-05",
        "STT": "2009-01-20",
        "APA": "2020-03-09",
        "OXY": "2020-03-09",
    }.items():
        assert day in counted(result, ticker)
    rank = (
        result.index.query("sector == 'Market'")
        .set_index("date")["level_robust"]
        .rank(ascending=False)
    )
    assert min(rank["2016-07-05"], rank["2019-08-15"]) > 100
    assert "2012-06-01" not in counted(result, "GOOGL")
