"""What holds for any vendor: sums, products, kinds of security and dates."""

import pandas as pd
import pytest

from sector_xi.errors import InputError
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.holdings.files import read_holdings
from sector_xi.portfolios.holdings import join_files

RIGHT = {"QAA": 60, "QBB": 30}


def lines(text):
    return text.replace(" / ", "\n") + "\n"


WEIGHTS = {
    "a product": "ticker,Kpl,Kurssi,Arvo / QAA,100,60,6000 / QBB,60,50,3000 / QZZ,50,20,1000",
    "a product beside the cost": "ticker,qty,price,avg,outlay,worth / QAA,100,60,50,5000,6000 / "
    "QBB,60,50,45,2700,3000 / QZZ,50,20,10,500,1000",
    "a sum of 100": "ticker,Osuus,Tuotto / QAA,60%,4% / QBB,30%,9% / QZZ,10%,1%",
    "quantity times price": "ticker,shares,price,market cap / QAA,100,60,1B / QBB,60,50,9B / "
    "QZZ,50,20,2B",
    "an amount that is a factor": "ticker,Amount,Kurssi,Arvo / QAA,100,60,6000 / QBB,60,50,3000 / "
    "QZZ,50,20,1000",
    "an amount of money": "ticker,amount / QAA,6000 / QBB,3000 / QZZ,1000",
    "market caps": "ticker,market cap / QAA,6B / QBB,3000M / QZZ,1B",
    "the account's currency": "ticker,Market Value (Local),Market Value (USD) / QAA,60,60 / "
    "QBB,30,30 / QZZ,1500,10",
    "values where a weight is missing": "ticker,weight,market value / QAA,n/a,600 / QBB,30,300 / "
    "QZZ,10,100",
    "percent of each account": "account number,ticker,% of portfolio,market value / 1,QAA,100,600 "
    "/ 2,QBB,75,300 / 2,QZZ,25,100",
}
TOTALS = {
    "named": "ticker,value / QAA,60 / QBB,30 / Cash,10 / Portfolio Total,100",
    "on top": "ticker,value / Total Portfolio,1000 / QAA,600 / QBB,300 / Cash,100",
    "in an unknown language": "ticker,value / QAA,600 / QBB,300 / Cash,100 / Yhteensä,1000",
    "without a quantity": "ticker,shares,value / QAA,1,600 / QBB,1,300 / QZZ,1,100 / NAV,,1000",
    "under the name": "name,ticker,value / A,QAA,600 / B,QBB,300 / Z,QZZ,100 / Kaikki,,1000",
    "without a label": "name,ticker,value / A,QAA,600 / B,QBB,300 / Z,QZZ,100 / ,,1000",
    "subtotals": "ticker,value / QAA,400 / QBB,300 / Energia,700 / QAA,200 / QZZ,100 / "
    "Teollisuus,300 / Yhteensä,1000",
    "subtotals on top": "ticker,value / Energia,700 / QAA,400 / QBB,300 / Teollisuus,300 / "
    "QAA,200 / QZZ,100",
    "a group of one": "ticker,value / Energia,900 / QAA,600 / QBB,300 / Teollisuus,100 / QZZ,100",
    "a group of one, below": "ticker,value / QAA,600 / Energia,600 / QBB,300 / QZZ,100 / "
    "Teollisuus,400 / Yhteensä,1000",
    "groups of one": "ticker,value / Energia,600 / QAA,600 / Teollisuus,300 / QBB,300 / Cash,100",
    "called SUM": "ticker,weight / QAA,60 / QBB,30 / Cash,10 / SUM,100",
    "rounded": "ticker,weight / QAA,30 / QBB,15 / Cash,5 / Sum,53",
    "without a portfolio": "portfolio,ticker,weight / P,QAA,60 / P,QBB,30 / P,Cash,10 / ,Total,100",
}
NO_STOCKS = {
    "a type": "ticker,value,type / QAA,60,Cash / QBB,30,Margin / QAA,10,Put",
    "a name": "ticker,name,value / QAA,Quill,60 / QBB,Qube,30 / QBB,QUBE 4.5% 05/15/2030,10",
    "any column of puts": "ticker,value,Oikeus / QAA,60, / QBB,30, / QAA,10,PUT",
    "a strike": "ticker,value,strike / QAA,60,0 / QBB,30, / QAA,10,55",
    "a subheading": "ticker,name,value / Equities / QAA,A,60 / QBB,B,30 / Bonds / QBB,B,10",
}


@pytest.mark.parametrize("case", [*WEIGHTS, *TOTALS, *NO_STOCKS])
def test_sixty_and_thirty_percent(read, case):
    found = read(lines((WEIGHTS | TOTALS | NO_STOCKS)[case]))
    assert (found.percent, found.warnings) == (RIGHT, "")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ticker,weight / QAA,60 / SUM,40", {"QAA": 60, "SUM": 40}),
        ("ticker,weight / QAA,30 / QBB,20 / SUM,50", {"QAA": 30, "QBB": 20, "SUM": 50}),
        ("ticker,weight / qaa,60 / sum,40", {"QAA": 60, "SUM": 40}),
        (
            "ticker,price,value / QAA,1,3 / QBB,1,2 / SUM,1,5 / Total,,10",
            {"QAA": 30, "QBB": 20, "SUM": 50},
        ),
        ("ticker,value / QAA,300 / QBB,200 / QCC,500", {"QAA": 30, "QBB": 20, "QCC": 50}),
        ("ticker,value / QAA,300 / QBB,200 / Cash & other,500", {"QAA": 30, "QBB": 20}),
        (
            "ticker,value / QAA,5 / Quill Corp,5 / QBB,5 / Qube Corp,5 / QCC,30",
            {"QAA": 10, "QBB": 10, "QCC": 60},
        ),
        ("ticker,name,weight / QAA,Total Oil SE,60 / QBB,Put Inc,40", {"QAA": 60, "QBB": 40}),
        ("ticker,weight,description / QAA,60,5 May call / QBB,40,we swap", {"QAA": 60, "QBB": 40}),
        ("ticker,type,weight / QAA,Cash,60 / QBB,Bond proxy,40", {"QAA": 60, "QBB": 40}),
        ("ticker,shares,value / QAA,1,60 / QBB,-1,40", {"QAA": 60, "QBB": -40}),
    ],
)
def test_what_only_resembles_a_total_or_an_option_is_held(read, text, expected):
    assert read(lines(text)).percent == expected


def test_tickers_that_look_like_missing_values_are_stocks(read):
    found = read(
        lines("ticker,weight / NA,50 / NAT,30 / NAN,10 / n/a,10"), index=["NA", "NAT", "NAN"]
    )
    assert found.percent == {"NA": 50, "NAT": 30, "NAN": 10}


def test_percentages_of_accounts_without_values_give_a_portfolio_for_each(read):
    text = "Account Number,Symbol,Percent Of Account / 1,QAA,100% / 2,QBB,75% / 2,Cash,25%"
    held = read(lines(text)).holdings.query("kind == 'stock'")
    assert held.set_index("portfolio")["weight"].to_dict() == {"book 1": 1, "book 2": 0.75}


def test_an_export_s_position_without_a_value_is_named(read):
    found = read(lines("Symbol,Quantity,Market Value / QAA,1,60 / QBB,1,40 / QCC,5,--"))
    assert found.percent == {"QAA": 60, "QBB": 40, "QCC": 0}
    assert "count as zero: QCC" in found.warnings


def test_a_part_of_a_fund_is_a_warning_until_all_is_exported(read):
    text = "ticker,cusip,Weight (%) / QAA,1,60"
    assert "only a part" in read(lines(text)).warnings
    assert read(lines(f"{text} / QBB,2,40")).warnings == ""


def test_the_advice_on_missing_weights(read):
    text = lines("ticker,Amount,Price / QAA,100,60 / QBB,80,50")
    with pytest.raises(InputError, match=r"value_column.*name that 'shares', beside a column"):
        read(text)
    assert read(text.replace("Amount", "shares")).percent == {"QAA": 60, "QBB": 40}
    as_money = pytest.approx({"QAA": 500 / 9, "QBB": 400 / 9})
    assert read(text.replace("Amount", "weight")).percent == as_money
    assert read(text, "read.portfolios.value_column=Amount").percent == as_money


def test_shares_named_as_the_weights_draw_a_warning_until_that_is_undone(read):
    text = lines(WEIGHTS["a product"])
    assert "Unset" in read(text, "read.portfolios.value_column=Kpl").warnings
    found = read(text, "read.portfolios.value_column=Arvo")
    assert (found.percent, found.warnings) == (RIGHT, "")


def test_the_advice_on_an_unknown_heading_of_tickers(read):
    text = lines(
        'Tuote,Tunnus,Amount,Kurssi,Valuutta,,Arvo / A,QAA,10,"900,00",USD,1,"9000,00" / '
        'B,QBB,500,"2,00",USD,1,"1000,00"'
    )
    with pytest.raises(InputError, match=r"among Tuote, Tunnus, Amount.*ticker_column"):
        read(text)
    assert read(text, "read.portfolios.ticker_column=Tunnus").percent == {"QAA": 90, "QBB": 10}


def test_the_advice_on_an_empty_column_of_tickers(read):
    text = lines("ticker,Tunnus,weight / ,QAA,60 / ,QBB,40")
    with pytest.raises(InputError, match=r"holds no ticker.*ticker_column"):
        read(text)
    assert read(text, "read.portfolios.ticker_column=Tunnus").percent == {"QAA": 60, "QBB": 40}


def test_values_in_several_currencies_need_rates_or_weights(read):
    rows = ["ticker,shares,price,value,currency", "QAA,10,6,60,USD", "QBB,10,600,6000,JPY"]
    text = "\n".join(rows)
    assert "and the risk, not the level. Add a column 'weight'" in read(text).warnings
    with pytest.raises(InputError, match=r"cannot be compared\. Add a column 'weight'"):
        read(text, "read.portfolios.markets=any")
    mended = "\n".join(f"{row},{more}" for row, more in zip(rows, ("weight", 60, 40), strict=True))
    found = read(mended, "read.portfolios.markets=any")
    assert (found.percent, found.warnings) == ({"QAA": 60, "QBB": 40}, "")


@pytest.mark.parametrize("above", [0, 150])
def test_the_advice_on_an_unquoted_separator(read, above):
    text = lines("ticker,value / " + "QBB,0 / " * above + "QAA,1,500,000 / QBB,500000")
    with pytest.raises(InputError, match=rf"line {above + 2}: more fields .* Quote"):
        read(text)
    assert read(text.replace("1,500,000", '"1,500,000"')).percent == {"QAA": 75, "QBB": 25}


def days(found):
    return found.holdings["date"].dropna().astype(str).unique().tolist()


def test_an_export_s_date_counts_when_it_is_named(read):
    text = lines("date,ticker,shares,weight / 2024-04-29,QAA,1,60 / 2024-04-29,QBB,1,40")
    assert days(read(text)) == []
    assert days(read(text, "read.portfolios.date_column=date")) == ["2024-04-29"]


def test_an_export_of_several_days_is_dated_but_days_of_purchase_are_not(read):
    text = "date,ticker,shares,value / 2024-01-16,QAA,1,600 / 2024-02-20,{},1,400"
    assert days(read(lines(text.format("QAA")))) == ["2024-01-16", "2024-02-20"]
    bought = read(lines(text.format("QBB")))
    assert (days(bought), bought.percent) == ([], {"QAA": 60, "QBB": 40})
    assert "date_column" in bought.notes
    assert len(days(read(lines(text.format("QBB")), "read.portfolios.date_column=date"))) == 2


def test_only_likely_dates_are_offered(read):
    text = lines("ticker,weight,Ex-Dividend Date,Rebalanced / QAA,1,2024-03-14,2024-01-16")
    assert "the dates in Rebalanced are not used" in read(text).notes
    assert days(read(text, "read.portfolios.date_column=Rebalanced")) == ["2024-01-16"]


def test_several_exports_of_one_fund_are_dated_by_their_days(tmp_path):
    files = []
    for day in ("2024-01-31", "2024-02-29"):
        (tmp_path / day).write_text(f"date,fund,ticker,shares,weight\n{day},QFND,QAA,1,100\n")
        files.append((day, read_holdings(Source(tmp_path / day, "portfolios"))))
    assert join_files(files)["date"].tolist() == [pd.Timestamp(day) for day, _ in files]
