"""A long CSV, against pyarrow's reader and a pivot."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.common import Figure, run_python, show
from sector_xi.ingest import read_returns

DAYS = 5000


def write(path: Path, rows: int) -> None:
    stocks, rng = rows // DAYS, np.random.default_rng(0)
    prices = 50 * np.exp(rng.normal(0, 0.01, (DAYS, stocks)).cumsum(axis=0))
    dates = pd.bdate_range("2000-01-03", periods=DAYS).to_numpy("datetime64[D]")
    tickers = np.tile([f"T{number}" for number in range(stocks)], DAYS)
    table = pa.table(
        {"date": dates.repeat(stocks), "ticker": tickers, "adj_close": prices.ravel().round(4)}
    )
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def plain(path: str) -> pd.DataFrame:
    rows = pyarrow.csv.read_csv(path).to_pandas(date_as_object=False)
    return rows.pivot(index="date", columns="ticker", values="adj_close")


def measure(reader: str, path: Path) -> tuple[Figure, float]:
    """Seconds in the reader, and the peak GB of its process."""
    usages = [run_python("benchmarks.reading", reader, path) for _ in range(3)]
    return Figure(float(usage.output) for usage in usages), max(usage.gigabytes for usage in usages)


def reading(scratch: Path) -> None:
    path, ours = scratch / "long.csv", {}
    for millions in (1, 10):
        write(path, millions * 10**6)
        ours[millions] = measure("ours", path)
    (seconds, memory), (reference, _) = ours[10], measure("plain", path)
    ratio = seconds / reference
    measured = f"{ratio:of the time}; {seconds.median:.2f} s against {reference.median:.2f} s"
    show("Long CSV, 10 million rows", measured, "within 3 times", ratio.median <= 3)
    growth = seconds / ours[1][0]
    measured = f"{growth:times}; {memory:.2f} GB against {ours[1][1]:.2f} GB"
    linear = growth.median <= 12 and memory <= 12 * ours[1][1]
    show("The same against 1 million rows", measured, "within 12 times", linear)


if __name__ == "__main__":
    start = time.perf_counter()
    {"ours": read_returns, "plain": plain}[sys.argv[1]](sys.argv[2])
    print(time.perf_counter() - start)
