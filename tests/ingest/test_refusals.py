import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from sector_xi.errors import InputError
from sector_xi.ingest import read_factors, read_returns, read_sectors
from sector_xi.ingest.files import source
from sector_xi.ingest.files.panel import read_panel
from tests.support.projects import cli

WIDE = "date,A,B\n2020-01-13,10,20\n2020-01-14,11,21\n2020-01-15,12,22\n"


def three_weeks(spell):
    days = pd.bdate_range("2020-01-13", periods=15)
    return "date,A\n" + "".join(f"{spell(day)},{10 + n}\n" for n, day in enumerate(days))


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "in.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return tmp_path / "in.csv"

    return write


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,A,B\n", "a header and no rows"),
        ("<!DOCTYPE html><html>Blocked</html>", "web page"),
        (bytes(range(256)) * 4, "not text"),
        (gzip.compress(WIDE.encode(), mtime=0)[:-12], "cut off"),
        ("date,Éé\n2020-01-13,1".encode() + b"\xff", "damaged character"),
        (b"PAR1 and no more", "Parquet file is cut off"),
        (WIDE.replace("11", "1l"), r"line 3, column A: '1l' is not a number"),
        (WIDE.replace("11", "inf"), "line 3, column A: .*infinite"),
        (WIDE.replace("2020-01-14", "2020-02-30"), "line 3: '2020-02-30' is not a possible date"),
        (WIDE.replace("2020-01-14", "yesterday"), "line 3: 'yesterday' is not a date"),
        (WIDE.replace("2020-01-13", "2O20-01-13"), "line 2: '2O20-01-13' is not a date"),
        (WIDE.replace("2020-01-14", ""), "line 3: values have no date"),
        (WIDE.replace("11,21", "1,100,21"), "line 3: the row has more fields"),
        (
            WIDE + "2020-01-14,11,25\n",
            r"B has different values on 2020-01-14.*line 3.*line 5.*read\.prices\.duplicates",
        ),
        ("date,BRK.B,BRK-B\n2020-01-13,10,20\n", "BRK-B has different values"),
        (
            "date,A\n01/02/2020,10\n01/03/2020,11\n",
            r"line 2: .*day or month first.*read\.prices\.date_format",
        ),
        ("date,A\n13/01/2020,10\n01/14/2020,11\n", "line 2: .* day first, but .* line 3"),
        ("date,A\n" + "".join(f"20-01-{d},1{d}\n" for d in range(13, 18)), "start with the year"),
        (
            "date;A\n2020-01-13;999\n2020-01-14;1.001\n",
            r"line 3: .*thousands.*read\.prices\.decimal",
        ),
        ("date;A\n2020-01-13;9,5\n2020-01-14;9,6\n2020-01-15;9.7\n", "line 4: '9.7' does not fit"),
        ("date,A\n2020-01-13,0.08\n2020-01-14,-0.09\n", r"percent or decimals.*read\.prices\.unit"),
        ("date,ticker,x,y\n2020-01-13,A,1,2\n", r"which column.*read\.prices\.value_column"),
        ("date,ticker,price\n2020-01-13,A,1\n2020-01-14,,2\n", "line 3: a value has no ticker"),
        (WIDE + "date,B,A\n2020-01-16,23,13\n", "line 5: a second header .* 'B' in column 2"),
        (WIDE + "date,A,C\n2020-01-16,13,50\n", "line 5: a second header .* 'C' in column 3"),
        (WIDE[4:] + ",B,A\n2020-01-16,23,13\n", "line 5: a second header"),
        (three_weeks(lambda day: (day - pd.Timestamp("1960")).days), "Saturday .* SAS, Stata"),
        (three_weeks(lambda day: (day - pd.Timestamp("1970")).days), "Saturday .* or R"),
        (three_weeks(lambda day: day + pd.Timedelta("25h")), "line 6: .* by a time zone"),
        ("date,A\n2020-01-13,120\n2020-01-14,-95\n", "basis points"),
        ("ticker,2020-01-13,2020-01-14,2020-01-15\nA,1,2,3\nB,1,2,3\n", "dates run across"),
    ],
)
def test_message_names_file_place_and_way_out(file, content, message):
    with pytest.raises(InputError, match=rf"in\.csv.*{message}"):
        read_returns(file(content))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (
            "date,A\n01/02/2020,10\n01/03/2020,11\n",
            {"date_format": "%d/%m/%Y"},
            ("2020-03-01", 0.1),
        ),
        ("date;A\n2020-01-13;800\n2020-01-14;1.000\n", {"decimal": ","}, ("2020-01-14", 0.25)),
        (
            "date,A\n2020-01-13,0.08\n2020-01-14,-0.09\n",
            {"unit": "percent"},
            ("2020-01-14", -0.0009),
        ),
        (WIDE + "2020-01-15,22,22\n", {"duplicates": "last"}, ("2020-01-15", 1.0)),
        (WIDE + "2020-01-15,22,22\n", {"duplicates": "first"}, ("2020-01-15", 1 / 11)),
        (WIDE.replace("B\n", "B\n-,USD,USD\n"), {}, ("2020-01-15", 1 / 11)),
        (WIDE + "2020-01-15,12,22\nAverage,11,21\n", {}, ("2020-01-15", 1 / 11)),
        (
            "when,who,x,y\n2020-01-13,A,1,2\n2020-01-14,A,5,3\n",
            {"date_column": "when", "ticker_column": "who", "value_column": "Y"},
            ("2020-01-14", 0.5),
        ),
    ],
)
def test_settings_resolve_it(file, content, options, expected):
    returns = read_returns(file(content), **options)["A"]
    assert (f"{returns.index[-1]:%F}", returns.iloc[-1]) == (
        expected[0],
        pytest.approx(expected[1]),
    )


def test_a_short_file_takes_its_date_order_from_the_folder(tmp_path):
    (tmp_path / "A.csv").write_text("Date,Adj Close\n03/02/2020,1\n04/02/2020,2\n")
    (tmp_path / "B.csv").write_text("Date,Adj Close\n13/02/2020,1\n14/02/2020,2\n")
    assert read_returns(tmp_path)["A"].first_valid_index() == pd.Timestamp("2020-02-04")


def test_each_file_of_a_folder_keeps_its_own_date_order(tmp_path):
    days = {"A": "03/02 04/02 13/02", "B": "03/02 04/02 04/13", "C": "03/02 13/02"}
    for name, own in days.items():
        rows = "".join(f"{day}/2020,50\n" for day in own.split())
        (tmp_path / f"{name}.csv").write_text(f"Date,Adj Close\n{rows}")
    values = read_panel(source.Source(tmp_path, "prices")).values.frame()
    found = {name: " ".join(own.dropna().index.strftime("%b%d")) for name, own in values.items()}
    assert found == {"A": "Feb03 Feb04 Feb13", "B": "Mar02 Apr02 Apr13", "C": "Feb03 Feb13"}


def test_the_dates_named_as_the_values(file):
    with pytest.raises(InputError, match="'2020-01-13' is not a number"):
        read_returns(file("date,ticker,x\n2020-01-13,A,1\n"), value_column="date")


def test_a_week_from_sunday_to_thursday_is_no_shifted_one(file):
    returns = read_returns(file(three_weeks(lambda day: f"{day - pd.Timedelta('1D'):%F}")))
    assert set(returns.index.day_of_week) == {6, 0, 1, 2, 3}


def test_two_digit_years_span_a_century(file):
    days = pd.date_range("1926-07-15", "2025-06-15", freq="MS") + pd.Timedelta(days=14)
    rows = "".join(f"{day:%d/%m/%y},{(-1) ** n}.5\n" for n, day in enumerate(days))
    assert list(read_factors(file(f"Date,Mkt-RF\n{rows}")).index) == list(days)


def test_dates_under_unknown_names_are_not_ignored_silently(file):
    path = file("ticker,sector,in,out,Date added\nA,Energy,2020-01-13,2020-06-30,1999-03-04\n")
    with pytest.warns(UserWarning, match="dates in in, out are not used.*start and end"):
        read_sectors(path)
    result = cli("inspect", path, "--as", "membership")
    assert (result.code, "name the columns start and end" in result.err) == (2, True)


def test_two_sectors_at_once_name_both_lines(file):
    with pytest.raises(InputError, match=r"line 3: A is in Utilities, but line 2 has it in Energy"):
        read_sectors(file("ticker,sector\nA,Energy\nA,Utilities\n"))


@pytest.mark.parametrize(
    ("flag", "table", "message"),
    [
        ("--prices", lambda market: market.returns, "Give the file as --returns"),
        ("--returns", lambda market: market.prices, "Give the file as --prices"),
        ("--returns", lambda m: m.returns.assign(S05=m.prices["S05"]), "S05: these are prices"),
        ("--prices", lambda market: 1 + market.returns, "gross returns"),
        ("--factors", lambda market: (1 + market.factors).cumprod(), "levels, not factor returns"),
        ("--factors", lambda m: m.factors.rename(columns={"RF": "bill"}), "bill is hardly ever"),
        ("--factors", lambda m: m.factors.assign(row=range(len(m.factors))), "factor row is"),
        ("--factors", lambda market: market.factors.assign(RF=0.03), "RF is too high"),
    ],
)
def test_prices_and_returns_are_not_confused(project, flag, table, message):
    project.write(mixed=table(project.market))
    result = project.attempt(flag, project.folder / "mixed.csv")
    assert (result.code, message in result.err) == (2, True), result.err


class TestLimits:
    def test_hold_ten_thousand_stocks_for_thirty_years_with_room(self):
        cells = 10_000 * 30 * 252
        assert 3 * cells < source.MOST_CELLS
        assert 200 * cells < source.MOST_BYTES

    def test_huge_file(self, tmp_path):
        with (tmp_path / "huge.csv").open("wb") as sparse:
            sparse.truncate(source.MOST_BYTES + 1)
        with pytest.raises(InputError, match="limit of 16 GB"):
            read_returns("huge.csv")

    def test_archives_that_unpack_too_far(self, tmp_path):
        block = b"0" * 2**20
        (tmp_path / "a.gz").write_bytes(gzip.compress(block) * 400)
        with (
            zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as archive,
            archive.open("a.csv", "w") as member,
        ):
            member.writelines([block] * 260)
        for name in ("a.gz", "a.zip"):
            with pytest.raises(InputError, match="200 times its size"):
                read_returns(name)

    def test_small_file_whose_panel_would_be_huge(self):
        days = pd.date_range("1950-01-01", periods=20_000)
        pd.DataFrame(
            {"date": days, "ticker": [f"T{n}" for n in range(20_000)], "price": np.pi}
        ).to_csv("long.csv", index=False)
        with pytest.raises(InputError, match="19,999 dates by 20,000 stocks is over the limit"):
            read_returns("long.csv")
