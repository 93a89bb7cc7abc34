"""Decades of a market in which stocks come and go.

`python -m benchmarks.scale [STOCKS [SHORT MIDDLE LONG]]` takes the number of stocks alive at a
time, and three lengths of history in years.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.common import Figure, Usage, show
from benchmarks.pipeline import run
from sector_xi.simulate import simulate_market

LIFE = 2610
"""The weekdays for which a stock is listed: ten years."""
EVE = pd.Timestamp("2020-09-29")
NEXT_DAY = pd.Timestamp("2020-09-30")
NEW_MONTH = pd.Timestamp("2020-10-01")
_LARGEST = 500
_ROUNDS = 3
_OVERLAP = pd.offsets.BDay(5)


class Evenings(NamedTuple):
    """Three runs on one workspace, each after the one before. The short ones are repeated."""

    backfill: list[Usage]
    next_day: list[Usage]
    new_month: list[Usage]


def write_market(folder: Path, alive: int, years: int) -> None:
    """The prices up to `EVE`, the two deliveries after it, the lists and the factors.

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
    sizes = np.random.default_rng(1).lognormal(size=len(names))
    opening = np.flatnonzero(~dates.year.duplicated())
    listed = generation[opening].astype(np.int32) * alive + np.arange(alive)
    caps = {"date": dates[opening].repeat(alive), "ticker": np.array(names)[listed.ravel()]}
    pd.DataFrame(caps | {"market_cap": sizes[listed.ravel()]}).to_csv(
        folder / "caps.csv", index=False
    )
    market.factors.loc[:NEXT_DAY].to_csv(folder / "factors.csv")


def _write_parquet(path: Path, tables: Iterator[pa.Table]) -> None:
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _options(folder: Path, evening: str) -> tuple[object, ...]:
    lists = ("--sectors", folder / "sectors.csv", "--factors", folder / "factors.csv")
    return ("--prices", folder / f"{evening}.parquet", *lists)


def measure(folder: Path, alive: int, years: int, months: int = 0) -> Evenings:
    """What the backfill and the next day took, and so many runs of the new month."""
    write_market(folder, alive, years)
    usages = []
    before = None
    for evening, rounds in zip(Evenings._fields, (1, _ROUNDS, months), strict=True):
        options = _options(folder, evening)
        usages.append([run(folder / evening, *options, start_from=before) for _ in range(rounds)])
        before = folder / evening
    return Evenings(*usages)


def long_history(scratch: Path, alive: int = 5000, lengths: tuple[int, ...] = (6, 30, 60)) -> None:
    """The rows for a short, a middle and a long history, with `alive` stocks at a time."""
    few, some, many = lengths
    short = measure(scratch / "short", alive, few)
    middle = measure(scratch / "middle", alive, some, months=_ROUNDS)
    [backfill] = middle.backfill
    work = f"{some} years, {alive:,} stocks alive"
    show(work, _cost(middle.backfill), "4 GB", backfill.gigabytes <= 4)

    folder = scratch / "middle"
    ranking = (f"--set=data.market_caps={folder / 'caps.csv'}", f"--set=data.largest={_LARGEST}")
    largest = run(folder / "largest", *_options(folder, "backfill"), *ranking)
    share = largest.seconds / backfill.seconds
    measured = f"{share:.2f} of the time; {_cost([largest])}"
    show(f"The same with `data.largest` = {_LARGEST}", measured, "cheaper", share < 1)

    shares = _seconds(middle.new_month) * (1 / backfill.seconds)
    measured = f"{shares:of the backfill}; {_cost(middle.new_month)}"
    show("The first provisional day of a new month", measured, "0.25", shares.median <= 0.25)
    show(f"A day on {some} years", _cost(middle.next_day), "2 GB", _peak(middle.next_day) <= 2)
    shutil.rmtree(folder)

    long = measure(scratch / "long", alive, many)
    ratio = long.backfill[0].seconds / backfill.seconds
    measured = f"{ratio:.2f} times the time of {some}; {_cost(long.backfill)}"
    is_met = _peak(long.backfill) <= 4 and ratio <= 2.5
    show(f"{many} years", measured, "4 GB, 2.5 times", is_met)
    ratios = _seconds(long.next_day) / _seconds(short.next_day)
    measured = f"{ratios:times}; {_cost(long.next_day)}"
    is_met = _peak(long.next_day) <= 2 and ratios.median <= 3
    show(f"A day on {many} years against {few}", measured, "2 GB, 3 times", is_met)


def _seconds(usages: list[Usage]) -> Figure:
    return Figure(usage.seconds for usage in usages)


def _peak(usages: list[Usage]) -> float:
    return max(usage.gigabytes for usage in usages)


def _cost(usages: list[Usage]) -> str:
    return f"{_seconds(usages):s}, {_peak(usages):.1f} GB"


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:]]
    with tempfile.TemporaryDirectory(prefix="sector-xi-bench-") as scratch:
        long_history(Path(scratch), *sizes[:1], lengths=tuple(sizes[1:]) or (6, 30, 60))
