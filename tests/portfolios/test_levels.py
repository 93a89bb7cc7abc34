import numpy as np
import pandas as pd
import pytest

from sector_xi import realized_xi
from sector_xi.errors import InputError
from sector_xi.index.aggregation import MEASURES
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.holdings.files import read_holdings
from sector_xi.market.renames import none_applied
from sector_xi.portfolios.holdings import join_files, settle_holdings
from sector_xi.portfolios.levels import weighted_levels

ISHARES = """Made-up Index Fund
Fund Holdings as of,"Apr 30, 2021"
Stock,"-"
Cash,"-"
\xa0
Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Shares,Accrual Date
"A","A INC","Energy","Equity","6,000.00","60.00","10.00","-"
"BRKB","B INC","Financials","Equity","3,000.00","30.00","900.00","-"
"C","CASH FUND","Cash and/or Derivatives","Money Market","1,000.00","10.00","1.00","-"
"ESM1","FUTURE","Cash and/or Derivatives","Futures","0.00","0.00","1.00","-"
\xa0
"The content herein is made up, and is owned by nobody."
"""


@pytest.fixture
def settle(tmp_path):
    def settle(text, known=("A", "BRK-B", "C"), renames=None):
        path = tmp_path / "book.csv"
        path.write_text(text, "utf-8")
        source = Source(path, "portfolios")
        rows = join_files([("book.csv", read_holdings(source))])
        renames = none_applied() if renames is None else renames
        holdings, findings = settle_holdings(rows, pd.Index(known), renames)
        return holdings, [*source.findings, *findings]

    return settle


def stock_weights(holdings):
    return holdings.query("kind == 'stock'").set_index("ticker")["weight"].to_dict()


def terms_of(surprises):
    terms = pd.DataFrame(surprises).T.rename_axis(index="date", columns="ticker").stack().dropna()
    terms = terms.rename("residual").reset_index().astype({"date": "datetime64[ns]"})
    return terms.assign(contribution=terms["residual"] ** 2)


def test_an_equal_weighted_portfolio_equals_its_sector(market, settle):
    returns = market.returns.copy()
    returns.iloc[100:110, 0] = np.nan
    returns.iloc[200, 1] = 0.3
    result = realized_xi(returns, market.sectors, market.factors, model="constant")
    listing = market.sectors.rename("portfolio").to_csv()
    holdings, _ = settle(listing, market.returns.columns)
    found = weighted_levels(result.contributions, holdings, 25.0)
    expected = result.index.query("sector != 'Market'").sort_values(["date", "sector"])
    columns = ["n_stocks", *(name for name in MEASURES if not name.startswith("xi"))]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-10, atol=1e-14)
    np.testing.assert_allclose(found["coverage"], found["n_stocks"] / 6)


def test_shorts_cash_and_unknown_tickers_by_hand(settle):
    holdings, findings = settle("ticker,weight\na,30\nA,10\nbrk.b,-20\nZZZ,15\nCash,25\nTotal,60\n")
    [row] = weighted_levels(
        terms_of({"2020-01-02": {"A": 1.0, "BRK-B": 6.0, "C": 9.0}}), holdings, 25.0
    ).to_dict("records")
    assert row["coverage"] == pytest.approx(0.6)
    assert row["level"] ** 2 == pytest.approx(2 / 3 * 1 + 1 / 3 * 36)
    assert row["level_robust"] ** 2 == pytest.approx(2 / 3 * 1 + 1 / 3 * 25)
    assert row["move"] == pytest.approx(2 / 3 * 1 - 1 / 3 * 6)
    assert row["move"] ** 2 + row["dispersion"] ** 2 == pytest.approx(row["level"] ** 2)
    assert (row["top_ticker"], row["n_stocks"], row["portfolio"]) == ("BRK-B", 2, "book")
    said = {finding.kind.removeprefix("portfolio_"): finding.message for finding in findings}
    assert set(said) == {"unknown", "cash", "short", "repeated", "percent", "not_in_index"}
    assert "ZZZ (15.0% of the weight)" in said["unknown"]
    assert "CASH (25.0% of the weight)" in said["cash"]
    assert "BRK-B (20.0% of the weight)" in said["short"]


@pytest.mark.parametrize(
    "text",
    [
        ISHARES,
        "ticker,weight\nA,0.6\nBRK-B,0.3\nUSD,0.1\n",
        "Symbol;Gewichtung\nA;60,0 %\nBRK/B;30,0 %\n$CASH;10,0 %\n",
        'Ticker,Market Value\nA,"$6,000"\nBRK.B,"$3,000"\nCash & equivalents,"$1,000"\n',
        "date,ticker,cusip,% of funds\n4/30/2021,A,1,60%\n4/30/2021,BRKB,2,30%\n"
        "4/30/2021,Q,3,10%\n4/30/2021,R,4,<0.01%\n",
    ],
)
def test_files_as_they_come_give_the_same_weights(settle, text):
    holdings, findings = settle(text)
    assert stock_weights(holdings) == pytest.approx({"A": 0.6, "BRK-B": 0.3})
    assert holdings["date"].isna().all()
    assert "warning" not in {finding.action for finding in findings}


def test_a_stock_called_cash_is_a_stock_and_a_side_gives_the_sign(settle):
    holdings, _ = settle("ticker,side,weight\nCASH,Long,1\nA,Short,1\n", ["A", "CASH"])
    assert stock_weights(holdings) == {"A": -0.5, "CASH": 0.5}


def test_dated_weights_hold_from_their_date_until_the_next(settle):
    holdings, _ = settle("date,ticker,weight\n2020-01-03,A,1\n2020-01-05,C,1\n")
    days = ["2020-01-02", "2020-01-03", "2020-01-06", "2020-01-07"]
    surprises = {day: {"A": 1.0, "C": 2.0} for day in days} | {days[-1]: {"A": 1.0}}
    found = weighted_levels(terms_of(surprises), holdings, 25.0)
    assert found["date"].astype(str).tolist() == days[1:]
    np.testing.assert_equal(found[["level", "coverage"]].to_numpy(), [[1, 1], [2, 1], [np.nan, 0]])


def test_an_old_ticker_means_the_renamed_stock_until_another_takes_it(settle):
    renames = pd.DataFrame({"old": ["OLD", "A"], "new": ["BRK-B", "C"]})
    renames["date"] = pd.Timestamp("2020-06-01")
    text = "date,ticker\n2020-01-02,A\n2020-07-01,A\n2020-08-03,OLD\n"
    assert settle(text, renames=renames)[0]["ticker"].tolist() == ["C", "A", "BRK-B"]


def test_a_portfolio_with_no_known_stock_is_a_warning(settle):
    holdings, [finding, *_] = settle("ticker,weight\nX,0.5\nY,0.5\n")
    assert (finding.action, "none of its tickers" in finding.message) == ("warning", True)
    found = weighted_levels(terms_of({"2020-01-02": {"A": 1.0}}), holdings, 25.0)
    assert found[["level", "top_ticker"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ticker,weight\nA,1\nC,\n", "line 3: C has no weight"),
        ("ticker,weight\nA,1\nC,much\n", "line 3: 'much' is not a number"),
        ("ticker,shares\nA,100\n", "no column of weights or market values among shares"),
        ("ticker,weight\nA,0\n", "no row has a weight other than zero"),
        ("ticker,weight\nTotal,1\n", "holds no ticker"),
        ("ticker,weight\n", "a header and no rows"),
        ("portfolio,ticker,weight\nP,A,1\n,C,1\n", "line 3: the row names no portfolio"),
        ("date,ticker,weight\n2020-01-02,A,1\n,C,1\n", "line 3: the row has no date"),
    ],
)
def test_a_broken_file_is_named_with_its_line(settle, text, message):
    with pytest.raises(InputError, match=f"book.csv.*{message}"):
        settle(text)


def test_two_files_may_share_a_portfolio_only_on_different_dates():
    def file(day):
        return f"{day}.csv", pd.DataFrame({"portfolio": ["P"], "date": pd.to_datetime([day])})

    assert len(join_files([file("2020-01-02"), file("2020-02-03")])) == 2
    with pytest.raises(InputError, match="P is in more than one file"):
        join_files([file("2020-01-02"), file(None)])
