"""Lists and holdings are found, and their headings understood, by one reader."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sector_xi.errors import InputError
from sector_xi.ingest import read_sectors
from sector_xi.ingest.amendments import read_corrections
from sector_xi.ingest.files.lists import read_market_caps, read_membership, read_sector_spells
from sector_xi.ingest.files.panel import read_panel
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.holdings.files import read_holdings

pytestmark = pytest.mark.filterwarnings("error")

CASES = Path(__file__).parents[1] / "fixtures/cases"
SECTORS = {
    **{f"QA{letter}": "Energy" for letter in "ABCD"},
    **{f"QB{letter}": "Utilities" for letter in "ABCD"},
}


def source(file, role, **fields):
    """A fixture, or a text with slashes between its lines."""
    if isinstance(file, str):
        Path("in.csv").write_text(file.replace(" / ", "\n"), "utf-8")
    return Source(Path("in.csv") if isinstance(file, str) else file, role, **fields)


def held(file, column="weight", **fields):
    rows = read_holdings(source(file, "portfolios", **fields))
    return rows.groupby("ticker")[column].sum(min_count=1).to_dict()


def sectors(file, **fields):
    spells = read_sector_spells(source(file, "sectors", **fields))
    return dict(zip(spells["ticker"], spells["sector"], strict=True))


@pytest.mark.parametrize(
    "file",
    ["list-headings/codigo.csv", "list-headings/mnemonic.csv", "merged-sector-cells/outline.csv"],
)
def test_lists_of_sectors(file):
    assert read_sectors(CASES / file).set_index("ticker")["sector"].to_dict() == SECTORS


def test_sectors_in_rows_of_their_own():
    text = "Sector,Yahoo Symbol,Name / Energy,, / ,A,a / ,B,b / Utilities,, / ,C,c"
    assert sectors(text) == {"A": "Energy", "B": "Energy", "C": "Utilities"}


def test_a_few_missing_sectors_are_not_filled_down():
    text = "ticker,sector / A,Energy / B, / C,Energy / D,Utilities / E, / F,"
    assert sectors(text) == {"A": "Energy", "C": "Energy", "D": "Utilities"}


@pytest.mark.parametrize("heading", ["Código", "StockTicker", "成份券代码Constituent Code"])
def test_a_heading_is_known_to_every_input(heading):
    assert sectors(f"{heading},setor / A,Energy") == {"A": "Energy"}
    assert held(f"{heading},peso / A,1") == {"A": 1}
    caps = read_market_caps(source(f"{heading},Market Cap USD,x / A,2B,1", "market_caps"))
    assert caps["cap"].tolist() == [2e9]


def test_members_with_unnamed_tickers_and_days_of_joining():
    spells = read_membership(source(CASES / "list-headings/members.csv", "membership"))
    assert spells["ticker"].tolist() == list(SECTORS)
    assert spells.loc[0, ["start", "end"]].tolist() == [
        pd.Timestamp("2020-01-02"),
        pd.Timestamp("2024-03-28"),
    ]


def test_row_numbers_are_no_tickers():
    with pytest.raises(InputError, match="no column of tickers"):
        sectors(",who,sector / 0,A,Energy / 1,B,Energy")


@pytest.mark.parametrize("priced", [["A", "B"], ["GB01", "GB02"], ["Z1", "Z2"], ["A.L", "B.L"]])
def test_of_several_identifiers_the_priced_one_is_read(priced):
    text = "ISIN,Symbol,SEDOL,{} / GB01,A,Z1,{} / GB02,B,Z2,{}"
    expected = [name.removesuffix(".L") for name in priced]
    assert list(sectors(text.format("Sector", "Energy", "Energy"), priced=priced)) == expected
    assert list(held(text.format("Weight", 60, 40), priced=priced)) == expected


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (
            ["Energy.", "\uff25\uff4e\uff45\uff52\uff47\uff59", "energy\u200b", "Energy,"],
            ["Energy"],
        ),
        (["Health-Care", "HealthCare", "Health Care"], ["Health Care"]),
        (["Oil & Gas", "Oil & Gas", "Oil and Gas", "oil & gas."], ["Oil & Gas"]),
        (["A", "A-", "A+", "1.1", "11"], ["1.1", "11", "A", "A+", "A-"]),
    ],
)
def test_spellings_of_a_sector(names, expected):
    rows = "".join(f'\nT{n}{copy},"{name}"' for n, name in enumerate(names) for copy in "AB")
    assert sorted(set(sectors(f"ticker,sector{rows}").values())) == expected


def test_rows_below_the_total_are_notes():
    weights = [25, 20, 15, 12.5, 10, 7.5, 6, 4]
    assert held(CASES / "index-file-footer/index.csv") == dict(zip(SECTORS, weights, strict=True))
    for note in ("DIVISOR;", "Divisor;1234,5"):
        text = f"ticker;weight / A;60,5; / B;39,5; / Total;100,0 / {note}"
        assert held(text) == {"A": 60.5, "B": 39.5}


@pytest.mark.parametrize("rows", ["Total,100 / A,60 / B,", "A,60 / Subtotal,60 / B, / C,40"])
def test_a_stock_below_a_total_still_needs_its_weight(rows):
    with pytest.raises(InputError, match="B has no weight"):
        held(f"ticker,weight / {rows}")


def test_a_lot_without_a_date_counts_once():
    assert held(CASES / "undated-lot/positions.csv") == {"QAA": 5000, "QBA": 4000, "CASH": 1000}
    text = "symbol,qty,value / A,10,50 / 2021-03-02,6,30 / ,4,20 / B,5,40 / --,7,10"
    assert held(text) == {"A": 50, "B": 40, "-": 10}
    text = "symbol,price,qty,value / A,5,10,50 / Various,5,6,30 / B,4,10,40 / --,1,10,10"
    assert held(text) == {"A": 50, "B": 40, "-": 10}


def test_a_watchlist_of_lots_is_valued_at_today_s_prices():
    folder = CASES / "watchlist-export"
    assert held(folder / "positions.csv") == {"QAA": 5000, "QBA": 4000, "QBB": 1000}
    sale = (folder / "with_sale.csv").read_text()
    assert held(sale) == {"QAA": 5000, "QBA": 1000, "QBB": 1000}
    assert held(sale + "QCC,7.0,2024/04/30" + "," * 14) == held(sale)
    with pytest.raises(InputError, match="lists trades"):
        held(sale.replace("SELL", "TRANSFER"))


@pytest.mark.parametrize("heading", ["action", "Type"])
def test_a_sale_is_never_added(heading):
    with pytest.raises(InputError, match="lists trades"):
        held(f"symbol,{heading},shares,price / A,Buy,10,5 / A,Sell,4,5")


@pytest.mark.parametrize("small", ["<0.01%", "< 0.01 %", "0.00%"])
def test_weights_rounded_to_nothing_give_way_to_market_values(small):
    rows = [f"S{number},{small},40" for number in range(2500)]
    found = held(" / ".join(["ticker,% of fund,market value", "A,90.00%,900000", *rows]))
    assert (found["A"] / sum(found.values()), found["S7"]) == (0.9, 40)


def test_small_weights_beside_a_quantity_and_a_price_or_nothing():
    rows = ["A,89.00%,890,1000", "Cash,1.00%,,", *(f"S{n},<0.01%,4,10" for n in range(2500))]
    found = held(" / ".join(["ticker,weight,shares,price", *rows]))
    assert (found["A"], found["CASH"], found["S7"]) == (890_000, pytest.approx(10_000), 40)
    bare = source(" / ".join(["ticker,weight,x,y", *rows]), "portfolios")
    read_holdings(bare)
    assert "2,500 weights are printed as too small" in bare.findings[-1].message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ticker,market value / A,600 / B,-400", [600, -400]),
        ("ticker,weight,market value / A,60,600 / B,-40,400", [600, -400]),
        ("ticker,shares,price / A,10,60 / B,-8,50", [600, -400]),
        ("ticker,Market Value ($000) / A,0.6 / B,-0.4", [600, -400]),
        ("ticker,weight / A,600 / B,-400", [np.nan, np.nan]),
        ("ticker,exposure / A,60 / B,40", [np.nan, np.nan]),
        ("ticker,weight,market value / A,60.5,600 / B,39.5,60000", [np.nan, np.nan]),
    ],
)
def test_money_is_given_only_where_the_file_surely_has_it(text, expected):
    np.testing.assert_array_equal(list(held(text, "value").values()), expected)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (CASES / "table-in-html/listing.xls", "an HTML table.*save it as CSV"),
        (CASES / "n-port-xml/primary_doc.xml", "an XML file, which is not read. Give it as CSV"),
        ("<table><tr><td>ticker</td></tr><tr><td>A</td></tr></table>", "an HTML table"),
        ('<informationTable xmlns="urn:x"></informationTable>', "an XML file"),
        ('"","" / , / ', "is empty"),
        ('[{"ticker": "A"}]', "JSON"),
        ("ticker,sector / A,Energy\0", "NUL characters"),
        (",".join(["x"] * 10**6), "1,000,000 columns are over the limit"),
    ],
    ids=["html", "xml", "bare table", "bare xml", "blank", "json", "nul", "wide"],
)
def test_the_cause_is_named(file, cause):
    with pytest.raises(InputError, match=cause):
        sectors(file)


@pytest.mark.parametrize(
    "text",
    [
        "Ticker;Stück;Kurs;Kurswert / A;1.000;12,50;12.500 / B;2.000;12,50;25.000",
        "Ticker;Stück;Kurs / A;1.000;12,50 / B;200;125,00",
        'Ticker,Anzahl,Kurs / A,1.000,"12,50" / B,200,"125,00"',
        "Ticker\tPrice\tMarket Value / A\t12.50\t12,500 / B\t12.50\t25,000",
        "Ticker,Market Value (USD m) / A,0.0125 / B,0.025",
        "Ticker,Market Value ($bn) / A,0.0000125 / B,0.000025",
        "Ticker,Market Value (TEUR) / A,12.5 / B,25",
        "Ticker,Market Value (USD000) / A,12.5 / B,25",
        "Ticker,Market Value (Prior),Market Value (Current) / A,1,12500 / B,1,25000",
        "Ticker,Shares,Price,Value / A,1000,12.5,12500 / B,200,125,25000 / Total,1200,137.5,37500",
        "Ticker,Value,Remark / A,12500,buy; later / B,25000,hold; watch",
        "Ticker,Value / \tA,12500 / \tB,25000",
        "Ticker,Shares,Price,M/V / A,1000,12.5,12500 / B,200,125,25000",
        "Ticker,Value / A,12500 / #C,300 / B,25000",
    ],
)
def test_money_has_its_true_size(text):
    assert held(text, "value") == pytest.approx({"A": 12500, "B": 25000})


def test_money_that_may_be_a_thousand_times_as_much_is_refused():
    book = source("Ticker\tMarket Value / A\t12,500 / B\t25,000", "portfolios")
    with pytest.raises(InputError, match=r"decimal or thousands. Set read\.portfolios\.decimal"):
        read_holdings(book)
    assert read_holdings(book.with_options(decimal="."))["value"].tolist() == [12500, 25000]


def test_pence_are_not_added_to_pounds():
    book = source("Ticker,Shares,Price,Currency / A,10,500,GBp / B,10,5,GBP", "portfolios")
    rows = read_holdings(book)
    assert rows["currency"].tolist() == ["GBX", "GBP"]
    assert rows["value"].isna().all()


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,L/S,Value / A,L,500 / B,S,200 / Cash,,50",
        "Ticker,Position,Value / A,Long,500 / B,Short,200 / Cash,,50",
        "Ticker,Name,Value / A,a,500 / Securities sold short,, / B,b,200 / Cash,,50",
        "Ticker,Value / A,500 /  / Short Positions / Ticker,Value / B,200 / Cash,50",
        "Ticker,Value / A,500 /  / Short Positions / Ticker,Value / B,(0.2k) / Cash,50",
    ],
)
def test_a_short_position_has_its_sign(text):
    assert held(text) == {"A": 500, "B": -200, "CASH": 50}


@pytest.mark.parametrize(
    "headings", ["Index Weight,Fund Weight", "Weight (Benchmark),Weight (Portfolio)"]
)
def test_a_benchmark_s_weights_are_not_the_fund_s(headings):
    assert held(f"Ticker,{headings} / A,10,60 / B,90,40") == {"A": 60, "B": 40}


@pytest.mark.parametrize("heading", ["Position Date", "Effective Date"])
def test_holdings_of_two_days_are_not_added_up(heading):
    text = f"{heading},Ticker,Shares,Value / 2024-01-31,A,1,500 / 2024-02-29,A,1,400"
    dates = read_holdings(source(text, "portfolios"))["date"]
    assert dates.dt.strftime("%F").tolist() == ["2024-01-31", "2024-02-29"]


def test_what_the_stocks_leave_over_is_no_footnote():
    text = "Ticker,Weight / A,60 / B,38.5 / Total Equities,98.5 / Cash and other,1.5"
    assert held(text) == {"A": 60, "B": 38.5, "CASH AND OTHER": 1.5}


def test_comments_and_failed_lookups_are_skipped_and_a_ticker_with_its_exchange_is_not():
    text = "Ticker,Sector / NYSE: A,Energy / #B,Energy / #N/A,Energy / #N/A,Utilities / By: us,x"
    assert read_sector_spells(source(text, "sectors"))["ticker"].tolist() == ["NYSE: A"]


def test_a_correction_that_is_commented_out_is_none():
    text = "ticker,date,action,reason / #A,2024-01-15,drop,old / B,2024-01-15,drop,new"
    assert [one.ticker for one in read_corrections(source(text, "corrections"))] == ["B"]


def test_a_header_that_was_not_split_names_no_tickers():
    with pytest.raises(InputError, match="no column of tickers was found among ticker,weight"):
        held('"ticker,weight" / "A,60" / "B,40"')


def test_a_magnitude_before_its_currency():
    caps = read_market_caps(source("Symbol,Market cap / A,2.5 T USD / B,8 B USD", "market_caps"))
    assert caps["cap"].tolist() == [2.5e12, 8e9]


@pytest.mark.parametrize("end", ["99991231", "2958465", "Active"])
def test_an_open_end(end):
    spells = read_membership(source(f"ticker,start,end / A,20200115,{end}", "membership"))
    assert spells["end"].isna().tolist() == [True]


def test_the_year_s_return_so_far_is_not_the_day_s():
    text = "date,ticker,close,Return (YTD) / 2024-03-04,A,50,0.25 / 2024-03-05,A,51,0.275"
    panel = read_panel(source(text, "prices"))
    assert (panel.kind, panel.values.frame()["A"].tolist()) == ("prices", [50, 51])
