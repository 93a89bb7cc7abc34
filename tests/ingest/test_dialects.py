"""Write a panel in a random dialect, and read it back."""

import csv
import gzip
import io
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sector_xi.ingest import read_returns, simple_returns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TICKERS = ["0700", "BRK-B", "LOW", "NA", "TIC", "TRUE"]
DATES = [
    *("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d%b%Y"),
    *("%d-%b-%y", "%b %d, %Y", "%A, %d %B %Y", "%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT21:00:00.000Z"),
    "%m/%d/%Y 4:00:00 PM",
]
DIALECTS = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["prices", "decimal", "percent", "percent signs"]),
        "layout": st.sampled_from(["wide", "long", "folder"]),
        "container": st.sampled_from(["csv", "csv", "gz", "zip", "xlsx"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "delimiter": st.sampled_from(",;\t|"),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "marks": st.sampled_from(
            [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")]
        ),
        "currency": st.sampled_from(["{}", "${}", "{} €", " {} "]),
        "date": st.sampled_from(DATES),
        "missing": st.sampled_from(["", "NA", "#N/A N/A", "null", "-"]),
        "case": st.sampled_from([str.upper, str.lower, str]),
        "share_class": st.sampled_from("-./"),
        "title": st.booleans(),
        "notes": st.booleans(),
        "empty_rows": st.booleans(),
        "newest_first": st.booleans(),
    }
)


def random_prices(seed):
    rng = np.random.default_rng(seed)
    values = np.exp(rng.normal(0, 0.02, (45, 6)).cumsum(axis=0)) * [3, 2000, 50, 990, 12, 70]
    values[rng.random(values.shape) < 0.05] = np.nan
    return pd.DataFrame(values.round(4), pd.bdate_range("2019-12-02", periods=45), TICKERS)


def number(value, dialect):
    if np.isnan(value):
        return dialect["missing"]
    grouping, decimal = dialect["marks"]
    scaled = value * 100 if dialect["kind"].startswith("percent") else value
    text = f"{scaled:,.10f}".translate({ord(","): grouping, ord("."): decimal})
    return {"prices": dialect["currency"], "percent signs": "{}%"}.get(
        dialect["kind"], "{}"
    ).format(text)


def save(path, header, rows, dialect):
    rows = rows[::-1] if dialect["newest_first"] else rows
    if dialect["empty_rows"]:
        rows = [*rows[:7], [], *rows[7:20], [""] * len(header), *rows[20:], []]
    title = [["Données de marché"], ["Exported", "2020-02-10"], []] * dialect["title"]
    notes = [[], ["Source: a vendor, 2020"]] * dialect["notes"]
    table = [*title, list(map(dialect["case"], header)), *rows, *notes]
    container = dialect["container"]
    path = path.with_name(f"{path.name}.{container}")
    if container == "xlsx":
        book = openpyxl.Workbook()
        for row in table:
            book.active.append(row)
        book.save(path)
        return path
    text = io.StringIO()
    csv.writer(text, delimiter=dialect["delimiter"], lineterminator=dialect["newline"]).writerows(
        table
    )
    content = text.getvalue().encode(dialect["encoding"])
    if container == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(f"{path.stem}.csv", content)
    else:
        path.write_bytes(gzip.compress(content) if container == "gz" else content)
    return path


def write(folder, values, dialect):
    field = "Adj Close" if dialect["kind"] == "prices" else "Return"
    cells = values.map(number, dialect=dialect).set_axis(values.index.strftime(dialect["date"]))
    if dialect["layout"] == "folder":
        for ticker, column in cells.items():
            save(folder / ticker.replace("-", "."), ["Date", field], list(column.items()), dialect)
        return folder
    cells.columns = [dialect["case"](t).replace("-", dialect["share_class"]) for t in cells]
    if dialect["layout"] == "wide":
        return save(folder / "wide", ["Date", *cells], list(cells.itertuples(name=None)), dialect)
    rows = [[ticker, day, text] for ticker in cells for day, text in cells[ticker].items()]
    return save(folder / "long", ["Ticker", "Date", field], rows, dialect)


@pytest.mark.long
@settings(max_examples=400)
@given(DIALECTS, st.integers(0, 100))
def test_any_dialect_reads_back(dialect, seed):
    prices = random_prices(seed)
    expected = simple_returns(prices)
    with tempfile.TemporaryDirectory() as folder:
        found = read_returns(
            write(Path(folder), prices if dialect["kind"] == "prices" else expected, dialect)
        )
    assert list(found.columns) == TICKERS
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
