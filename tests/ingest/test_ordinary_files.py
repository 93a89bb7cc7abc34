"""Guarded codes, snapshots of members, a list among prices, a Sunday market and subtraction."""

import io
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sector_xi import load_index
from sector_xi.config.reading import ReadOptions
from sector_xi.errors import InputError
from sector_xi.ingest import read_returns
from sector_xi.ingest.files.lists import read_membership
from sector_xi.ingest.files.source import Source
from sector_xi.market.names import canonical_ticker
from tests.support.projects import cli

pytestmark = pytest.mark.without_page

CASES = Path(__file__).parents[1] / "fixtures/cases"
SNAPSHOTS = CASES / "membership-as-snapshots"


def run(prices, sectors, *settings):
    """The market's number of stocks on each day, and the warnings."""
    settings = ("volatility.model=constant", "report.bootstrap=50", *settings)
    result = cli(
        *("run", "--direct", "-w", "out", "--mode", "full-sample", "--factors", "none"),
        *("--prices", prices, "--sectors", sectors),
        *(part for setting in settings for part in ("--set", setting)),
    )
    assert result.code == 0, result.err
    return load_index("out").query("sector == 'Market'").set_index("date")["n_stocks"], result.err


def test_an_apostrophe_before_each_code():
    folder = CASES / "apostrophe-before-code"
    stocks, _ = run(folder / "prices.csv", folder / "sectors.csv", "data.calendar=XSHG")
    assert stocks.tolist() == [6] * 77


@pytest.mark.parametrize("text", ["'000991", "'000991'", '="000991"', "`000991", "\u200b000991"])
def test_what_keeps_a_code_s_zeros_is_no_part_of_it(text):
    assert canonical_ticker(text) == "000991"


def test_membership_as_snapshots():
    market = CASES / "broker-total-row"
    members = f"data.membership={SNAPSHOTS / 'members.csv'}"
    stocks, _ = run(market / "prices.csv", market / "sectors.csv", members)
    assert (set(stocks[:"2024-03-15"]), set(stocks["2024-03-18":])) == ({5}, {6})


def spells(text, **options):
    Path("members.csv").write_text(text)
    table = read_membership(Source(Path("members.csv"), "membership", ReadOptions(**options)))
    return table.sort_values(["ticker", "start"]).to_csv(index=False, header=False).split()


LISTS = {"2024-03-01": "ABCDE", "2024-01-01": "ABCDE", "2024-02-01": "ACDEF"}
SPELLS = [
    "A,2024-01-01,",
    "B,2024-01-01,2024-01-31",
    "B,2024-03-01,",
    *(f"{ticker},2024-01-01," for ticker in "CDE"),
    "F,2024-02-01,2024-02-29",
]
LONG = "".join(f"{day},{ticker}\n" for day, tickers in LISTS.items() for ticker in tickers)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("date,tickers", lambda names: f',"{", ".join(names)}"'),
        ("date,constituents", lambda names: f',"{list(names)}"'),
        ("start,members", lambda names: f",{' '.join(names)}"),
        ("date;symbols", lambda names: f";{','.join(names)}"),
    ],
)
def test_a_member_leaves_and_returns(header, cell):
    rows = [day + cell(names) for day, names in LISTS.items()]
    assert spells("\n".join([header, *rows])) == SPELLS


def test_the_advice_on_snapshots():
    with pytest.raises(InputError, match="name its column date, and give a row for each stock"):
        spells(f"when,ticker\n{LONG}")
    assert spells(f"date,ticker\n{LONG}") == SPELLS
    text = "when,tickers\n" + "".join(f'{day},"{",".join(n)}"\n' for day, n in LISTS.items())
    with pytest.raises(InputError, match=r"Set read\.membership\.date_column"):
        spells(text)
    assert spells(text, date_column="when") == SPELLS


@pytest.mark.parametrize(
    "rows",
    [
        "2024-01-01,A\n2024-01-01,B\n2024-02-01,C\n2024-02-01,D\n",
        "2024-01-01,A,B\n2024-02-01,A,C\n",
    ],
    ids=["additions", "unquoted"],
)
def test_what_may_be_no_whole_list_is_refused(rows):
    with pytest.raises(InputError, match="cannot tell what the dates"):
        spells(f"date,ticker\n{rows}")


@pytest.mark.parametrize(
    "listing",
    [
        None,
        "Symbol,Name,IPO Date,Last Price\nQAA,A,2008-10-16,5\nQBB,B,1995-05-23,9\n",
        "ticker,date,lot,face\nQAA,2008-10-16,1,5\nQBB,1995-05-23,1,9\n",
    ],
)
def test_a_list_of_companies_among_their_prices_is_skipped(listing):
    shutil.copytree(CASES / "listing-in-folder/prices", "prices")
    if listing:
        Path("prices/LISTED.csv").write_text(listing)
    result = cli("inspect", "prices", "--csv")
    returns = pd.read_csv(io.StringIO(result.out)).set_index(["ticker", "date"])["return"]
    assert len(returns) == 4 * 11
    assert returns["QAA", "2024-02-02"] == pytest.approx(-0.005190, abs=5e-7)
    assert "LISTED.csv (unlike the other files" in result.err


def test_a_faulty_file_of_prices_still_stops_its_folder():
    shutil.copytree(CASES / "listing-in-folder/prices", "prices")
    Path("prices/more.csv").write_text("date,ticker,close\n2024-02-15,X,1\n2024-02-16,Y,oops\n")
    with pytest.raises(InputError, match="'oops' is not a number"):
        read_returns("prices")


def test_a_sunday_market_gets_its_calendar():
    files = (CASES / "sunday-market/prices.csv", CASES / "broker-total-row/sectors.csv")
    assert "the trading days of XSAU (Riyadh)" in cli("inspect", files[0]).out
    stocks, said = run(*files)
    assert (len(stocks), "Warning" in said) == (129, False)


def test_a_sunday_market_without_a_calendar():
    prices = pd.read_csv(CASES / "sunday-market/prices.csv", index_col=0)
    days = pd.bdate_range("2024-02-04", periods=len(prices), freq="C", weekmask="1111001")
    prices.set_axis(days.rename("date")).to_csv("prices.csv")
    files = ("prices.csv", CASES / "broker-total-row/sectors.csv")
    assert "or to none if it has no calendar" in " ".join(cli("inspect", files[0]).out.split())
    stocks, said = run(*files, "data.calendar=none")
    assert (len(stocks), "Warning" in said) == (129, False)


def test_prices_adjusted_by_subtraction():
    path = CASES / "adjusted-by-subtraction/prices.csv"
    said = cli("inspect", path, "--set", "data.calendar=XSHG").out
    assert re.search("Warning: .*690001 pass through zero.*too large.*adjusted by ratio", said)


def warned(prices):
    days = pd.bdate_range("2024-01-02", periods=len(prices), name="date")
    pd.DataFrame({"QAA": prices}, days).round(2).to_csv("prices.csv")
    with warnings.catch_warnings(record=True, action="always") as caught:
        read_returns("prices.csv")
    return any("subtraction" in str(warning.message) for warning in caught)


def test_subtraction_is_told_from_other_negative_prices():
    by_ratio = 10 * np.random.default_rng(3).normal(1.004, 0.015, 250).cumprod()
    assert not warned(by_ratio)
    for share_below_zero in (0.05, 0.4):
        assert warned(by_ratio - np.quantile(by_ratio, share_below_zero))
    is_marked = np.isin(np.arange(250), [40, 41, 42])
    assert not warned(np.where(is_marked, -by_ratio, by_ratio))
    assert not warned(np.where(is_marked, -1, by_ratio))
