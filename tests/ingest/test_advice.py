"""Following a reader's message gives the right result, and `duplicates` is never a cover-up."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sector_xi.errors import InputError
from sector_xi.ingest import read_factors, read_returns, read_sectors

DAYS = pd.bdate_range("2021-03-15", periods=12, name="Date")
PRICES = pd.DataFrame(
    np.random.default_rng(1).normal(1, 0.02, (12, 2)).cumprod(axis=0).round(6) * 50,
    DAYS,
    ["A", "B"],
)
RETURNS = PRICES.pct_change()[1:]
LONG = PRICES.rename_axis(columns="ticker").stack().rename("adj close").reset_index()


def csv(table, **options):
    return table.to_csv(index=False, **options)


def twice(column, right, wrong):
    """Each row beside a false one, which only `column` tells from it."""
    false = LONG.assign(**{"adj close": LONG["adj close"].to_numpy()[::-1], column: wrong})
    return csv(pd.concat([LONG.assign(**{column: right}), false[:-1]]))


def bars(ticker, change=False):
    close = PRICES[ticker]
    opening = close * np.resize([1.004, 0.995], len(close))
    table = {"Loppu": close, "Avaus": opening, "Ylin": close * 1.01, "Alin": close * 0.99}
    return pd.DataFrame(table | ({"Muutos": "0.5%"} if change else {})).to_csv()


def under(header, *extra):
    columns = [PRICES["A"], *extra, PRICES["B"], *extra]
    return f"{header}\n{pd.concat(columns, axis=1).to_csv(header=False)}"


def tokyo_epochs():
    return PRICES.set_axis(DAYS.tz_localize("Asia/Tokyo").as_unit("ms").asi8).rename_axis(
        "timestamp"
    )


NOISE = pd.Series(np.arange(12) + 0.5, DAYS)
PERCENT = (100 * RETURNS).astype(str)

# The files, the settings that the message must name, and what a user would then write.
REFUSED = {
    "unknown values": (
        {"p": csv(LONG.rename(columns={"adj close": "x"}).assign(y=1.5))},
        {"value_column": "x"},
    ),
    "unknown codes and values": (
        {"p": csv(LONG.set_axis(["Date", "who", "x"], axis=1).assign(y=1.5))},
        {"value_column": "x"},
    ),
    "an unknown language": ({"A": bars("A"), "B": bars("B")}, {"value_column": "Loppu"}),
    "an unknown language with a change": (
        {"A": bars("A", True), "B": bars("B", True)},
        {"value_column": "Loppu"},
    ),
    "unknown headings in each file": (
        {t: pd.DataFrame({"x": PRICES[t], "y": NOISE}).to_csv() for t in "AB"},
        {"value_column": "x"},
    ),
    "unknown fields under each stock": (
        {"p": under(",A,A,B,B\nDate,F1,F2,F1,F2", NOISE)},
        {"value_column": "F1"},
    ),
    "unknown fields under merged cells": (
        {"p": under(",A,,B,\nDate,F1,F2,F1,F2", NOISE)},
        {"value_column": "F1"},
    ),
    "unknown datatypes": (
        {"p": under("Code,D:A(NAV),D:A(MV),D:B(NAV),D:B(MV)\nCURRENCY,E,E,E,E", NOISE)},
        {"value_column": "NAV"},
    ),
    "no close among the fields": (
        {"p": under("Date,A.Open,A.Volume,B.Open,B.Volume", NOISE)},
        {"value_column": "Open"},
    ),
    "a row of tickers that is taken for currencies": (
        {"p": under("Type,A,B\nDate,Close,Close")},
        {"ticker_row": 1},
    ),
    "two exchanges": ({"p": twice("venue", "XETR", "XFRA")}, {"keep_rows": "venue=XETR"}),
    "two issues": ({"p": twice("iid", "01", "02")}, {"keep_rows": "iid=01"}),
    "a row for each field": ({"p": twice("item", "close", "volume")}, {"keep_rows": "item=close"}),
    "two securities with one ticker": (
        {"p": csv(LONG.assign(isin=LONG["ticker"], ticker="X"))},
        {"ticker_column": "isin"},
    ),
    "one row twice": ({"p": csv(LONG) + "2021-03-16,A,7\n"}, {"duplicates": "first"}),
    "unknown dates": (
        {"p": PRICES.rename_axis("when").to_csv(date_format="%j/%Y")},
        {"date_column": "when", "date_format": "%j/%Y"},
    ),
    "the year first": ({"p": PRICES.to_csv(date_format="%y-%m-%d")}, {"date_format": "%y-%m-%d"}),
    "a cell without its percent sign": (
        {"p": (PERCENT + "%").mask(RETURNS.iloc[3, 0] == RETURNS, PERCENT).to_csv()},
        {"unit": "percent"},
    ),
    "a damaged character": (
        {"p": ("Cours réels à Paris\n".encode() + b"\xff\n" + PRICES.to_csv().encode())},
        {"encoding": "latin-1"},
    ),
}
WARNED = {
    "a plain close": (
        {"p": csv(LONG.rename(columns={"adj close": "Close"}))},
        {"value_column": "Close"},
    ),
    "no dividends": ({"p": under("Code,A(P),B(P)")}, {"value_column": "P"}),
    "several tables": (
        {
            "p": f"Equal weights\n{(RETURNS / 2).to_csv()}\n"
            f"Value weights\n{RETURNS.to_csv()}\nSizes\n{PRICES.to_csv()}"
        },
        {"table": "value"},
    ),
    "midnight in Tokyo": ({"p": tokyo_epochs().to_csv()}, {"time_zone": "Asia/Tokyo"}),
}


def write(folder, files):
    for name, content in files.items():
        (folder / f"{name}.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
    return folder


def named_settings(message):
    return set(re.findall(r"read\.\w+\.(\w+)", str(message)))


def assert_right(path, options):
    with warnings.catch_warnings(action="error"):
        if "ticker_row" in options:
            warnings.filterwarnings("ignore", ".*plain close")
        returns = read_returns(path, **options)
    pd.testing.assert_frame_equal(
        returns, RETURNS, check_names=False, check_freq=False, check_index_type=False
    )


@pytest.mark.parametrize(("files", "options"), REFUSED.values(), ids=REFUSED)
def test_an_error_names_the_settings_that_mend_it(tmp_path, files, options):
    with pytest.raises(InputError) as refusal:
        read_returns(write(tmp_path, files))
    assert named_settings(refusal.value) == set(options)
    for name in options.keys() & {"value_column", "ticker_column", "keep_rows", "date_column"}:
        assert options[name] in str(refusal.value)
    assert_right(tmp_path, options)


@pytest.mark.parametrize(("files", "options"), WARNED.values(), ids=WARNED)
def test_a_warning_names_the_setting_that_ends_it(tmp_path, files, options):
    with pytest.warns(UserWarning, match="read.prices") as caught:
        read_returns(write(tmp_path, files))
    assert named_settings(caught[0].message) == set(options)
    assert_right(tmp_path, options)


def test_codes_that_look_like_values_are_asked_for():
    LONG.assign(ticker=LONG["ticker"].map({"A": 1.5, "B": 2.5})).set_axis(
        ["Date", "who", "x"], axis=1
    ).to_csv("p.csv", index=False)
    with pytest.raises(InputError, match="columns are Date, who, x") as refusal:
        read_returns("p.csv")
    assert named_settings(refusal.value) == {"ticker_column", "value_column"}
    np.testing.assert_allclose(
        read_returns("p.csv", ticker_column="who", value_column="x"), RETURNS
    )
    with pytest.warns(UserWarning, match="misread layout"):
        read_returns("p.csv", duplicates="first")


@pytest.mark.parametrize(
    ("files", "advice", "mended"),
    [
        (
            {"p": csv(LONG), "q": csv(LONG[8:].assign(**{"adj close": LONG["adj close"] * 0.98}))},
            "adjusted at different times.* keep one",
            {"q": ""},
        ),
        ({"p": PRICES.assign(a=NOISE).to_csv()}, "Remove or rename one", {"p": PRICES.to_csv()}),
        (
            {"p": pd.concat([PRICES.shift(freq="10h") + 1, PRICES.shift(freq="16h")]).to_csv()},
            "Save one row a day",
            {"p": PRICES.shift(freq="16h").to_csv()},
        ),
        ({"p": PRICES.to_csv() + (PRICES + 1).to_csv()}, "several tables", {"p": PRICES.to_csv()}),
        ({"p": PRICES.T.to_csv()}, "a row for each date", {"p": PRICES.to_csv()}),
        ({"p": (RETURNS * 1e4).to_csv()}, "divide them by 100", {"p": (RETURNS * 100).to_csv()}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*skipped 1")
def test_where_no_setting_helps_none_is_named(tmp_path, files, advice, mended):
    with pytest.raises(InputError, match=advice) as refusal:
        read_returns(write(tmp_path, files))
    assert named_settings(refusal.value) == set()
    np.testing.assert_allclose(read_returns(write(tmp_path, mended)), RETURNS)


def test_a_warning_never_advises_a_worse_column(tmp_path):
    files = {t: PRICES[t].rename(name).to_csv() for t, name in (("A", "Close"), ("B", "Adj Close"))}
    with pytest.warns(UserWarning, match=r"plain close.*\(A\)") as caught:
        read_returns(write(tmp_path, files))
    assert named_settings(caught[0].message) == set()


def test_two_days_of_epoch_times_may_be_a_day_early():
    tokyo_epochs()[1:3].to_csv("p.csv")
    with pytest.warns(UserWarning, match="too short to tell.*time_zone"):
        read_returns("p.csv")
    assert list(read_returns("p.csv", time_zone="Asia/Tokyo").index) == [DAYS[2]]


def test_one_day_of_a_crash_is_not_taken_for_percent():
    crash = pd.DataFrame([np.linspace(-0.25, -0.05, 20)], DAYS[:1]).add_prefix("S")
    crash.to_csv("r.csv")
    with pytest.raises(InputError, match=r"read\.prices\.unit"):
        read_returns("r.csv")
    assert read_returns("r.csv", unit="decimal").min().min() == -0.25


@pytest.mark.parametrize("wide", [False, True])
def test_factors_of_several_countries(wide):
    table = RETURNS.reset_index()
    table = table if wide else table.melt("Date", var_name="name", value_name="ret")
    other = table.assign(**{name: table[name] / 2 for name in table.select_dtypes(float)})
    pd.concat([table.assign(location="gbr"), other.assign(location="usa")]).to_csv(
        "f.csv", index=False
    )
    with pytest.raises(InputError, match=r"gbr, usa.*read\.factors\.keep_rows.*'location=gbr'"):
        read_factors("f.csv")
    np.testing.assert_allclose(read_factors("f.csv", keep_rows="location=gbr"), RETURNS)


def test_a_long_factor_file_with_unknown_values():
    RETURNS.reset_index().melt("Date", var_name="factor", value_name="ls").assign(n=0.5).to_csv(
        "f.csv", index=False
    )
    with pytest.raises(InputError, match=r"ls, n\. Set read\.factors\.value_column"):
        read_factors("f.csv")
    np.testing.assert_allclose(read_factors("f.csv", value_column="ls"), RETURNS)


class TestSectors:
    LIST = pd.DataFrame(
        {
            "ticker": list("ABCDEFGHIJKLMNOPQRST"),
            "firm": [f"Firm {number}" for number in range(20)],
            "kind": ["Energy", "Utilities"] * 10,
        }
    )

    @pytest.mark.parametrize(
        ("columns", "options"),
        [
            (["ticker", "firm", "kind"], {"value_column": "kind"}),
            (["ticker", "Category", "kind"], {"value_column": "kind"}),
            (["who", "firm", "sector"], {"ticker_column": "who"}),
        ],
    )
    def test_an_error_names_the_setting(self, columns, options):
        self.LIST.set_axis(columns, axis=1).to_csv("s.csv", index=False)
        with pytest.raises(InputError, match=", ".join(columns)) as refusal:
            read_sectors("s.csv")
        assert named_settings(refusal.value) == set(options)
        found = read_sectors("s.csv", **options)[["ticker", "sector"]]
        assert found.to_numpy().tolist() == self.LIST[["ticker", "kind"]].to_numpy().tolist()

    @pytest.mark.parametrize("header", [True, False])
    def test_company_names_are_no_sectors(self, header):
        self.LIST[["ticker", "firm"]][:6].to_csv("s.csv", index=False, header=header)
        with pytest.raises(InputError, match="6 different values for 6 stocks"):
            read_sectors("s.csv")

    def test_swapped_columns_are_no_duplicates(self):
        self.LIST[["kind", "ticker"]].set_axis(["id", "x"], axis=1).to_csv("s.csv", index=False)
        with pytest.raises(InputError, match="most tickers stand in several rows") as refusal:
            read_sectors("s.csv")
        assert "duplicates" not in named_settings(refusal.value)
        assert len(read_sectors("s.csv", ticker_column="x", value_column="id")) == 20

    def test_namesakes_in_a_fund(self):
        Path("s.csv").write_text(
            "Ticker,Sector,Asset Class,Location\nSAN,Financials,Equity,Spain\n"
            "SAN,Health Care,Equity,France\nOR,Consumer Staples,Equity,France\n"
        )
        with pytest.warns(UserWarning, match=r"different sectors: SAN.*keep_rows"):
            assert read_sectors("s.csv")["ticker"].tolist() == ["OR"]
        assert read_sectors("s.csv", keep_rows="Location=France")["sector"][0] == "Health Care"
