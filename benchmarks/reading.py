"""A long CSV, a wide one and a folder, against pyarrow's reader and a pivot, in CPU time."""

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


def prices(stocks: int) -> pd.DataFrame:
    steps = np.random.default_rng(0).normal(0, 0.01, (DAYS, stocks))
    dates = pd.bdate_range("2000-01-03", periods=DAYS, name="date")
    return pd.DataFrame(50 * np.exp(steps.cumsum(axis=0)), dates).round(4).add_prefix("T")


def write_long(path: Path, rows: int) -> None:
    wide = prices(rows // DAYS)
    columns = {
        "date": wide.index.to_numpy("datetime64[D]").repeat(wide.shape[1]),
        "ticker": np.tile(list(wide), DAYS),
        "adj_close": wide.to_numpy().ravel(),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def plain(path: Path) -> pd.DataFrame:
    if path.is_dir():
        return pd.concat({file.stem: plain(file) for file in path.iterdir()}, axis=1)
    rows = pyarrow.csv.read_csv(path).to_pandas(date_as_object=False)
    if "ticker" in rows:
        return rows.pivot(index="date", columns="ticker", values="adj_close")
    return rows.set_index("date")


def measure(reader: str, path: Path) -> tuple[Figure, float]:
    """Seconds in the reader, and the peak GB of its process."""
    usages = [run_python("benchmarks.reading", reader, path) for _ in range(3)]
    return Figure(float(usage.output) for usage in usages), max(usage.gigabytes for usage in usages)


def compare(work: str, path: Path) -> tuple[Figure, float]:
    seconds, memory = measure("ours", path)
    reference, _ = measure("plain", path)
    ratio = seconds / reference
    measured = f"{ratio:of the time}; {seconds.median:.2f} s against {reference.median:.2f} s"
    show(work, measured, "within 3 times", ratio.median <= 3)
    return seconds, memory


def reading(scratch: Path) -> None:
    prices(500).to_csv(scratch / "wide.csv")
    compare("Wide CSV, 500 stocks", scratch / "wide.csv")
    (scratch / "folder").mkdir()
    for ticker, own in prices(200).items():
        own.rename("adj_close").to_csv(scratch / f"folder/{ticker}.csv")
    compare("Folder of 200 CSV files", scratch / "folder")

    path = scratch / "long.csv"
    write_long(path, 10**6)
    small_seconds, small_memory = measure("ours", path)
    write_long(path, 10**7)
    seconds, memory = compare("Long CSV, 10 million rows", path)
    growth = seconds / small_seconds
    measured = f"{growth:times}; {memory:.2f} GB against {small_memory:.2f} GB"
    linear = growth.median <= 12 and memory <= 12 * small_memory
    show("The same against 1 million rows", measured, "within 12 times", linear)


if __name__ == "__main__":
    start = time.process_time()
    {"ours": read_returns, "plain": plain}[sys.argv[1]](Path(sys.argv[2]))
    print(time.process_time() - start)
