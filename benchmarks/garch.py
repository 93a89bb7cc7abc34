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
import pandas as pd
from arch import arch_model
from threadpoolctl import threadpool_limits

from benchmarks import baseline, common, pipeline
from benchmarks.common import Figure, show
from benchmarks.garch_series import KINDS, difficult_panel
from sector_xi import realized_xi
from sector_xi.config.method import Volatility
from sector_xi.factors import remove_factors
from sector_xi.ingest import read_factors, read_returns, read_sectors
from sector_xi.volatility import fit_arch

MODELS = ["garch", "gjr"]
_STOCKS = 160
_PERIODS = [("2001", "2004"), ("2008", "2011"), ("2013", "2016"), ("2018", "2018")]
_ROUNDS = 3


def speed() -> None:
    """CPU time of a whole call on one core, over several panels: the ratio depends on the data.

    Run it on an idle machine. A busy one slows `arch` more than the batch engine.
    """
    panels = _panels()
    for model in MODELS:
        times = pd.DataFrame([_milliseconds_a_fit(z, model) for z in panels])
        over_arch = times["arch"] / times["batch"]
        over_peer = times[["multigarch", "scivol"]].min(axis=1) / times["batch"]
        medians = ", ".join(f"{name} {value:.3g} ms" for name, value in times.median().items())
        show(
            f"{Volatility(model=model).label}, a fit on one core, {len(panels)} panels",
            f"{Figure(over_arch):times arch}, {Figure(over_peer):times the faster peer}; {medians}",
            "50 times, 5 times, on every panel",
            over_arch.min() >= 50 and over_peer.min() >= 5,
        )


def first_call() -> None:
    """What `speed` leaves out, since a process pays it once: loading the compiled search.

    It must be the first benchmark in its process.
    """
    z = difficult_panel("heavy-tailed", _STOCKS, seed=0)
    first, second = (
        _cpu_time(partial(fit_arch, z, model="garch", engine="batch", jobs=1)) for _ in range(2)
    )
    print(f"| A process's first GARCH call | {first - second:.2f} s more | | |")


def _panels() -> list[pd.DataFrame]:
    """Seeded draws of stocks, gaps and all, as returns and as residuals."""
    returns = read_returns(common.PRICES)
    factors = read_factors(common.FACTORS)
    panels = []
    for seed, (first, last) in enumerate(_PERIODS):
        period = returns.loc[first:last].dropna(axis=1, thresh=200)
        chosen = period.sample(_STOCKS, axis=1, random_state=seed)
        panels += [chosen, remove_factors(chosen, factors).residuals]
    return panels


def _milliseconds_a_fit(z: pd.DataFrame, model: str) -> dict[str, float]:
    # The others get each series at unit scale, where their optimisers work best.
    columns = [(z[name].dropna() / z[name].std()).to_numpy(copy=True) for name in z]
    works = {"batch": partial(fit_arch, z, model=model, engine="batch", jobs=1)}
    works |= {name: partial(_fit_each, fit, columns) for name, fit in _others(model).items()}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        works["batch"]()
        for fit in _others(model).values():
            fit(columns[0])
        rounds = [[_cpu_time(work) for work in works.values()] for _ in range(_ROUNDS)]
    return dict(zip(works, 1e3 * np.min(rounds, axis=0) / len(columns), strict=True))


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


BENCHMARKS = {work.__name__: work for work in (first_call, speed, backfill, likelihoods, agreement)}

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
