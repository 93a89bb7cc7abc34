"""One ticker, two companies."""

import pandas as pd
import pytest

from sector_xi.errors import ConfigError
from sector_xi.market.exchanges import countries_of_exchange

MANY = [f"Q{number:02}" for number in range(30)]


def book(heading, *rows):
    return "\n".join([f"ticker,weight,{heading}", *rows])


@pytest.mark.parametrize(
    ("heading", "here", "there"),
    [
        ("Exchange", "XNAS", "XPAR"),
        ("Country", "United States", "France"),
        ("Location", "US", "GB"),
        ("Currency", "USD", "EUR"),
        ("Local Currency", "USD", "COP"),
        ("ISIN", "US000000AA11", "FR000000AA11"),
    ],
)
@pytest.mark.parametrize("calendar", ["XNYS", "none"])
def test_any_one_column_tells_them_apart(read, heading, here, there, calendar):
    rows = [
        f"QAA,30,{here}",
        f"QBB,20,{here}",
        f"QEE,10,{here}",
        f"QAA,25,{there}",
        f"QDD,15,{there}",
    ]
    found = read(book(heading, *rows), f"data.calendar={calendar}")
    assert found.percent == {"QAA": 30, "QBB": 20, "QEE": 10}
    assert "left out: QAA (" in found.warnings


def test_a_suffix_tells_them_apart(read):
    assert read("ticker,weight\nQAA US,50\nQAA FP,30\nQBB.PA,20\n").percent == {"QAA": 50}


def test_the_exchange_chooses_between_two_of_the_index(read):
    text = book("exchange", "SAN,70,Bolsa De Madrid", "SAN,20,Euronext Paris", "SAN,10,NYSE")
    found = read(text, "data.calendar=XPAR", index=["SAN.MC", "SAN.PA"])
    assert found.percent == {"SAN.MC": 70, "SAN.PA": 20}


def test_home_is_where_the_calendar_is(read):
    text = book("exchange", "QAA,70,NYSE", "QBB,30,London Stock Exchange")
    assert read(text, "data.calendar=XLON").percent == {"QBB": 30}


def test_the_account_s_currency_says_nothing_of_the_listing(read):
    text = book("country,currency", "QAA,70,US,EUR", "QBB,30,US,EUR")
    assert read(text).percent == {"QAA": 70, "QBB": 30}
    unsure = read(book("currency", "QAA,70,EUR", "QBB,30,EUR"))
    assert (unsure.percent, "in spite of" in unsure.warnings) == ({"QAA": 70, "QBB": 30}, True)


@pytest.mark.parametrize("markets", ["XNYS,XLON", "US, United Kingdom", "any"])
def test_following_the_advice_brings_in_another_market(read, markets):
    text = book("exchange", "QAA,70,NYSE", "QBB,30,LSE")
    assert "name all its markets in read.portfolios.markets" in read(text).warnings
    found = read(text, f"read.portfolios.markets={markets}")
    assert (found.percent, found.warnings) == ({"QAA": 70, "QBB": 30}, "")


def test_an_unknown_market_is_refused(read):
    with pytest.raises(ConfigError, match="'Atlantis' is no exchange"):
        read("ticker\nQAA\n", "read.portfolios.markets=Atlantis")


def test_an_index_of_several_markets_needs_no_setting(read):
    places = ["Xetra"] * 10 + ["London Stock Exchange"] * 8 + ["Euronext Lisbon"] * 2
    rows = [f"{ticker},5,{place}" for ticker, place in zip(MANY, places, strict=False)]
    found = read(book("exchange", *rows), "data.calendar=XETR", index=MANY)
    assert (sum(found.percent.values()), found.warnings) == (100, "")


def test_a_large_foreign_market_with_a_few_namesakes_is_not_the_index_s(read):
    rows = [f"{ticker},1,Euronext Paris" for ticker in (*MANY[:6], *(f"F{n}" for n in range(40)))]
    assert read(book("exchange", "Q29,54,NYSE", *rows), index=MANY).percent == {"Q29": 54}


def test_the_very_same_name_is_the_same_company(read):
    companies = pd.DataFrame({"ticker": ["QAA", "QBB"], "name": ["Quill Inc.", "Qube & Co"]})
    text = book("name,exchange", "QAA,70,QUILL INC,Toronto", "QBB,30,QUBE KGAA,Xetra")
    assert read(text, companies=companies).percent == {"QAA": 70}


def test_a_foreign_seat_in_a_domestic_fund_is_kept_until_an_exchange_says_otherwise(read):
    rows = [f"{ticker},5,US" for ticker in MANY[:19]]
    found = read(book("country", *rows, "Q19,5,Switzerland"), index=MANY)
    assert (found.percent["Q19"], "add a column 'exchange'" in found.warnings) == (5, True)
    for exchange, is_held in (("NYSE", True), ("SIX Swiss Exchange", False)):
        text = book("country,exchange", *rows, f"Q19,5,Switzerland,{exchange}")
        found = read(text, index=MANY)
        assert ("Q19" in found.percent, found.warnings == "") == (is_held, is_held)


@pytest.mark.parametrize(
    ("exchange", "countries"),
    [
        ("Cboe BZX formerly known as BATS", "US"),
        ("Nyse Mkt Llc", "US"),
        ("Nyse Euronext - Euronext Brussels", "BE"),
        ("Nasdaq Omx Nordic", "DK FI SE"),
        ("Omx Nordic Exchange Copenhagen A/S", "DK"),
        ("Nasdaq Stockholm", "SE"),
        ("Hong Kong Exchanges And Clearing Ltd", "HK"),
        ("Shenzhen Stock Exchange", "CN"),
        ("National Stock Exchange Of India", "IN"),
        ("Korea Exchange (Stock Market)", "KR"),
        ("NO MARKET (E.G. UNLISTED)", ""),
        ("none", ""),
    ],
)
def test_exchanges_as_funds_name_them(exchange, countries):
    assert countries_of_exchange(exchange) == set(countries.split())
