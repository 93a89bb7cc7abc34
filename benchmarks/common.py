"""Where the real data lies, and how things are timed."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
DATA, REFERENCE = SHARED / "data", SHARED / "reference"
PRICES = DATA / "sp500/prices.parquet"
SECTORS = DATA / "sp500/sectors.csv"
PROXIES = DATA / "sp500/style_etfs.csv"
FACTORS = DATA / "french/202505/F-F_Research_Data_Factors_daily.csv"
UNIVERSE = REFERENCE / "paper_universe.csv"


class Usage(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def best_in_turns(*timings: Callable[[], float]) -> list[float]:
    """The least of five results of each. In turns, so that a busy spell meets them all."""
    rounds = [[timing() for timing in timings] for _ in range(5)]
    return [min(times) for times in zip(*rounds, strict=True)]


def run_python(*arguments: object) -> Usage:
    """A whole process: its wall time and its peak memory."""
    command = [sys.executable, "-m", "benchmarks.measured", *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    if done.returncode:
        raise RuntimeError(done.stderr)
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return Usage(seconds, float(peak), output)


def show(work: str, measured: str, target: str, met: bool) -> None:
    print(f"| {work} | {measured} | {target} | {'yes' if met else 'NO'} |", flush=True)
