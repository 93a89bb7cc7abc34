"""The engine and the whole job, side by side with the plain script."""

import os
import shutil
from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import baseline, common
from benchmarks.common import Figure, Usage, best_time, in_turns, run_python, show
from sector_xi.config.method import Volatility
from sector_xi.factors import remove_factors
from sector_xi.ingest import read_factors, read_returns
from sector_xi.simulate import simulate_market
from sector_xi.store.migration import open_release
from sector_xi.store.publishing import parquet_bytes
from sector_xi.store.release import Release
from sector_xi.store.workspace import Workspace
from sector_xi.volatility import fit_arch

REAL = ("--prices", common.PRICES, "--factors", common.FACTORS)
HISTORY = (*REAL, "--sectors", common.SECTORS, "--start", "2004-01-01")


def run(
    workspace: Path, *options: object, start_from: Path | None = None, direct: bool = True
) -> Usage:
    """A whole process, on a new workspace or on a copy of another."""
    shutil.rmtree(workspace, ignore_errors=True)
    if start_from:
        # A run never changes a file in place, so links serve as a copy.
        shutil.copytree(start_from, workspace, copy_function=os.link)
    # Or the run's own flushes would pay for what was written before it.
    os.sync()
    return run_python("sector_xi_flows", "run", *["--direct"] * direct, "-w", workspace, *options)


def reference_residuals() -> pd.DataFrame:
    """The paper's 300 stocks over its 1,009 days."""
    returns = read_returns(common.PRICES).loc["2008-07-01":"2012-06-29"]
    tickers = pd.read_csv(common.UNIVERSE)["ticker"]
    return remove_factors(returns[tickers], read_factors(common.FACTORS)).residuals


def kernel(_: Path) -> None:
    z = reference_residuals()
    with threadpool_limits(1):
        loop, batch = in_turns(
            lambda: best_time(lambda: [baseline.fit_variance(z[ticker]) for ticker in z], 1),
            lambda: best_time(lambda: fit_arch(z, 2, "batch", jobs=1), 10),
        )
    ratio = loop / batch
    measured = f"{ratio:times}; {batch.median * 1e3:.1f} ms against {loop.median:.2f} s"
    show("ARCH(2), reference panel, one core", measured, "200 times", ratio.median >= 200)


def backfill(scratch: Path) -> None:
    run(scratch / "eve", *HISTORY, "--end", "2020-09-01")
    whole, day, plain_fit = in_turns(
        lambda: run(scratch / "whole", *HISTORY).seconds,
        lambda: run(scratch / "next", *HISTORY, start_from=scratch / "eve").seconds,
        lambda: _plain_fit_seconds("arch"),
    )
    _show_backfill(scratch / "whole", whole, plain_fit, "arch", target=100)

    before, after = (
        open_release(path) for path in sorted((scratch / "next").glob("data/releases/0*"))
    )
    unfitted = before.table("models").equals(after.table("models"))
    share = day / whole
    measured = f"{share:of the backfill}; {day.median:.1f} s, {'no' if unfitted else 'a'} fit"
    show("Adding one day", measured, "no fit", unfitted)
    show_growth(before, after)


def daily_runs(scratch: Path) -> None:
    """On the whole real panel: a new day, and a repeat that finds nothing new."""
    options = (*REAL, "--sectors", common.SECTORS)
    run(scratch / "eve", *options, "--end", "2020-09-01")
    eve, today = scratch / "eve", scratch / "day"
    served, day, repeat = in_turns(
        lambda: run(scratch / "served", *options, start_from=eve, direct=False).cpu_seconds,
        lambda: run(today, *options, start_from=eve).cpu_seconds,
        lambda: run(scratch / "repeat", *options, start_from=today).cpu_seconds,
        rounds=3,
    )
    show("Adding a day through a temporary Prefect server", f"{served:CPU s}")
    show("Adding a day with `--direct`", f"{day:CPU s}")
    share = repeat / day
    show("A run that finds nothing new", f"{share:of that}", "0.5", share.median <= 0.5)


def components(scratch: Path) -> None:
    observed, estimated = in_turns(
        lambda: run(scratch / "observed", *HISTORY).cpu_seconds,
        lambda: run(scratch / "pca", *HISTORY, "--factors", "pca").cpu_seconds,
        rounds=3,
    )
    ratio = estimated / observed
    measured = f"{ratio:times that with observed factors}; {estimated.median:.0f} CPU s"
    show("Backfill with `pca`", measured, "2 times", ratio.median <= 2)


def backfill_with(model: str, workspace: Path, target: int) -> None:
    whole, plain_fit = in_turns(
        lambda: run(workspace, *HISTORY, "--set", f"volatility.model={model}").seconds,
        lambda: _plain_fit_seconds(model),
        rounds=3,
    )
    _show_backfill(workspace, whole, plain_fit, model, target)


def _plain_fit_seconds(model: str) -> float:
    return float(run_python("benchmarks.baseline", "backfill", model).output)


def _show_backfill(
    workspace: Path, seconds: Figure, plain_fit: Figure, model: str, target: int
) -> None:
    fits = (Workspace(workspace).release().table("models")["status"] == "ok").sum()
    plain = plain_fit * fits
    work = f"Backfill with {Volatility(model=model).label}, 2004 to 2020, {fits:,} fits"
    ratio = plain / seconds
    measured = f"{ratio:times}; {seconds.median:.1f} s against {plain.median:,.0f} s"
    show(work, measured, f"{target} times", ratio.median >= target)


def show_growth(before: Release, after: Release) -> None:
    """What a day adds for good, and what it adds until the older release is pruned.

    A day's data is its rows of the three tables that have some every day, saved on their own.
    """
    day = after.index["date"].max()
    tables = (after.table(name) for name in ("inputs", "contributions", "index"))
    data = sum(len(parquet_bytes(table[table["date"] == day])) for table in tables)
    lasting = bytes_on_disk(after.path) - bytes_on_disk(before.path)
    passing = bytes_on_disk(before.path, after.path) - bytes_on_disk(after.path)
    measured = f"{lasting:,} bytes against a day's {data:,}: {lasting / data:.1f} times"
    measured += f"; {passing:,} more for each older release that is kept"
    show("The store's growth in a day", measured, "under 2 times", lasting < 2 * data)


def bytes_on_disk(*folders: Path) -> int:
    """The size of their files, counting hard links once."""
    files = (path.stat() for folder in folders for path in folder.rglob("*") if path.is_file())
    return sum({file.st_ino: file.st_size for file in files}.values())


def paper(scratch: Path) -> None:
    options = ("-c", common.ROOT / "configs/paper.toml", "--sectors", common.UNIVERSE)
    ours, plain = in_turns(
        lambda: run(scratch / "paper", *REAL, *options, "--engine", "batch").seconds,
        lambda: run_python("benchmarks.baseline", "paper").seconds,
        rounds=3,
    )
    share = ours / plain
    measured = f"{share:of the time}; {ours.median:.1f} s against {plain.median:.1f} s"
    show("The paper's run", measured, "no slower", share.median <= 1)


def scale(scratch: Path) -> None:
    small, large = (_simulated_inputs(scratch / str(stocks), stocks) for stocks in (500, 5000))
    peaks = []

    def seconds(options: list[object]) -> float:
        usage = run(scratch / "simulated", *options)
        peaks.append(usage.gigabytes)
        return usage.seconds

    few, many = in_turns(partial(seconds, small), partial(seconds, large), rounds=3)
    ratio = many / few
    measured = f"{ratio:times}; {many.median:.0f} s against {few.median:.1f} s, {max(peaks):.1f} GB"
    is_met = ratio.median <= 12 and max(peaks) <= 4
    show("5,000 stocks against 500, 20 years", measured, "12 times, 4 GB", is_met)


def _simulated_inputs(folder: Path, stocks: int) -> list[object]:
    """Write twenty years of a market, and give the options that name its files."""
    market = simulate_market(stocks, days=5220, start="2001-01-02")
    folder.mkdir()
    market.prices.to_parquet(folder / "prices.parquet")
    market.factors.to_csv(folder / "factors.csv")
    market.sectors.to_csv(folder / "sectors.csv")
    return [word for file in sorted(folder.iterdir()) for word in (f"--{file.stem}", file)]
