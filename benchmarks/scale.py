"""Decades of a market in which stocks come and go.

`python -m benchmarks.scale [STOCKS [SHORT MIDDLE LONG]]` takes the number of stocks alive at a
time, and three lengths of history in years.
"""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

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


def measure(scratch: Path, alive: int, lengths: tuple[int, ...]) -> dict[str, list[Usage]]:
    """Every run in every round, so that both sides of a ratio meet the machine in one state."""
    for length, years in zip(("short", "middle", "long"), lengths, strict=True):
        write_market(scratch / length, alive, years)
    usages = defaultdict(list)

    def evening(length: str, name: str, after: str | None = None) -> None:
        folder = scratch / length
        before = folder / after if after else None
        usage = run(folder / name, *_options(folder, name), start_from=before)
        usages[f"{length} {name}"].append(usage)

    middle = scratch / "middle"
    ranking = (f"--set=data.market_caps={middle / 'caps.csv'}", f"--set=data.largest={_LARGEST}")
    evening("short", "backfill")
    for _ in range(_ROUNDS):
        usages["largest"].append(run(middle / "largest", *_options(middle, "backfill"), *ranking))
        evening("middle", "backfill")
        evening("middle", "next_day", after="backfill")
        evening("middle", "new_month", after="next_day")
        evening("long", "backfill")
        evening("long", "next_day", after="backfill")
        evening("short", "next_day", after="backfill")
    return usages


def long_history(scratch: Path, alive: int = 5000, lengths: tuple[int, ...] = (6, 30, 60)) -> None:
    """The rows for a short, a middle and a long history, with `alive` stocks at a time."""
    few, some, many = lengths
    usages = measure(scratch, alive, lengths)
    backfill = usages["middle backfill"]
    show(f"{some} years, {alive:,} stocks alive", _cost(backfill), "4 GB", _peak(backfill) <= 4)

    largest = usages["largest"]
    shares = _seconds(largest) / _seconds(backfill)
    measured = f"{shares:of the time}; {_cost(largest)}"
    show(f"The same with `data.largest` = {_LARGEST}", measured, "cheaper", shares.median < 1)

    long = usages["long backfill"]
    ratios = _seconds(long) / _seconds(backfill)
    measured = f"{ratios:times that of {some}}; {_cost(long)}"
    show(f"{many} years", measured, "4 GB, 2.5 times", _peak(long) <= 4 and ratios.median <= 2.5)

    day = usages["middle next_day"]
    show(f"A day on {some} years", _cost(day), "2 GB", _peak(day) <= 2)

    day = usages["long next_day"]
    ratios = _seconds(day) / _seconds(usages["short next_day"])
    measured = f"{ratios:times}; {_cost(day)}"
    is_met = _peak(day) <= 2 and ratios.median <= 3
    show(f"A day on {many} years against {few}", measured, "2 GB, 3 times", is_met)

    month = usages["middle new_month"]
    shares = _seconds(month) / _seconds(backfill)
    measured = f"{shares:of the backfill}; {_cost(month)}"
    show("The first provisional day of a new month", measured)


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
