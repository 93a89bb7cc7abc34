"""Run all studies, and write their tables and figures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from sector_xi.experiments import studies
from sector_xi.experiments.studies import Calibration
from sector_xi.moments import block_division_factor
from sector_xi.progress import track

_LAWS = ("gaussian", "t4.5")
_ERROR_LABEL = "log mean squared relative error"
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000")
_EXPERIMENTS = {
    1: ["mae known", "mae estimated", "ideal", "plug-in poet"],
    3: ["mae known", "mae estimated", "bae known", "bae estimated"],
}


@dataclass(frozen=True)
class Sizes:
    repetitions: int
    rows: tuple[int, ...]
    """The values of n at `fixed_p`."""
    dimensions: tuple[int, ...]
    """The values of p at `fixed_n`."""
    fixed_n: int
    fixed_p: int
    plug_in_p: int
    plug_in_a: tuple[float, ...]
    recovery_p: tuple[int, ...]


PAPER = Sizes(
    repetitions=200,
    rows=(50, 100, 150, 200, 250, 300),
    dimensions=(250, 400, 550, 700, 850, 1000),
    fixed_n=100,
    fixed_p=500,
    plug_in_p=100,
    plug_in_a=tuple(step / 20 for step in range(10, 19)),
    recovery_p=(50, 100, 200, 500),
)
QUICK = Sizes(5, (30, 60), (40, 80), 50, 60, 25, (0.5, 0.9), (20, 50))


def run_experiments(calibration: Calibration, sizes: Sizes, folder: Path, seed: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    settings = list(_settings(calibration, sizes, seed))
    results = Parallel(n_jobs=1 if sizes is QUICK else -1, return_as="generator")(
        delayed(study)(*arguments, sizes.repetitions, np.random.default_rng([seed, number]))
        for number, (study, arguments) in enumerate(settings)
    )
    tables: dict[str, pd.DataFrame] = {}
    for rows, (study, _) in zip(track(results, "Simulating", len(settings)), settings, strict=True):
        tables[study.__name__] = pd.concat([tables.get(study.__name__), rows])
    grid = product((0.0, 0.1, 0.5, 0.8), [sizes.fixed_n], range(20, 201, 20))
    tables["variance"] = pd.DataFrame(studies.exact_variances(*point) for point in grid)
    factors = [{"k": k, "factor": block_division_factor(k)} for k in range(1, 21)]
    tables["block_division"] = pd.DataFrame(factors)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.4g")
    _draw(tables, sizes, folder)

    p, examples = sizes.recovery_p[-1], {}
    covariances = {"banded": studies.banded(p, 0.3), "calibrated": calibration.covariance(p, seed)}
    for (structure, sigma), law in product(covariances.items(), _LAWS):
        paths = studies.recovered_paths(law, sigma, 1, np.random.default_rng([seed]))
        examples[f"{structure}, {law}, p = {p}"] = next(paths)
    _save_panels(folder / "recovery.png", examples, "xi")
    (folder / "README.md").write_text(_describe(calibration, sizes, seed), "utf-8")


def _settings(
    calibration: Calibration, sizes: Sizes, seed: int
) -> Iterator[tuple[Callable[..., pd.DataFrame], tuple[Any, ...]]]:
    """Each study with its first arguments. Their order gives each its seed."""
    shapes = [*product(sizes.rows, [sizes.fixed_p]), *product([sizes.fixed_n], sizes.dimensions)]
    for law, (n, p) in product(_LAWS, shapes):
        sigma = calibration.covariance(p, seed)
        yield studies.accuracy, (law, n, sigma)
        yield studies.coverage, (law, n, sigma)
    for structure, law, p in product(("banded", "calibrated"), _LAWS, sizes.recovery_p):
        sigma = studies.banded(p, 0.3) if structure == "banded" else calibration.covariance(p, seed)
        yield studies.recovery, (structure, law, sigma)
    for structure, a in product(("banded", "random graph"), sizes.plug_in_a):
        yield studies.plug_in, (structure, a, sizes.plug_in_p)


def _draw(tables: dict[str, pd.DataFrame], sizes: Sizes, folder: Path) -> None:
    def errors(table: pd.DataFrame, along: str) -> pd.DataFrame:
        return table.pivot(index=along, columns="estimator", values="log_mse")

    panels = {str(name): errors(rows, "a") for name, rows in tables["plug_in"].groupby("structure")}
    _save_panels(folder / "plug_in.png", panels, _ERROR_LABEL)

    sweeps = {"n": f"p == {sizes.fixed_p}", "p": f"n == {sizes.fixed_n} and p != {sizes.fixed_p}"}
    for number, estimators in _EXPERIMENTS.items():
        panels = {}
        for part, (law, along) in enumerate(product(_LAWS, sweeps), start=1):
            rows = tables["accuracy"].query(f"law == '{law}' and {sweeps[along]}")
            panels[f"{number}.{part}: {law}"] = errors(rows, along)[estimators]
        _save_panels(folder / f"experiment_{number}.png", panels, _ERROR_LABEL)

    variance = tables["variance"].pivot(index="p", columns="rho").apply(np.log)
    curves = pd.DataFrame({"ideal": variance["ideal"][0.0], "bae, pairs": variance["bae"][0.0]})
    curves = curves.join(variance["mae"].add_prefix("mae, rho "))
    _save_panels(folder / "variance.png", {"Gaussian data": curves}, "log relative variance")
    factor = {"Block-division factor, m = 2": tables["block_division"].set_index("k")}
    _save_panels(folder / "block_division.png", factor, "h(k)")


def _save_panels(path: Path, panels: dict[str, pd.DataFrame], y_label: str) -> None:
    """Two panels to a row; each frame is drawn as a line for each column."""
    columns, rows = min(2, len(panels)), (len(panels) + 1) // 2
    figure = Figure(figsize=(5.2 * columns, 3.4 * rows), layout="constrained")
    for number, (title, frame) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(rows, columns, number)
        for (name, line), colour, marker in zip(frame.items(), cycle(_COLOURS), cycle("os^Dv*")):
            mark = marker if len(frame) <= 25 else None
            axes.plot(frame.index, line, color=colour, marker=mark, ms=4, lw=1.1, label=str(name))
        axes.set(title=title, xlabel=frame.index.name, ylabel=y_label)
        axes.grid(color="#e8edf1")
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=80, metadata={"Software": None})


def _describe(calibration: Calibration, sizes: Sizes, seed: int) -> str:
    padding = ""
    if max(*sizes.dimensions, sizes.fixed_p) > calibration.stocks:
        padding = (
            f"\nWhere p exceeds {calibration.stocks}, the further stocks' loadings and residual "
            "variances are drawn from the calibrated ones."
        )
    return f"""# Simulation results

Written by `sector-xi experiments`: {sizes.repetitions} repetitions, seed {seed}.
The covariance is calibrated on {calibration.description}.{padding}

| Table | Figure | Study |
|---|---|---|
| `plug_in.csv` | `plug_in.png` | POET, CLIME and the MAE at n = 20, p = {sizes.plug_in_p} |
| `accuracy.csv` | `experiment_1.png`, `experiment_3.png` | Experiments 1 (MAE) and 3 (BAE) |
| `coverage.csv` | | Experiment 2: coverage of 95% intervals |
| `variance.csv` | `variance.png` | Exact variances |
| `block_division.csv` | `block_division.png` | The block-division factor |
| `recovery.csv` | `recovery.png` | Recovering xi_t from 100 days |

Errors are relative: estimate / theta_2 - 1. "known" uses the true mean and covariance; "estimated"
uses the sample's for Gaussian data and cross-validated Huber estimates for t data.
"""
