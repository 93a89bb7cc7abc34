"""Markets outside New York: their tickers' spellings, their calendars, and evening deliveries."""

import numpy as np
import pandas as pd
import pytest

from sector_xi.market import calendar
from sector_xi.market.calendar import if_other_calendar_fits, trading_days
from sector_xi.market.data import onto_trading_days
from sector_xi.market.exchanges import markets
from sector_xi.market.matching import match_tickers
from sector_xi.simulate import simulate_market
from tests.support.projects import Project, assert_same_index

pytestmark = pytest.mark.without_page

YEAR = pd.Timestamp("2021-01-01"), pd.Timestamp("2021-12-31")


@pytest.mark.parametrize(
    ("listed", "priced"),
    [
        ("991", "000991"),
        ("991.0", "000991.SZ"),
        ("700", "0700.HK"),
        ("SH.600000", "600000.SS"),
        ("SZ000001", "000001.XSHE"),
        ("5930", "A005930"),
        ("7203", "72030"),
        ("7203.T", "72030"),
        ("M&M", "M&M.NS"),
        ("QAA.NS", "QAA"),
        ("SAP GY", "SAP.DE"),
        ("RR.", "RR.L"),
        ("BRKB", "BRK-B"),
        ("NOVO-B", "NOVO-B.CO"),
    ],
)
def test_two_spellings_of_a_ticker(listed, priced):
    assert match_tickers([listed], [priced]).names == {listed: priced}


@pytest.mark.parametrize(
    ("listed", "priced"),
    [
        (["SAN.PA"], ["SAN.MC"]),
        (["000001.SH"], ["000001.SZ"]),
        (["BRK"], ["BRK-B"]),
        (["ABC"], ["ABC.WS"]),
        (["70"], ["00700"]),
        (["BP", "BP.L"], ["BP.L"]),
        (["SHOP"], ["OP"]),
    ],
)
def test_two_securities_stay_two(listed, priced):
    assert match_tickers(listed, priced).names == {}


def test_an_ambiguous_spelling_is_reported_unless_it_was_settled_before():
    matches = match_tickers(["SAN"], ["SAN.MC", "SAN.PA"])
    assert matches.names == {}
    assert "SAN (SAN.MC or SAN.PA)" in matches.findings("the sectors")[0].message
    assert match_tickers(["SAN"], ["SAN.MC", "SAN.PA"], {"SAN.PA"}).names == {"SAN": "SAN.PA"}


def test_each_market_has_a_calendar():
    import exchange_calendars

    codes = {code for code, market in markets().items() if market.calendar}
    assert codes <= set(exchange_calendars.get_calendar_names())


@pytest.mark.parametrize(("exchange", "named"), [("XTKS", "XNYS"), ("XETR", "XLON")])
def test_the_calendar_that_fits_is_named(exchange, named):
    [finding] = if_other_calendar_fits(calendar.sessions(exchange, *YEAR), named)
    assert f"Set data.calendar to {exchange}" in finding.message


def test_gaps_in_new_york_suggest_no_other_calendar():
    assert (
        if_other_calendar_fits(calendar.sessions("XNYS", *YEAR).delete([9, 64, 65]), "XNYS") == []
    )


@pytest.mark.parametrize(
    ("exchange", "factor_days"),
    [
        ("XLON", pd.bdate_range(*YEAR)),
        ("XLON", calendar.sessions("XNYS", *YEAR)),
        ("XNYS", pd.bdate_range(*YEAR)),
    ],
)
def test_the_calendar_decides_over_the_factors(exchange, factor_days):
    assert trading_days(*YEAR, factor_days, exchange).equals(calendar.sessions(exchange, *YEAR))


def test_factors_of_a_holiday_compound_into_the_next_day():
    days = pd.bdate_range("2021-04-01", "2021-04-07")
    factors = pd.DataFrame(
        {"Mkt-RF": [0.01, 0.02, -0.03, 0.04, 0.05], "SMB": [0.1, 0.2, 0.3, 0.4, 0.5], "RF": 0.001},
        days,
    )
    found = onto_trading_days(factors, days.delete([1, 2]))
    rate = 1.001**3 - 1
    easter = [1.021 * 0.971 * 1.041 - 1 - rate, 1.2 * 1.3 * 1.4 - 1, rate]
    np.testing.assert_allclose(found, [factors.iloc[0], easter, factors.iloc[4]])


@pytest.mark.without_page
@pytest.mark.long
def test_london_evenings_add_up_to_a_backfill(tmp_path):
    """Two days of prices and a few of factors, over Easter, with zeros lost on the way."""
    market = simulate_market(stocks=8, sectors=2, days=330, seed=3)
    days = calendar.sessions("XLON", pd.Timestamp("2019-06-01"), pd.Timestamp("2021-04-07"))
    codes = [f"{number:06}" for number in range(1, 9)]
    prices = market.prices.set_axis(days[-len(market.prices) :]).set_axis(codes, axis=1)
    weekdays = pd.bdate_range(prices.index[0], prices.index[-1])
    factors = pd.DataFrame(
        np.random.default_rng(0).normal(0, 1, (len(weekdays), 3)).round(2),
        weekdays.strftime("%Y%m%d"),
        ["Mkt-RF", "SMB", "HML"],
    ).assign(RF=0.01)
    mean_return = prices.pct_change().mean(axis=1).reindex(weekdays).fillna(0)
    factors["Mkt-RF"] = (100 * mean_return).round(2).to_numpy()
    sectors = market.sectors.set_axis(pd.Index(range(1, 9), name="ticker"))
    options = ("--set", "data.calendar=XLON", "--set", "volatility.model=constant")

    whole = Project(tmp_path / "whole", market)
    whole.write(prices=prices, factors=factors, sectors=sectors)
    whole.run(*options)

    evenings = Project(tmp_path / "evenings", market)
    evenings.write(prices=prices[:-3], factors=factors[:"20210331"], sectors=sectors)
    assert "1 is 000001" in evenings.run(*options).err
    for stop in (-2, -1, None):
        two = prices[:stop][-2:]
        delivered = two.rename(columns=int) if stop == -1 else two
        delivered.to_csv(
            evenings.folder / "prices.csv", date_format="%d/%m/%Y" if stop is None else None
        )
        evenings.write(factors=factors[: f"{two.index[-1]:%Y%m%d}"][-3:])
        assert "Warning" not in evenings.run(*options).err
    assert_same_index(evenings.index, whole.index)
    assert pd.Timestamp("2021-04-06") in set(whole.index["date"])


def test_saturdays_of_old_do_not_hide_that_factors_skip_holidays():
    """The calendar would overrule such factors, and drop a day that they alone know."""
    saturdays = pd.date_range("1990-01-06", "1993-12-31", freq="W-SAT")
    sessions = calendar.sessions("XNYS", pd.Timestamp("1990-01-02"), pd.Timestamp("2001-12-31"))
    unknown_to_the_calendar = pd.DatetimeIndex(["2001-09-12"])
    factor_days = sessions.union(saturdays).union(unknown_to_the_calendar)
    first, last = pd.Timestamp("2001-09-10"), pd.Timestamp("2001-09-17")
    assert trading_days(first, last, factor_days, "XNYS").day.tolist() == [10, 12, 17]
