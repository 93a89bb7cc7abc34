"""GARCH and GJR beside other packages, and the two engines beside each other.

`python -m benchmarks.garch [NAME ...]`, with any of the names in `BENCHMARKS`. `speed` needs the
`bench` extra, and all but `likelihoods` need the real data.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from arch import arch_model
from threadpoolctl import threadpool_limits

from benchmarks import baseline, common, pipeline
from benchmarks.common import best_in_turns, show
from benchmarks.garch_series import KINDS, difficult_panel
from sector_xi import realized_xi
from sector_xi.config.volatility import Volatility
from sector_xi.ingest import read_factors, read_returns, read_sectors
from sector_xi.volatility import fit_arch

MODELS = ["garch", "gjr"]


def speed() -> None:
    """CPU time of a fit on one core: every third stock of the reference panel, 1,000 days."""
    z = pipeline.reference_residuals().iloc[-1000:, ::3]
    # The others get each series at unit scale, where their optimisers work best.
    columns = [np.ascontiguousarray(column) for column in (z / z.std()).to_numpy().T]
    for model in MODELS:
        works = {"batch": partial(fit_arch, z, model=model, engine="batch", jobs=1)}
        works |= {name: partial(_fit_each, fit, columns) for name, fit in _others(model).items()}
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            seconds = best_in_turns(*(partial(_cpu_time, work) for work in works.values()))
        each = {
            name: 1e3 * total / len(columns) for name, total in zip(works, seconds, strict=True)
        }
        over_arch = each["arch"] / each["batch"]
        over_peer = min(each["multigarch"], each["scivol"]) / each["batch"]
        measured = ", ".join(f"{name} {value:.3g} ms" for name, value in each.items())
        show(
            f"{Volatility(model=model).label}, a fit on one core",
            f"{measured}: {over_arch:.0f} times arch, {over_peer:.1f} times the faster peer",
            "50 times, 5 times",
            over_arch >= 50 and over_peer >= 5,
        )


def _others(model: str) -> dict[str, Callable[[np.ndarray], object]]:
    import multigarch
    import scivol

    process = scivol.GJRGARCH if model == "gjr" else scivol.GARCH
    options = {"mean": "Zero", "rescale": False, **baseline.PROCESSES[model]}
    return {
        "arch": lambda z: arch_model(z, **options).fit(disp="off"),
        "multigarch": lambda z: multigarch.GARCH(o=int(model == "gjr")).fit(z),
        "scivol": lambda z: (process(1, 1) + scivol.Normal()).fit(z),
    }


def _fit_each(fit: Callable[[np.ndarray], object], columns: list[np.ndarray]) -> None:
    for column in columns:
        fit(column)


def _cpu_time(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def backfill() -> None:
    with tempfile.TemporaryDirectory(prefix="sector-xi-bench-") as scratch:
        for model in MODELS:
            pipeline.backfill_with(model, Path(scratch) / model, target=40)


def likelihoods(stocks: int = 300) -> None:
    """The `arch` engine's fit differs from `batch`'s just where `arch` alone does better."""
    for model in MODELS:
        gaps = []
        for kind in KINDS:
            z = difficult_panel(kind, stocks, seed=1)
            record, batch = (fit_arch(z, model=model, engine=name) for name in ("arch", "batch"))
            gaps.extend(record.loglik - batch.loglik)
        below = int(np.sum(~(np.array(gaps) <= 1e-4)))
        work = f"{Volatility(model=model).label}, {len(gaps):,} difficult series"
        show(work, f"{below} with a log-likelihood 0.0001 below arch's", "none", below == 0)


def agreement(models: tuple[str, ...] = ("arch", *MODELS)) -> None:
    """Every level of 2019 and 2020, point in time, by each engine."""
    data = read_returns(common.PRICES), read_sectors(common.SECTORS), read_factors(common.FACTORS)
    for model in models:
        record, batch = (
            realized_xi(*data, mode="point-in-time", start="2019-01-01", model=model, engine=name)
            for name in ("arch", "batch")
        )
        assert record.index["level"].isna().equals(batch.index["level"].isna())
        largest = (record.index["level"] / batch.index["level"] - 1).abs().max()
        gaps = (record.models["loglik"] - batch.models["loglik"]).dropna()
        below = (gaps > 1e-4).sum()
        show(
            f"The two engines with {Volatility(model=model).label}, {len(gaps):,} fits",
            f"levels within {largest:.1e}; {below} with a log-likelihood 0.0001 below arch's",
            "0.001; none",
            largest <= 1e-3 and below == 0,
        )


BENCHMARKS = {work.__name__: work for work in (speed, backfill, likelihoods, agreement)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(
            f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}."
        )
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    for name in sys.argv[1:] or BENCHMARKS:
        if name == "likelihoods" or common.PRICES.exists():
            BENCHMARKS[name]()
        else:
            print(f"Skipped {name}: {common.DATA} is absent.", file=sys.stderr)
