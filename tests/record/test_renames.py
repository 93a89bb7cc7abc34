"""A renamed stock is one stock, for every reader and on every kind of evening."""

import numpy as np
import pandas as pd
import pytest

from sector_xi.market.corrections import Correction, under_current_tickers
from sector_xi.market.grid import Grid
from sector_xi.market.renames import current_tickers
from tests.support.projects import assert_same_index

pytestmark = pytest.mark.without_page

FRIDAY, MONDAY, TUESDAY = "2020-09-18", "2020-09-21", "2020-09-22"


def renames(*rows):
    return pd.DataFrame(rows, columns=["old", "new", "date"]).astype({"date": "datetime64[ns]"})


CHAIN = renames(("A", "B", "2020-02-01"), ("B", "C", "2020-04-01"))
RETAKEN = renames(("A", "B", "2020-02-01"), ("X", "A", "2020-03-01"), ("A", "C", "2020-04-01"))


@pytest.mark.parametrize(
    ("table", "in_use", "ticker", "day", "today"),
    [
        (CHAIN, ["C"], "A", None, "C"),
        (CHAIN, ["C"], "A", "2020-05-01", "C"),
        (CHAIN, ["B", "C"], "A", None, "C"),
        (CHAIN, ["B", "C"], "B", "2020-03-31", "C"),
        (CHAIN, ["B", "C"], "B", "2020-04-01", "B"),
        (RETAKEN, ["B", "C"], "A", "2020-01-15", "B"),
        (RETAKEN, ["B", "C"], "A", "2020-03-15", "C"),
        (RETAKEN, ["B", "C"], "X", None, "C"),
    ],
)
def test_an_old_ticker_means_the_company_that_had_it(table, in_use, ticker, day, today):
    found = current_tickers(pd.Series([ticker]), pd.Series([pd.Timestamp(day)]), table, in_use)
    assert found.tolist() == [today]


@pytest.mark.parametrize(("observed", "meant"), [(0.9, "C"), (0.02, "B"), (np.nan, "C")])
def test_a_correction_of_a_taken_ticker_goes_to_the_stock_with_the_fault(observed, meant):
    day = pd.Timestamp("2020-03-02")
    returns = pd.DataFrame({"B": [0.02], "C": [0.9]}, [day])
    correction = Correction("B", day, "drop", np.nan, observed, "wrong")
    assert under_current_tickers([correction], CHAIN, Grid.of(returns))[0].ticker == meant


@pytest.fixture
def twice_renamed(desk):
    """S05 has a corrected price in August, and becomes MID on Friday and NEW on Monday."""
    prices = desk.market.prices.copy()
    prices.loc["2020-08-20":, "S05"] *= 3
    files = {
        "corrections": "ticker,date,action,reason\nS05,2020-08-20,drop,split\n",
        "renames": f"old,new,date\nS05,MID,{FRIDAY}\nMID,NEW,{MONDAY}\n",
        "portfolios": "ticker,weight\nS05,60\nS12,40\n",
    }
    for name, text in files.items():
        (desk.folder / f"{name}.csv").write_text(text)
    named = "".join(f'{name} = "{name}.csv"\n' for name in files)
    desk.config.write_text(desk.config.read_text().replace("[vol", f"{named}[vol"))
    for name, day in (("MID", FRIDAY), ("NEW", MONDAY)):
        desk.write(sectors=desk.market.sectors.rename({"S05": name}))
        desk.prices = prices.rename(columns={"S05": name})
        desk.deliver(desk.prices[:day])
    return desk


@pytest.mark.long
def test_a_held_delivery_changes_nothing_after_two_renames(twice_renamed):
    desk = twice_renamed
    before = desk.index
    assert "Nothing of it is used" in desk.deliver(desk.prices[MONDAY:].iloc[:, :10]).err
    assert_same_index(desk.index, before)
    assert desk.findings("unused_correction").empty


def test_the_history_has_one_ticker_for_the_stock(twice_renamed):
    history = twice_renamed.history
    contributions = history.contributions()
    assert not {"S05", "MID"} & {*contributions["ticker"], *history.models["ticker"]}
    days = contributions.groupby("ticker").size()
    assert days["NEW"] == days["S12"] - 1
    assert history.models.groupby("ticker").size().nunique() == 1
    assert history.portfolios["n_stocks"].tolist().count(1) == 1
