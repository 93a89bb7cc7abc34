"""The rates in docs/moments.md: `python -m benchmarks.tails`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sector_xi import moments, simulate
from sector_xi.arrays import Floats
from sector_xi.index import aggregate
from sector_xi.tails import sector_change_points

ROWS, COLUMNS = 1000, 60


def samples(fault: str, correlation: float, df: float, count: int) -> Iterator[Floats]:
    covariance = correlation + (1 - correlation) * np.eye(COLUMNS)
    for seed in range(count):
        rng = np.random.default_rng(seed)
        y = simulate.student_t(ROWS, covariance, df, seed=rng).y
        if fault == "jumps":
            y = y * np.where(rng.random(y.shape) < 1 / 63, 5, 1)
        elif fault == "wrong value":
            y[500, 0] = 40
        elif fault == "gaps":
            y[rng.random(y.shape) < 0.1] = y[:400, :20] = np.nan
        yield y


def shared_tails(fault: str, correlation: float, df: float, count: int) -> dict[str, float]:
    return _rates(samples(fault, correlation, df, count))


def late_starters(
    early: float, late: float, df: float, count: int, jumps: bool = False
) -> dict[str, float]:
    """Half of the columns start at random rows. Each half has its own correlation within it."""
    half = COLUMNS // 2
    covariance = np.kron(np.diag([early, late]), np.ones((half, half)))
    np.fill_diagonal(covariance, 1)

    def sample(seed: int) -> Floats:
        rng = np.random.default_rng(seed)
        if np.isinf(df):
            y = simulate.gaussian(ROWS, covariance, seed=rng).y
        else:
            y = simulate.student_t(ROWS, covariance, df, seed=rng).y
        if jumps:
            y *= np.where(rng.random(y.shape) < 1 / 63, 5, 1)
        y[:, half:][np.arange(ROWS)[:, None] < rng.integers(400, 900, half)] = np.nan
        return y

    return _rates(map(sample, range(count)))


def _rates(tables: Iterator[Floats]) -> dict[str, float]:
    """Mean leptokurtoses, and the share of samples that the test rejects at 5%."""
    tests = [moments.ellipticity_test(y) for y in tables]
    return {
        "mae": float(np.mean([test.mae.leptokurtosis for test in tests])),
        "shared": float(np.mean([test.shared.leptokurtosis for test in tests])),
        "rejected": float(np.mean([test.pvalue < 0.05 for test in tests])),
    }


def common_garch(rng: np.random.Generator, stocks: int = 30) -> Floats:
    """Gaussian stocks that share one stationary GARCH(0.08, 0.90) variance."""
    variance, scales = 1.0, np.empty(ROWS)
    for day, shock in enumerate(rng.standard_normal(ROWS)):
        scales[day] = np.sqrt(variance)
        variance = 0.02 + (0.08 * shock**2 + 0.90) * variance
    return scales[:, None] * rng.standard_normal((ROWS, stocks))


def finds_a_change_in_the_tails(y: Floats) -> bool:
    """As the report does, with surprises that keep all of the common volatility."""
    z = pd.DataFrame(y, pd.bdate_range("2010-01-04", periods=len(y)))
    index = aggregate(z, z * 0 + 1, {"Energy": list(z.columns)})
    return not sector_change_points(index[index["sector"] == "Energy"], "daily").empty


def change_rates(count: int) -> dict[str, float]:
    found = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        y = common_garch(rng)
        jumpy = y * np.where(
            (rng.random(y.shape) < 1 / 21) & (np.arange(ROWS) >= 500)[:, None], 4, 1
        )
        regimes = not moments.change_points(moments.daily_theta(y)).empty
        found.append((regimes, finds_a_change_in_the_tails(y), finds_a_change_in_the_tails(jumpy)))
    names = ("volatility regimes", "false changes in the tails", "true changes in the tails")
    return dict(zip(names, np.mean(found, axis=0).tolist(), strict=True))


if __name__ == "__main__":
    for case in (
        *((fault, 0.3, 12) for fault in ("none", "gaps", "jumps", "wrong value")),
        *(("none", correlation, df) for correlation in (0, 0.7, 0.9) for df in (5, 12, 200)),
        *(("jumps", correlation, 12) for correlation in (0, 0.7)),
    ):
        print(case, {name: round(value, 3) for name, value in shared_tails(*case, 300).items()})
    for early, late in ((0.7, 0.0), (0.0, 0.7), (0.3, 0.3), (0.9, 0.5)):
        for df in (5, 12, np.inf):
            rates = late_starters(early, late, df, 300)
            print(("late", early, late, df), {name: round(rates[name], 3) for name in rates})
    print(change_rates(200))
