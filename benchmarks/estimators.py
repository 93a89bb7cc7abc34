"""The MAE against scipy, and the kernel estimator's growth."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import best_time, run_python, show
from sector_xi import moments

SHAPE = (1000, 50_000)


def against_scipy(work: str, y: np.ndarray | pd.DataFrame) -> None:
    ours = best_time(lambda: moments.mae(y), 10)
    theirs = best_time(lambda: stats.kurtosis(y).mean())
    measured = f"{ours * 1e3:.0f} ms against {theirs * 1e3:.0f} ms: {theirs / ours:.0f} times"
    show(work, measured, "10 times", theirs / ours >= 10)


def estimators(_: Path) -> None:
    rng = np.random.default_rng(0)
    y = rng.standard_normal(SHAPE)
    against_scipy("`mae`, 1,000 x 50,000", y)
    against_scipy("The same as a frame, stored by column", pd.DataFrame(np.asfortranarray(y)))
    idle, busy = (run_python("benchmarks.estimators", task).gigabytes for task in ("idle", "mae"))
    extra = max(busy - idle, 0) * 1e9 / y.nbytes
    show("Its extra memory", f"{extra:.1%} of the input", "under 25%", extra < 0.25)

    times = []
    for days in (10_000, 100_000, 1_000_000):
        series = rng.standard_normal((days, 20))
        times.append(best_time(lambda series=series: moments.kernel_theta(series)))
    measured = "; ".join(f"{seconds * 1e3:.0f} ms" for seconds in times)
    show("`kernel_theta`, 10^4, 10^5, 10^6 days", measured, "linear", times[2] <= 200 * times[0])


if __name__ == "__main__":
    data = np.random.default_rng(0).standard_normal(SHAPE)
    # The idle process starts numba too, on the fewest rows that need it.
    moments.mae(data if sys.argv[1] == "mae" else data[:20])
