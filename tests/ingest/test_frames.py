"""The library's readers and `simple_returns` take every ordinary form of their input."""

import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sector_xi.errors import InputError
from sector_xi.ingest import read_returns, read_sectors, simple_returns

DAYS = pd.bdate_range("2020-01-29", periods=4, name="date")
PRICES = pd.DataFrame({"A": [80, 100, 75, 75], "B": [10, np.nan, 12, 15]}, DAYS)
RETURNS = [[0.25, np.nan], [-0.25, np.nan], [0, 0.25]]

FORMS = {
    "newest first": PRICES[::-1],
    "ISO text": PRICES.set_axis(DAYS.strftime("%F"))[::-1],
    "date objects": PRICES.set_axis(DAYS.date)[::-1],
    "periods": PRICES.to_period("D")[::-1],
    "a zone": PRICES.tz_localize("Asia/Tokyo"),
    "nullable": PRICES.astype("Float64"),
    "a column of dates": PRICES[::-1].reset_index(),
    "a column of text": PRICES[::-1].reset_index().astype({"date": "str"}),
    "Arrow": pa.Table.from_pandas(PRICES[::-1].reset_index()),
    "array": PRICES.to_numpy(),
    "mapping": PRICES.to_dict("list"),
}


@pytest.mark.parametrize("prices", FORMS.values(), ids=FORMS)
def test_forms_of_prices(prices):
    np.testing.assert_allclose(simple_returns(prices), RETURNS)


def test_a_series_gives_a_series():
    pd.testing.assert_series_equal(
        simple_returns(PRICES["A"]), PRICES["A"].pct_change()[1:], check_freq=False
    )


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (PRICES.set_axis(DAYS.strftime("%d/%m/%Y")), "must hold dates"),
        (pd.concat([PRICES, PRICES[:1]]), "2020-01-29 twice"),
        (PRICES.assign(name="x"), "must hold numbers"),
        (PRICES.stack(), "Unstack"),
        (np.resize([0.01, -0.02], (20, 1)), "returns already"),
        ("prices.csv", "must be a table"),
    ],
)
def test_what_is_no_table_of_prices(prices, message):
    with pytest.raises(InputError, match=message):
        simple_returns(prices)


def test_forms_of_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    PRICES.to_csv("p.csv")
    with Path("p.csv").open() as opened:
        for file in ("~/p.csv", Path("p.csv"), opened, io.BytesIO(PRICES.to_parquet())):
            np.testing.assert_allclose(read_returns(file), RETURNS)
    with pytest.raises(InputError, match=r"not a DataFrame.*simple_returns"):
        read_returns(PRICES)


def test_a_temporary_file_is_an_open_file():
    with tempfile.NamedTemporaryFile("w+") as file:
        file.write("ticker,sector\nQAA,Energy\n")
        file.seek(0)
        assert read_sectors(file)["sector"].tolist() == ["Energy"]
