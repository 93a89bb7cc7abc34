"""Run all studies, and write their tables and figures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import cycle, product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from sector_xi.arrays import Floats
from sector_xi.experiments import studies
from sector_xi.experiments.calibration import Calibration
from sector_xi.experiments.studies import LAWS, Rows
from sector_xi.moments import block_division_factor
from sector_xi.progress import track

_ERROR_LABEL = "log mean squared relative error"
_STYLES = list(
    zip(("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000"), "os^Dv*", strict=True)
)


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
    tasks = _tasks(calibration, sizes, seed)
    results = Parallel(n_jobs=1 if sizes is QUICK else -1, return_as="generator")(
        delayed(study)(sizes.repetitions, [seed, number]) for number, (_, study) in enumerate(tasks)
    )
    rows: dict[str, Rows] = {}
    for result, (name, _) in zip(track(results, "Simulating", len(tasks)), tasks, strict=True):
        rows.setdefault(name, []).extend(result)
    rows["variance"] = studies.variance_curves(sizes.fixed_n, list(range(20, 201, 20)))
    rows["block_division"] = [{"k": k, "factor": block_division_factor(k)} for k in range(1, 21)]
    tables = {name: pd.DataFrame(table) for name, table in rows.items()}
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.4g")
    _draw(tables, sizes, folder)
    p = sizes.recovery_p[-1]
    examples = {
        f"{structure}, {law}, p = {p}": studies.recovery_example(
            law, _covariance(structure, p, calibration, seed), [seed]
        ).rename_axis("t")
        for structure, law in product(("banded", "calibrated"), LAWS)
    }
    _save_panels(folder / "recovery.png", examples, "xi")
    (folder / "README.md").write_text(_describe(calibration, sizes, seed), "utf-8")


def _covariance(structure: str, p: int, calibration: Calibration, seed: int) -> Floats:
    return studies.banded(p, 0.3) if structure == "banded" else calibration.covariance(p, seed)


def _tasks(
    calibration: Calibration, sizes: Sizes, seed: int
) -> list[tuple[str, Callable[[int, list[int]], Rows]]]:
    tasks: list[tuple[str, Callable[[int, list[int]], Rows]]] = []
    shapes = [(n, sizes.fixed_p) for n in sizes.rows] + [
        (sizes.fixed_n, p) for p in sizes.dimensions
    ]
    for law, (n, p) in product(LAWS, shapes):
        sigma = calibration.covariance(p, seed)
        tasks.append(("accuracy", partial(studies.accuracy_study, law, n, sigma)))
        tasks.append(("coverage", partial(studies.coverage_study, law, n, sigma)))
    for structure, law, p in product(("banded", "calibrated"), LAWS, sizes.recovery_p):
        sigma = _covariance(structure, p, calibration, seed)
        tasks.append(("recovery", partial(studies.recovery_study, structure, law, sigma)))
    for structure, a in product(("banded", "random graph"), sizes.plug_in_a):
        tasks.append(("plug_in", partial(studies.plug_in_study, structure, a, 20, sizes.plug_in_p)))
    return tasks


def _draw(tables: dict[str, pd.DataFrame], sizes: Sizes, folder: Path) -> None:
    def errors(table: pd.DataFrame, along: str) -> pd.DataFrame:
        return table.pivot(index=along, columns="estimator", values="log_mse")

    panels = {
        str(name): errors(table, "a") for name, table in tables["plug_in"].groupby("structure")
    }
    _save_panels(folder / "plug_in.png", panels, _ERROR_LABEL)

    sweeps = (
        ("n", f"p == {sizes.fixed_p}"),
        ("p", f"n == {sizes.fixed_n} and p != {sizes.fixed_p}"),
    )
    for number, estimators in (
        (1, ["mae known", "mae estimated", "ideal", "plug-in poet"]),
        (3, ["mae known", "mae estimated", "bae known", "bae estimated"]),
    ):
        panels = {
            f"{number}.{part}: {law}": errors(
                tables["accuracy"].query(f"law == '{law}' and {rest}"), along
            )[estimators]
            for part, (law, (along, rest)) in enumerate(product(LAWS, sweeps), start=1)
        }
        _save_panels(folder / f"experiment_{number}.png", panels, _ERROR_LABEL)

    variance = tables["variance"].pivot(index="p", columns="rho")
    curves = pd.DataFrame({"ideal": variance["ideal"][0.0], "bae, pairs": variance["bae"][0.0]})
    curves = curves.join(variance["mae"].add_prefix("mae, rho "))
    logs = pd.DataFrame(np.log(curves))
    _save_panels(folder / "variance.png", {"Gaussian data": logs}, "log relative variance")
    factor = {"Block-division factor, m = 2": tables["block_division"].set_index("k")}
    _save_panels(folder / "block_division.png", factor, "h(k)")


def _save_panels(path: Path, panels: Mapping[str, pd.DataFrame], y_label: str) -> None:
    """Two panels to a row; each frame is drawn as a line for each column."""
    columns, rows = min(2, len(panels)), (len(panels) + 1) // 2
    figure = Figure(figsize=(5.2 * columns, 3.4 * rows), layout="constrained")
    for number, (title, frame) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(rows, columns, number)
        for (name, line), (colour, marker) in zip(frame.items(), cycle(_STYLES)):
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
