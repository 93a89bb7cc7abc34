"""Vendors' layouts, with synthetic numbers, all give the same returns."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sector_xi import load_index
from sector_xi.errors import InputError
from sector_xi.ingest import read_factors, read_returns, read_sectors
from sector_xi.market.names import GICS_SECTORS
from tests.support import real
from tests.support.projects import assert_same_index, cli


def long_form(prices):
    return prices.stack().rename("price").reset_index()


def crsp(prices, path):
    rows = long_form(prices)
    returns = prices.pct_change().stack().to_numpy().astype(object)
    returns[pd.isna(returns)] = "C"
    ids = 10_000 + prices.columns.get_indexer(rows["ticker"])
    # An earlier name, and an unadjusted price that is sometimes a negative quote midpoint.
    names = rows["ticker"].mask(rows["date"] < "2019-02-01", "OLD")
    table = {"PERMNO": ids, "date": rows["date"].dt.strftime("%d%b%Y").str.upper(), "TICKER": names}
    pd.DataFrame(table | {"PRC": np.resize([5, -5, 7], len(rows)), "RET": returns}).to_csv(
        path, index=False
    )


def new_crsp(prices, path):
    rows = long_form(prices.pct_change()).fillna(-99)
    rows.set_axis(["DlyCalDt", "Ticker", "DlyRet"], axis=1).to_csv(path, index=False)


def compustat(prices, path):
    rows = long_form(prices)
    split = np.where(rows["date"] < "2019-06-01", 2.0, 1.0)
    dividends = np.where(rows["ticker"] == "S01", np.nan, np.linspace(1, 1.2, len(rows)))
    table = {
        "gvkey": "001690",
        "datadate": rows["date"].dt.strftime("%Y%m%d"),
        "tic": rows["ticker"],
    }
    close = rows["price"] * split / np.nan_to_num(dividends, nan=1)
    pd.DataFrame(table | {"prccd": close, "ajexdi": split, "trfd": dividends}).to_csv(
        path, index=False
    )


def bloomberg(prices, path):
    book = openpyxl.Workbook()
    for row in (
        ["Start Date", prices.index[0]],
        ["End Date", prices.index[-1]],
        [],
        [None, *(cell for ticker in prices for cell in (f"{ticker} US Equity", None))],
        [],
        ["Dates", *["PX_LAST", "PX_VOLUME"] * prices.shape[1]],
        [pd.Timestamp("2018-12-31"), *["#N/A N/A"] * 2 * prices.shape[1]],
        *(
            [day, *(cell for price in row for cell in (price, 100))]
            for day, row in prices.iterrows()
        ),
    ):
        book.active.append(row)
    book.save(path)


def by_field(prices):
    return pd.concat(
        {"Close": prices * 0 + 7, "Adj Close": prices}, axis=1, names=["Price", "Ticker"]
    )


def quantmod(prices, path):
    pd.concat(
        [(prices * 0 + 7).add_suffix(".Close"), prices.add_suffix(".Adjusted")], axis=1
    ).to_csv(path, index_label="Index")


def folder(prices, path):
    path.mkdir()
    (path / "README.md").write_text("Downloaded by hand.")
    for ticker in prices:
        bars = pd.DataFrame(
            {"Open": 1, "Close": 7, "Adj Close": prices[ticker], "Volume": 20190102}
        )
        bars.to_csv(path / f"yahoo_{ticker}.csv")


def nested_parquet(prices, path):
    rows = long_form(prices).assign(Volume=7.0)
    rows["quote"] = [{"bid": 1.0, "ask": 2.0}] * len(rows)
    rows[["quote", "Volume", *long_form(prices).columns]].to_parquet(path)


def save_workbook(table, path):
    """pandas merges the cells of repeated labels."""
    with path.open("wb") as file:
        table.to_excel(file)


def paired_columns(prices, path):
    """Every other series runs backwards, so no row has a single date."""
    pairs = [prices[name][:: (-1) ** n].reset_index() for n, name in enumerate(prices)]
    pd.concat(pairs, axis=1).to_csv(path, index=False)


LAYOUTS = {
    "crsp": crsp,
    "new crsp": new_crsp,
    "compustat": compustat,
    "bloomberg": bloomberg,
    "quantmod": quantmod,
    "folder": folder,
    "yfinance": lambda prices, path: by_field(prices).to_csv(path),
    "yfinance by ticker": lambda prices, path: by_field(prices).swaplevel(axis=1).to_csv(path),
    "yfinance parquet": lambda prices, path: by_field(prices).to_parquet(path),
    "parquet in tokyo": lambda prices, path: prices.tz_localize("Asia/Tokyo").to_parquet(path),
    "tokyo as utc": lambda p, path: p.tz_localize("Asia/Tokyo").tz_convert("UTC").to_csv(path),
    "long parquet": lambda prices, path: (
        long_form(prices).sample(frac=1, random_state=0).to_parquet(path)
    ),
    "parquet with a nested column": nested_parquet,
    "parquet of periods": lambda prices, path: prices.to_period("D").to_parquet(path),
    "parquet by ticker": lambda p, path: long_form(p).to_parquet(path, partition_cols=["ticker"]),
    "yfinance workbook": lambda prices, path: save_workbook(by_field(prices), path),
    "merged dates": lambda prices, path: save_workbook(prices.stack().rename("price"), path),
    "dates beside each series": paired_columns,
    "pasted end to end": lambda p, path: path.write_text(p[:99].to_csv() + p[99:].to_csv()),
    "london as utc": lambda p, path: p.tz_localize("Europe/London").tz_convert("UTC").to_csv(path),
    "weekends filled": lambda prices, path: prices.asfreq("D").ffill().to_csv(path),
    "serial dates": lambda p, path: p.set_axis((p.index - pd.Timestamp("1899-12-30")).days).to_csv(
        path
    ),
}


@pytest.mark.parametrize("write", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_layout_gives_the_same_returns(market, tmp_path, write):
    write(market.prices, tmp_path / "input")
    found, expected = read_returns("input").dropna(how="all"), market.prices.pct_change()[1:]
    assert (list(found.index), list(found)) == (list(expected.index), list(expected))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)


@pytest.mark.without_page
def test_a_layout_gives_the_same_index(project, tmp_path):
    options = ["--mode", "full-sample", "--set", "volatility.model=constant"]
    project.run(*options)
    for layout in ("crsp", "bloomberg", "weekends filled"):
        LAYOUTS[layout](project.market.prices, tmp_path / "input")
        project.run(*options, "--prices", tmp_path / "input", "-w", tmp_path / layout)
        assert_same_index(load_index(tmp_path / layout), project.index)


@pytest.mark.parametrize(
    ("frequency", "ends"),
    [("M", ["2020-02-29", "2020-03-31"]), ("W-FRI", ["2020-01-24", "2020-01-31"])],
)
def test_periods_in_parquet_are_dated_by_their_end(frequency, ends):
    periods = pd.period_range("2020-01-15", periods=3, freq=frequency)
    pd.DataFrame({"BRK.B": [8.0, 10, 5]}, periods).to_parquet("p.parquet")
    returns = read_returns("p.parquet")["BRK-B"]
    assert (list(returns.index.strftime("%F")), list(returns)) == (ends, [0.25, -0.5])


@pytest.mark.parametrize("headers", ["Date,A,Date.1,B", ",A,,B"])
def test_series_of_unequal_length_keep_their_own_dates(tmp_path, headers):
    (tmp_path / "p.csv").write_text(
        f"{headers}\n2020-01-13,10,2020-01-14,4\n2020-01-14,15,2020-01-15,5\n2020-01-15,30,,\n"
    )
    np.testing.assert_allclose(read_returns("p.csv"), [[0.5, np.nan], [1, 0.25]])


def test_a_repeated_header_is_no_stock(tmp_path):
    header = "date,ticker,adj close\n"
    (tmp_path / "p.csv").write_text(f"{header}2020-01-13,A,4\n{header}2020-01-14,A,5\n")
    assert read_returns("p.csv").to_dict("list") == {"A": [0.25]}


def test_reused_ticker_stays_two_stocks(tmp_path):
    (tmp_path / "crsp.csv").write_text(
        "PERMNO,date,TICKER,RET\n1,20100601,AB,0.01\n1,20100602,AB,-66\n2,20100603,AB,-0.02\n"
    )
    returns = read_returns("crsp.csv").stack().dropna().droplevel(0)
    assert returns.to_dict() == {"AB (1)": 0.01, "AB": -0.02}


def test_french_layout(tmp_path):
    (tmp_path / "f.csv").write_text(
        "This file was created using the 209901 CRSP database.\rA note, with a comma\r\r"
        ",Mkt-RF,SMB,RF\r202001,   1.50,  -2.25,  0.10\r202002,  -3.00, -99.99,  0.10\r\r"
        " Annual Factors: January-December \r,Mkt-RF,SMB,RF\r"
        "  2020,  12.00,  4.00,  1.20\r\rCopyright\r"
    )
    factors = read_factors("f.csv")
    assert list(factors.index.strftime("%F")) == ["2020-01-31", "2020-02-29"]
    np.testing.assert_allclose(factors, [[0.015, -0.0225, 0.001], [-0.03, np.nan, 0.001]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("spell", "start", "end"),
    [
        ("2020-01,2020-06", "2020-01-01", "2020-06-30"),
        ("2020-01-31,present", "2020-01-31", None),
        ("31/01/98,31/12/45", "1998-01-31", "2045-12-31"),
    ],
)
def test_spellings_of_a_spell(tmp_path, spell, start, end):
    (tmp_path / "s.csv").write_text(f"permno,gsector,MbrStartDt,MbrEndDt\n200012,10,{spell}\n")
    found = read_sectors("s.csv").loc[0, ["start", "end"]]
    assert found.tolist() == [pd.Timestamp(start), pd.Timestamp(end)]


def test_inspect_knows_a_dated_list_of_sectors_in_any_column_order(tmp_path):
    (tmp_path / "s.csv").write_text(
        "end,start,sector,ticker\n2020-06-30,2019-01-15,Energy,A\n,2018-03-20,Energy,B\n"
        "2021-11-25,,Utilities,C\n"
    )
    assert "Energy (2), Utilities (1)" in cli("inspect", "s.csv").out


def test_sector_spellings(tmp_path):
    (tmp_path / "s.csv").write_text(
        "Our list\n\nName;SYMBOL;GICS Sector\na;brk.b;40\nb;NA;45102010\n"
        "c;TRUE;Telecommunications Services\n"
        "d;0700;health care\ne;X;My Group\nf;Y;my group\ng;Z;My Group\n\nSource: the desk\n"
    )
    assert read_sectors("s.csv").set_index("ticker")["sector"].to_dict() == {
        "BRK-B": "Financials",
        "NA": "Information Technology",
        "TRUE": "Communication Services",
        "0700": "Health Care",
        **dict.fromkeys("XYZ", "My Group"),
    }


@pytest.mark.parametrize(
    ("given", "count"),
    [
        (["Technology", "Information Technology", "Basic Materials", "Materials"], 2),
        (["Consumer Cyclical", "Financials", "Energy"], 3),
    ],
)
def test_morningstar_names_among_gics_names_are_mapped(given, count):
    pd.Series(given, name="sector").to_csv("s.csv", index_label="ticker")
    sectors = set(read_sectors("s.csv")["sector"])
    assert (len(sectors), sectors <= set(GICS_SECTORS.values())) == (count, True)


@pytest.mark.parametrize(
    "given",
    [
        ["Technology", "Consumer Cyclical", "Financial Services", "Energy"],
        ["Technology", "Financials", "Basic Materials", "Consumer Staples"],
        ["Financial Services", "Information Technology"],
    ],
    ids=["Morningstar", "ICB", "NSE"],
)
def test_a_list_in_one_scheme_keeps_its_names(given):
    pd.Series(given, name="sector").to_csv("s.csv", index_label="ticker")
    assert read_sectors("s.csv")["sector"].tolist() == given


def test_numbered_groups_are_not_gics_codes(tmp_path):
    (tmp_path / "s.csv").write_text("A,9\nB,10\n")
    assert read_sectors("s.csv")["sector"].tolist() == ["9", "10"]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Énergie"), ("cp1251", "Энергетика и добыча полезных ископаемых")],
)
def test_code_pages(tmp_path, encoding, name):
    (tmp_path / "s.csv").write_text(f"ticker,sector\nA,{name}\nB,{name}\n", encoding)
    with pytest.warns(UserWarning, match=f"read as {encoding}"):
        assert set(read_sectors("s.csv")["sector"]) == {name}


@real.needs_real_data
class TestRealFiles:
    def test_every_file_is_understood_but_the_cut_off_zip(self):
        files = [
            path
            for name in ("vendor", "french", "sp500")
            for path in (real.DATA / name).rglob("*.*")
            if path.suffix != ".xz"
        ]
        results = {path.name: cli("inspect", path) for path in files}
        assert "cut off" in results.pop("broken_daily_CSV.zip").err
        assert len(results) > 20
        assert {name: result.err for name, result in results.items() if result.code} == {}
        assert "membership" in results["membership.csv"].out.split("Read as:")[1]
        assert "Vintage: 202505" in results[real.FACTORS.name].out

    @pytest.mark.parametrize(
        ("file", "column"),
        [
            ("yahoo_AAPL.csv", "Adj Close"),
            ("quantmod_AAPL.csv", "AAPL.Adjusted"),
            ("tiingo_datareader_AAPL.csv", "adjClose"),
            ("alphavantage_daily_adjusted_AAPL.csv", "adjusted_close"),
        ],
    )
    def test_the_adjusted_price_is_preferred(self, file, column):
        prices = pd.read_csv(real.DATA / "vendor" / file)[column][:: -1 if "alpha" in file else 1]
        np.testing.assert_allclose(
            read_returns(real.DATA / "vendor" / file)["AAPL"], prices.pct_change()[1:], atol=1e-13
        )

    def test_a_plain_close_warns(self):
        with pytest.warns(UserWarning, match="only a plain close"):
            read_returns(real.DATA / "vendor/nasdaq_HistoricalData_AAPL.csv")

    def test_resaved_factors_match_the_library(self):
        resaved = read_factors(real.DATA / "french/as-users-save-it/daily_excel_semicolon.CSV")
        assert resaved["Mkt-RF"].corr(real.factors()["Mkt-RF"]) > 0.999
        assert resaved.index.isin(real.factors().index).all()

    @pytest.mark.parametrize(
        ("file", "frequency"),
        [
            ("202509/F-F_Research_Data_Factors_CSV.zip", "monthly"),
            ("F-F_Research_Data_Factors_weekly_CSV.zip", "weekly"),
        ],
    )
    def test_coarse_factors_are_refused(self, project, file, frequency):
        result = project.attempt("--factors", real.DATA / "french" / file)
        assert result.code == 2
        assert f"factors are {frequency} and the prices daily" in result.err

    def test_sectors_are_not_prices(self):
        with pytest.raises(InputError, match=r"sectors_2012_old_names\.csv: no column of dates"):
            read_returns(real.DATA / "sp500/sectors_2012_old_names.csv")
