"""The engine and the whole job, side by side with the plain script."""

import os
import shutil
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import baseline, common
from benchmarks.common import Usage, best_in_turns, best_time, run_python, show
from sector_xi.factors import remove_factors
from sector_xi.ingest import read_factors, read_returns
from sector_xi.simulate import simulate_market
from sector_xi.volatility import fit_arch

REAL = ("--prices", common.PRICES, "--factors", common.FACTORS)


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


def kernel(_: Path) -> None:
    returns = read_returns(common.PRICES).loc["2008-07-01":"2012-06-29"]
    tickers = pd.read_csv(common.UNIVERSE)["ticker"]
    z = remove_factors(returns[tickers], read_factors(common.FACTORS)).residuals
    with threadpool_limits(1):
        loop, batch = best_in_turns(
            lambda: best_time(lambda: [baseline.fit_variance(z[ticker]) for ticker in z], 1),
            lambda: best_time(lambda: fit_arch(z, 2, "batch", jobs=1), 10),
        )
    measured = f"{batch * 1e3:.1f} ms against {loop:.2f} s: {loop / batch:.0f} times"
    show("ARCH(2), reference panel, one core", measured, "200 times", loop / batch >= 200)


def backfill(scratch: Path) -> None:
    options = (*REAL, "--sectors", common.SECTORS, "--start", "2004-01-01")
    run(scratch / "eve", *options, "--end", "2020-09-01", repeats=1)
    whole, day = best_in_turns(
        lambda: run(scratch / "whole", *options, repeats=1).seconds,
        lambda: run(scratch / "next", *options, start_from=scratch / "eve", repeats=1).seconds,
    )
    models = pd.read_parquet(scratch / "whole/data/releases/000001/models")
    fits = (models["status"] == "ok").sum()
    plain = fits * float(run_python("benchmarks.baseline", "backfill").output)
    measured = f"{whole:.1f} s against {plain:.0f} s: {plain / whole:.0f} times"
    show(f"Backfill, 2004 to 2020, {fits:,} fits", measured, "60 times", plain / whole >= 60)

    before, after = sorted((scratch / "next/data/releases").glob("*/models/2020.parquet"))
    unfitted = before.samefile(after)
    measured = f"{day:.1f} s: {day / whole:.2f} of the backfill, {'no' if unfitted else 'a'} fit"
    show("Adding one day", measured, "no fit, under 0.33", unfitted and day < whole / 3)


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
        ratio <= 12 and large.gigabytes < 4,
    )
