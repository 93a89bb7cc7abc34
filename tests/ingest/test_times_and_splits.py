"""Dates with times of day, a column of splits, and a close among its indicators."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sector_xi.ingest import read_returns
from sector_xi.ingest.files.panel import read_panel
from sector_xi.ingest.files.source import Source

pytestmark = pytest.mark.filterwarnings("ignore:.*will look like losses")

CASES = Path(__file__).parents[1] / "fixtures/cases"
FROM_SUNDAY = pd.bdate_range("2024-02-04", periods=20, freq="C", weekmask="1111001")
FROM_MONDAY = pd.bdate_range("2024-02-05", periods=20)


def read_days(stamps, **options):
    pd.DataFrame({"A": np.arange(20) + 50.5}, stamps).to_csv("p.csv", index_label="date")
    source = Source(Path("p.csv"), "prices").with_options(**options)
    return list(read_panel(source).values.dates), source.findings


@pytest.mark.parametrize("days", [FROM_SUNDAY, FROM_MONDAY], ids=["Sunday", "Monday"])
@pytest.mark.parametrize(
    "pattern",
    [
        *("%m/%d/%Y 12:00:00 AM", "%d/%m/%Y 12:00 PM", "%d-%b-%y 3:00 pm", "%b %d, %Y 4:00 PM EST"),
        *("%F 15:00:00", "%F 17:30", "%F 23:59:59", "%FT15:00:00+03:00", "%FT12:00:00Z"),
        "%d%b%Y:15:00:00",
        "%F 16:00 PM",
    ],
)
def test_a_time_of_day_moves_no_date(days, pattern):
    assert read_days(days.strftime(pattern)) == (list(days), [])


@pytest.mark.parametrize("written_in", ["UTC", "America/New_York", "Asia/Tokyo"])
def test_the_time_zone_applies_to_any_offset(written_in):
    opens = (FROM_MONDAY + pd.Timedelta("8h")).tz_localize("Asia/Tokyo").tz_convert(written_in)
    assert read_days(opens, time_zone="Asia/Tokyo") == (list(FROM_MONDAY), [])


def test_midnight_in_riyadh_written_in_utc():
    days, findings = read_days(FROM_SUNDAY.tz_localize("Asia/Riyadh").tz_convert("UTC"))
    assert (days, [finding.kind for finding in findings]) == (list(FROM_SUNDAY), ["time_zone"])


def test_a_column_of_splits_is_applied():
    with pytest.warns(UserWarning, match="splits only"):
        returns = read_returns(CASES / "split-column/prices")
    assert returns.loc["2024-02-27", "QAA"] == pytest.approx(2 * 93.2 / 184.06 - 1)


@pytest.mark.parametrize(
    ("closes", "splits"),
    [
        ((100, 51, 50), (1, 2, 1)),
        ((100, 51, 50), ("", 0.5, "")),
        ((100, 51, 50), (0, "2:1", 0)),
        ((100, 1020, 1000), ("", "1/10", "")),
        ((50, 51, 50), (1, 2, 1)),
        ((50, 51, 50), ("train", "train", "test")),
    ],
    ids=["ratio", "factor", "text", "reverse", "already adjusted", "no split"],
)
def test_a_split_is_read_as_the_prices_bear_it_out(closes, splits):
    table = {"date": FROM_MONDAY[:3], "ticker": "A", "close": closes, "Split Ratio": splits}
    pd.DataFrame(table).to_csv("p.csv", index=False)
    np.testing.assert_allclose(read_returns("p.csv")["A"], [0.02, 50 / 51 - 1])


def test_a_close_beside_its_indicators():
    folder = CASES / "close-beside-indicators/prices"
    with pytest.warns(UserWarning, match="plain close"):
        assert list(read_returns(folder)) == ["QAA", "QAB"]
    table = pd.read_csv(folder / "QAA.csv").assign(RSI=50.5, MACD=-0.2, Close_MA5=1.5, signal="buy")
    table.to_csv("QAA.csv", index=False)
    returns = read_returns("QAA.csv")
    assert (list(returns), returns.iloc[0, 0]) == (["QAA"], pytest.approx(102.48 / 100.98 - 1))


def test_a_stock_called_like_a_price_stays_a_stock():
    Path("p.csv").write_text("date,A,B,LAST\n2024-02-05,1,2,4\n2024-02-06,2,3,5\n")
    assert list(read_returns("p.csv")) == ["A", "B", "LAST"]
