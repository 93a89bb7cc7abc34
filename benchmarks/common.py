"""Where the real data lies, and how things are timed."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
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
    cpu_seconds: float
    gigabytes: float
    output: str


class Figure:
    """A quantity that was measured several times. It is written as its median and its range."""

    def __init__(self, values: Iterable[float]) -> None:
        self.values = list(values)
        self.median = statistics.median(self.values)

    def __truediv__(self, other: "Figure") -> "Figure":
        """Round by round, so that both sides met the machine in the same state."""
        return Figure(ours / theirs for ours, theirs in zip(self.values, other.values, strict=True))

    def __mul__(self, factor: float) -> "Figure":
        return Figure(value * factor for value in self.values)

    def __format__(self, unit: str) -> str:
        median, least, most = (
            f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
            for value in (self.median, min(self.values), max(self.values))
        )
        spread = f" ({least} to {most})" if len(self.values) > 1 else ""
        return f"{median} {unit}".rstrip() + spread


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*timings: Callable[[], float], rounds: int = 5) -> list[Figure]:
    """Each measured in every round, so that a busy spell meets them all."""
    results = [[timing() for timing in timings] for _ in range(rounds)]
    return [Figure(times) for times in zip(*results, strict=True)]


def run_python(*arguments: object, exits: tuple[int, ...] = (0,)) -> Usage:
    """A whole process: its wall time, its CPU time and its peak memory."""
    command = [sys.executable, "-m", "benchmarks.measured", *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    if done.returncode not in exits:
        raise RuntimeError(done.stdout + done.stderr)
    output, _, last = done.stdout.rstrip().rpartition("\n")
    cpu_seconds, gigabytes = map(float, last.split())
    return Usage(seconds, cpu_seconds, gigabytes, output)


def show(work: str, measured: str, target: str = "", met: bool = True) -> None:
    verdict = ("yes" if met else "NO") if target else ""
    print(f"| {work} | {measured} | {target} | {verdict} |", flush=True)
