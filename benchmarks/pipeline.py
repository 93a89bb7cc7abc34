"""The engine and the whole job, side by side with the plain script."""

import os
import shutil
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import baseline, common
from benchmarks.common import Usage, best_in_turns, best_time, run_python, show
from sector_xi.config.volatility import Volatility
from sector_xi.factors import remove_factors
from sector_xi.ingest import read_factors, read_returns
from sector_xi.simulate import simulate_market
from sector_xi.store.publishing import parquet_bytes
from sector_xi.store.release import Release
from sector_xi.store.workspace import Workspace
from sector_xi.volatility import fit_arch

REAL = ("--prices", common.PRICES, "--factors", common.FACTORS)
HISTORY = (*REAL, "--sectors", common.SECTORS, "--start", "2004-01-01")


def run(
    workspace: Path, *options: object, start_from: Path | None = None, repeats: int = 3
) -> Usage:
    """The quickest of a few whole `--direct` processes, each from the same state."""
    usages = []
    for _ in range(repeats):
        shutil.rmtree(workspace, ignore_errors=True)
        if start_from:
            shutil.copytree(start_from, workspace)
        # Or the run's own flushes would pay for writing out the copy.
        os.sync()
        usages.append(run_python("sector_xi_flows", "run", "--direct", "-w", workspace, *options))
    return min(usages)


def reference_residuals() -> pd.DataFrame:
    """The paper's 300 stocks over its 1,009 days."""
    returns = read_returns(common.PRICES).loc["2008-07-01":"2012-06-29"]
    tickers = pd.read_csv(common.UNIVERSE)["ticker"]
    return remove_factors(returns[tickers], read_factors(common.FACTORS)).residuals


def kernel(_: Path) -> None:
    z = reference_residuals()
    with threadpool_limits(1):
        loop, batch = best_in_turns(
            lambda: best_time(lambda: [baseline.fit_variance(z[ticker]) for ticker in z], 1),
            lambda: best_time(lambda: fit_arch(z, 2, "batch", jobs=1), 10),
        )
    measured = f"{batch * 1e3:.1f} ms against {loop:.2f} s: {loop / batch:.0f} times"
    show("ARCH(2), reference panel, one core", measured, "200 times", loop / batch >= 200)


def backfill(scratch: Path) -> None:
    run(scratch / "eve", *HISTORY, "--end", "2020-09-01", repeats=1)
    whole, day, plain_fit = best_in_turns(
        lambda: run(scratch / "whole", *HISTORY, repeats=1).seconds,
        lambda: run(scratch / "next", *HISTORY, start_from=scratch / "eve", repeats=1).seconds,
        lambda: _plain_fit_seconds("arch"),
    )
    _show_backfill(scratch / "whole", whole, plain_fit, "arch", target=80)

    before, after = (Release(path) for path in sorted((scratch / "next").glob("data/releases/0*")))
    unfitted = before.table("models").equals(after.table("models"))
    measured = f"{day:.1f} s: {day / whole:.2f} of the backfill, {'no' if unfitted else 'a'} fit"
    show("Adding one day", measured, "no fit, at most 0.5", unfitted and day <= whole / 2)
    show_growth(before, after)


def backfill_with(model: str, workspace: Path, target: int) -> None:
    whole, plain_fit = best_in_turns(
        lambda: run(workspace, *HISTORY, "--set", f"volatility.model={model}", repeats=1).seconds,
        lambda: _plain_fit_seconds(model),
    )
    _show_backfill(workspace, whole, plain_fit, model, target)


def _plain_fit_seconds(model: str) -> float:
    return float(run_python("benchmarks.baseline", "backfill", model).output)


def _show_backfill(
    workspace: Path, seconds: float, plain_fit: float, model: str, target: int
) -> None:
    fits = (Workspace(workspace).release().table("models")["status"] == "ok").sum()
    plain = fits * plain_fit
    work = f"Backfill with {Volatility(model=model).label}, 2004 to 2020, {fits:,} fits"
    measured = f"{seconds:.1f} s against {plain:.0f} s: {plain / seconds:.0f} times"
    show(work, measured, f"{target} times", plain / seconds >= target)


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
    ours = run(scratch / "paper", *REAL, *options, "--engine", "batch").seconds
    plain = min(run_python("benchmarks.baseline", "paper") for _ in range(3)).seconds
    show("The paper's run", f"{ours:.1f} s against {plain:.1f} s", "no slower", ours <= plain)


def scale(scratch: Path) -> None:
    usages = []
    for stocks in (500, 5000):
        market = simulate_market(stocks, days=5220, start="2001-01-02")
        market.prices.to_parquet(scratch / "prices.parquet")
        market.factors.to_csv(scratch / "factors.csv")
        market.sectors.to_csv(scratch / "sectors.csv")
        files = ("prices.parquet", "factors.csv", "sectors.csv")
        options = [word for file in files for word in (f"--{Path(file).stem}", scratch / file)]
        usages.append(run(scratch / "simulated", *options, repeats=1))
    small, large = usages
    ratio = large.seconds / small.seconds
    measured = f"{large.seconds:.0f} s against {small.seconds:.1f} s: {ratio:.1f} times"
    measured += f", {large.gigabytes:.1f} GB"
    show(
        "5,000 stocks against 500, 20 years",
        measured,
        "12 times, 4 GB",
        ratio <= 12 and large.gigabytes <= 4,
    )
