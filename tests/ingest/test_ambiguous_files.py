"""Files that can be read in several ways give the right result, or say what settles it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sector_xi.errors import InputError
from sector_xi.ingest import read_returns, read_sectors
from sector_xi.ingest.files.lists import read_membership
from sector_xi.ingest.files.source import Source

pytestmark = pytest.mark.filterwarnings("ignore:.*will look like losses")

DAYS = pd.bdate_range("2024-02-05", periods=12, name="Date")
GROSS = np.random.default_rng(5).normal(1, 0.02, (12, 2))
PRICES = pd.DataFrame(50 * GROSS.cumprod(axis=0), DAYS, ["AAPL", "MSFT"])
FORMS = {
    "multiplier": lambda events: 3 * events.cumprod(),
    "multiplier that ends at 1": lambda events: events.cumprod() / events.prod(),
    "divisor": lambda events: events.prod() / events.cumprod(),
    "multiplier of the day": lambda events: events,
    "divisor of the day": lambda events: 1 / events,
}


def assert_right(path, **options):
    found = read_returns(path, **options)
    assert list(found) == ["AAPL", "MSFT"]
    np.testing.assert_allclose(found, GROSS[1:] - 1, atol=1e-12)


def events_of(size):
    """Two dividends, and an event of this size."""
    events = pd.DataFrame(1.0, DAYS, PRICES.columns)
    events.iloc[3, 0] = size
    events.iloc[[2, 7], 1] = 1.004
    return events


def write_long(**columns):
    table = pd.DataFrame({name: one.stack() for name, one in columns.items()})
    table.rename_axis(["date", "ticker"]).to_csv("p.csv")


def write_list(text):
    Path("list.csv").write_text(text.replace(" / ", "\n"))
    return Path("list.csv")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("heading", "size"),
    [
        *(("adj_factor", size) for size in (2, 0.1, 1.01)),
        *(("Adjustment Factor", size) for size in (2, 1.01)),
        ("split factor", 2),
    ],
)
def test_a_factor_is_read_as_the_prices_bear_it_out(heading, size, form):
    events = events_of(size)
    write_long(close=PRICES / events.cumprod(), **{heading: FORMS[form](events)})
    assert_right("p.csv")


def test_a_factor_beside_adjusted_closes_is_not_applied_again():
    write_long(close=PRICES, adj_factor=events_of(2).cumprod())
    with pytest.warns(UserWarning, match="plain close"):
        assert_right("p.csv")


def test_a_long_cumulative_factor_beside_one_that_is_in_the_closes():
    days = pd.bdate_range("2022-01-03", periods=400)
    prices = pd.DataFrame(np.random.default_rng(1).normal(1, 0.02, (400, 3)), days).cumprod() * 50
    factors = pd.DataFrame(100.0, days, prices.columns)
    factors[200:] *= 2
    closes = (prices * 100 / factors).assign(adjusted=prices[0])
    write_long(close=closes, adj_factor=factors.assign(adjusted=factors[0]))
    expected = prices.assign(adjusted=prices[0]).pct_change()[1:]
    np.testing.assert_allclose(read_returns("p.csv"), expected, atol=1e-12)


def test_a_split_in_two_columns_counts_once():
    events = events_of(2)
    write_long(close=PRICES / events.cumprod(), adj_factor=events.cumprod(), split=events.round())
    assert_right("p.csv")


def members(text, **options):
    spells = read_membership(Source(write_list(text), "membership").with_options(**options))
    return [" ".join(row.dropna()) for _, row in spells.astype("str").iterrows()]


def test_the_advice_on_a_flag_in_dated_lists():
    text = "date,ticker,in_index / 2024-01-31,A,True / 2024-01-31,B,True / 2024-01-31,C,False"
    text += " / 2024-02-29,A,True / 2024-02-29,B,False / 2024-02-29,C,True"
    with pytest.raises(InputError, match="'in_index=True'"):
        members(text)
    spells = ["A 2024-01-31", "B 2024-01-31 2024-02-28", "C 2024-02-29"]
    assert members(text, keep_rows="in_index=True") == spells


def test_other_numbers_are_no_flag():
    assert members("ticker,class / T,1 / F,2") == ["T", "F"]


def test_a_former_member_with_an_end_keeps_its_spell():
    text = "ticker,start,end,in_index / A,2020-01-31,,1 / B,2020-01-31,2021-03-31,0"
    assert members(text) == ["A 2020-01-31", "B 2020-01-31 2021-03-31"]


def test_the_advice_on_a_flag():
    text = "ticker,sp500 / A,1 / B,0"
    with pytest.raises(InputError, match=r"read.membership.keep_rows .* 'sp500=1'"):
        members(text)
    assert members(text, keep_rows="sp500=1") == ["A"]
    assert members(text, keep_rows="sp500=0,1") == ["A", "B"]


@pytest.mark.parametrize(
    "header", ["start,ticker,action", "date,ticker,change", "date,ticker,member"]
)
def test_a_list_of_changes_is_refused(header):
    with pytest.raises(InputError, match=r"rows are changes, give each member a start and an end"):
        members(f"{header} / 2020-01-31,A,add / 2020-01-31,B,add / 2021-03-31,A,remove")


def test_the_advice_on_a_folder_for_each_stock():
    for ticker in PRICES:
        Path("prices", ticker).mkdir(parents=True)
        PRICES[ticker].rename("Adj Close").to_csv(f"prices/{ticker}/data.csv")
    with pytest.raises(InputError, match=r"names make both DATA.* name it like ticker=AAPL"):
        read_returns("prices")
    for ticker in PRICES:
        Path("prices", ticker).rename(f"prices/ticker={ticker}")
    assert_right("prices")


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("layout", ["by field", "by ticker", "a file each"])
def test_yfinance_saved_again_by_pandas(layout, index):
    fields = {"Close": PRICES, "High": PRICES + 1, "Low": PRICES - 1, "Volume": PRICES * 0 + 9}
    table = pd.concat(fields, axis=1, names=["Price", "Ticker"])
    tables = {
        "by field": [table],
        "by ticker": [
            table.iloc[:, ::-1].swaplevel(axis=1).sort_index(axis=1, level=0, sort_remaining=False)
        ],
        "a file each": [table.xs(one, axis=1, level=1, drop_level=False) for one in PRICES],
    }
    Path("prices").mkdir()
    for number, one in enumerate(tables[layout]):
        one.to_csv("saved.csv")
        pd.read_csv("saved.csv").to_csv(f"prices/{number}.csv", index=index)
    assert_right("prices")


def test_numbered_closes_without_tickers_are_refused():
    PRICES.set_axis(["Close", "Close.1"], axis=1).to_csv("p.csv")
    with pytest.raises(InputError, match=r"Two columns stand for it"):
        read_returns("p.csv")


@pytest.mark.parametrize("row", ["ID,Security,Industry", "CAP,Company,Group", "TO,Holdings,Group"])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_stock_that_reads_like_a_header(row, place):
    rows = ["A,Alpha,Energy", "B,Beta,Energy"]
    rows.insert(place, row)
    found = read_sectors(write_list(" / ".join(["ticker,name,sector", *rows])))
    assert dict(zip(found["ticker"], found["sector"], strict=True)) == {
        one.split(",")[0]: one.split(",")[2] for one in rows
    }


def test_a_second_header_right_below_a_list_is_still_one():
    text = "ticker,name,sector / A,Alpha,Energy / Sector,Symbol,Name / Utilities,B,Beta"
    assert read_sectors(write_list(text))["sector"].tolist() == ["Energy", "Utilities"]
