"""Decades of a market in which stocks come and go.

`python -m benchmarks.scale [STOCKS [SHORT MIDDLE LONG]]` takes the number of stocks alive at a
time, and three lengths of history in years.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.common import Usage, show
from benchmarks.pipeline import run
from sector_xi.simulate import simulate_market

LIFE = 2610
"""The weekdays for which a stock is listed: ten years."""
EVE = pd.Timestamp("2020-09-29")
NEXT_DAY = pd.Timestamp("2020-09-30")
NEW_MONTH = pd.Timestamp("2020-10-01")
_OVERLAP = pd.offsets.BDay(5)


class Evenings(NamedTuple):
    """Three runs on one workspace, each after the one before."""

    backfill: Usage
    next_day: Usage
    new_month: Usage


def write_market(folder: Path, alive: int, years: int) -> None:
    """The prices up to `EVE`, the two deliveries after it, the sectors and the factors.

    Each column of a simulated market is cut into the lives of successive tickers. The factors
    end on `NEXT_DAY`, so `NEW_MONTH` is the first provisional day.
    """
    dates = pd.bdate_range(EVE - pd.DateOffset(years=years), NEW_MONTH)
    market = simulate_market(alive, days=len(dates), start=str(dates[0].date()))
    age_at_start = np.random.default_rng(0).integers(LIFE, size=alive)
    generation = ((np.arange(len(dates))[:, None] + age_at_start) // LIFE).astype(np.int8)
    prices = (1 + market.returns).to_numpy(copy=True)
    for day in range(len(dates)):
        is_new = (generation[day] != generation[day - 1]) | (day == 0)
        prices[day] = np.where(is_new, 100.0, prices[day - 1] * prices[day])
    names = [
        f"{name}G{number}" for number in range(generation.max() + 1) for name in market.returns
    ]

    def rows(first: pd.Timestamp, last: pd.Timestamp) -> Iterator[pa.Table]:
        wanted = np.flatnonzero((dates >= first) & (dates <= last))
        for days in np.array_split(wanted, 1 + len(wanted) // 250):
            stocks = generation[days].astype(np.int32) * alive + np.arange(alive)
            yield pa.table(
                {
                    "date": dates[days].to_numpy("datetime64[D]").repeat(alive),
                    "ticker": pa.array(names).take(stocks.ravel()),
                    "adj_close": prices[days].ravel(),
                }
            )

    folder.mkdir(parents=True, exist_ok=True)
    _write_parquet(folder / "backfill.parquet", rows(dates[0], EVE))
    _write_parquet(folder / "next_day.parquet", rows(NEXT_DAY - _OVERLAP, NEXT_DAY))
    _write_parquet(folder / "new_month.parquet", rows(NEW_MONTH - _OVERLAP, NEW_MONTH))
    sectors = pd.DataFrame({"ticker": names, "sector": np.resize(market.sectors, len(names))})
    was_listed = np.arange(generation.max() + 1)[:, None] <= generation[-1]
    sectors[was_listed.ravel()].to_csv(folder / "sectors.csv", index=False)
    market.factors.loc[:NEXT_DAY].to_csv(folder / "factors.csv")


def _write_parquet(path: Path, tables: Iterator[pa.Table]) -> None:
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def measure(folder: Path, alive: int, years: int) -> Evenings | str:
    """What each run took, or the last line of the error that ended one."""
    write_market(folder, alive, years)
    lists = ("--sectors", folder / "sectors.csv", "--factors", folder / "factors.csv")
    usages = []
    before = None
    for evening in Evenings._fields:
        prices = ("--prices", folder / f"{evening}.parquet")
        try:
            usages.append(run(folder / evening, *prices, *lists, start_from=before, repeats=1))
        except RuntimeError as error:
            return " ".join(str(error).split())[-200:] or "the process was killed"
        before = folder / evening
    return Evenings(*usages)


def long_history(scratch: Path, alive: int = 5000, lengths: tuple[int, ...] = (6, 30, 60)) -> None:
    """The rows for a short, a middle and a long history, with `alive` stocks at a time."""
    short, middle, long = (measure(scratch / str(years), alive, years) for years in lengths)
    few, some, many = (f"{years} years" for years in lengths)
    if isinstance(short, str) or isinstance(middle, str):
        raise RuntimeError(short if isinstance(short, str) else middle)
    stocks = f"{alive:,} stocks alive"

    target = f"4 GB, 2.5 times {some}"
    if isinstance(long, str):
        show(f"{many}, {stocks}", f"failed: {long}", target, False)
    else:
        ratio = long.backfill.seconds / middle.backfill.seconds
        is_met = long.backfill.gigabytes <= 4 and ratio <= 2.5
        show(f"{many}, {stocks}", f"{_cost(long.backfill)}: {ratio:.1f} times", target, is_met)
    show(f"{some}, {stocks}", _cost(middle.backfill), "4 GB", middle.backfill.gigabytes <= 4)

    measured = _cost(middle.next_day)
    is_met = False
    if not isinstance(long, str):
        ratio = long.next_day.seconds / short.next_day.seconds
        measured += f"; on {many} {ratio:.1f} times the time on {few}"
        is_met = middle.next_day.gigabytes <= 2 and ratio <= 3
    show(f"Adding a day to {some}", measured, "2 GB, 3 times", is_met)

    share = middle.new_month.seconds / middle.backfill.seconds
    measured = f"{_cost(middle.new_month)}: {share:.2f} of the backfill"
    show("The first provisional day of a new month", measured, "at most 0.25", share <= 0.25)


def _cost(usage: Usage) -> str:
    return f"{usage.seconds:.1f} s, {usage.gigabytes:.1f} GB"


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:]]
    with tempfile.TemporaryDirectory(prefix="sector-xi-bench-") as scratch:
        long_history(Path(scratch), *sizes[:1], lengths=tuple(sizes[1:]) or (6, 30, 60))
