"""The MAE against scipy, and the kernel estimator's growth."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import best_time, in_turns, run_python, show
from sector_xi import moments

SHAPE = (1000, 50_000)


def against_scipy(work: str, y: np.ndarray | pd.DataFrame) -> None:
    ours, theirs = in_turns(
        lambda: best_time(lambda: moments.mae(y)),
        lambda: best_time(lambda: stats.kurtosis(y).mean(), 1),
    )
    ratio = theirs / ours
    measured = f"{ratio:times}; {ours.median * 1e3:.0f} ms against {theirs.median * 1e3:.0f} ms"
    show(work, measured, "10 times", ratio.median >= 10)


def estimators(_: Path) -> None:
    rng = np.random.default_rng(0)
    y = rng.standard_normal(SHAPE)
    against_scipy("`mae`, 1,000 x 50,000", y)
    against_scipy("The same as a frame, stored by column", pd.DataFrame(np.asfortranarray(y)))
    idle, busy = (run_python("benchmarks.estimators", task).gigabytes for task in ("idle", "mae"))
    extra = max(busy - idle, 0) * 1e9 / y.nbytes
    show("Its extra memory", f"{extra:.1%} of the input", "under 25%", extra < 0.25)

    series = rng.standard_normal((1_000_000, 20))
    long, short = in_turns(
        lambda: best_time(lambda: moments.kernel_theta(series), 1),
        lambda: best_time(lambda: moments.kernel_theta(series[:10_000])),
    )
    growth = long / short
    measured = f"{growth:times}; {long.median * 1e3:.0f} ms against {short.median * 1e3:.1f} ms"
    show("`kernel_theta`, 10^6 days against 10^4", measured, "200 times", growth.median <= 200)


if __name__ == "__main__":
    data = np.random.default_rng(0).standard_normal(SHAPE)
    # The idle process starts numba too, on the fewest rows that need it.
    moments.mae(data if sys.argv[1] == "mae" else data[:20])
