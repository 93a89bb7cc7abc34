"""One function for each study; each call is one setting, and returns rows of its table."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sector_xi import moments, simulate
from sector_xi.arrays import Floats
from sector_xi.factors import remove_factors
from sector_xi.moments.scaling import ScaleMethod
from sector_xi.volatility import fit_arch

Rows = list[dict[str, Any]]
LAWS = ("gaussian", "t4.5")
_RECOVERY_DAYS = 100
_BATCH = 20


def banded(p: int, decay: float) -> Floats:
    return np.asarray(decay ** np.abs(np.subtract.outer(np.arange(p), np.arange(p))))


def random_graph(p: int, density: float, rng: np.random.Generator) -> Floats:
    """The correlation matrix of a precision matrix with random entries of 0.3."""
    edges = 0.3 * np.triu(rng.random((p, p)) < density, 1)
    edges = edges + edges.T
    covariance = np.linalg.inv(edges + (0.2 - np.linalg.eigvalsh(edges)[0]) * np.eye(p))
    scale = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(scale, scale))


def plug_in_study(
    structure: str, a: float, n: int, p: int, repetitions: int, seed: list[int]
) -> Rows:
    """The introduction's figure: POET and CLIME plug-ins against the MAE, on Gaussian data."""
    rng = np.random.default_rng(seed)
    covariance = banded(p, a) if structure == "banded" else random_graph(p, a, rng)
    estimates = [
        {
            "mae": moments.mae(y).value,
            "plug-in poet": moments.plug_in(y, 2, "poet").value,
            "plug-in clime": moments.plug_in(y, 2, "clime").value,
        }
        for y, _ in _samples("gaussian", n, covariance, repetitions, rng)
    ]
    return _errors(estimates, moments.gaussian_theta(2, p), structure=structure, a=a)


def accuracy_study(law: str, n: int, covariance: Floats, repetitions: int, seed: list[int]) -> Rows:
    """Experiments 1 and 3. Heavy tails get cross-validated Huber estimates, as in the paper."""
    p, rng = len(covariance), np.random.default_rng(seed)
    method: ScaleMethod = "sample" if law == "gaussian" else "huber-cv"
    estimates = []
    for y, xi in _samples(law, n, covariance, repetitions, rng):
        pairs = moments.random_blocks(p, seed=int(rng.integers(2**32)))
        estimates.append(
            {
                # The Mahalanobis distance at the true parameters is xi² itself.
                "ideal": float(np.mean((xi**2 / p) ** 2)),
                "mae known": moments.mae(y, location=0, variance=np.diag(covariance)).value,
                "mae estimated": moments.mae(y, method=method).value,
                "plug-in poet": moments.plug_in(y, 2, "poet").value,
                "bae known": moments.bae(y, 2, pairs, location=0, covariance=covariance).value,
                "bae estimated": moments.bae(y, 2, pairs, method=method).value,
            }
        )
    return _errors(estimates, _theta(law, p), law=law, n=n, p=p)


def coverage_study(law: str, n: int, covariance: Floats, repetitions: int, seed: list[int]) -> Rows:
    """Experiment 2: how often each 95% interval holds the true `theta_2`."""
    p, rng = len(covariance), np.random.default_rng(seed)
    intervals: dict[str, list[Any]] = {}
    methods: tuple[ScaleMethod, ...] = ("sample", "huber-cv", "huber")
    for y, _ in _samples(law, n, covariance, repetitions, rng):
        column = int(rng.integers(p))
        found = {"known": moments.marginal(y, column, location=0, variance=np.diag(covariance))}
        found |= {method: moments.marginal(y, column, method=method) for method in methods}
        with warnings.catch_warnings(action="ignore", category=moments.FewRowsWarning):
            found["jackknife"] = moments.jackknife_mae(y)
        for name, estimate in found.items():
            intervals.setdefault(name, []).append(estimate.interval)
    truth, rows = _theta(law, p), []
    for name, bounds in intervals.items():
        low, high = np.transpose(bounds)
        covered = np.mean((low <= truth) & (truth <= high))
        setting = {"law": law, "n": n, "p": p, "interval": name}
        rows.append(setting | {"coverage": covered, "median_width": np.median(high - low)})
    return rows


def recovery_study(
    structure: str, law: str, covariance: Floats, repetitions: int, seed: list[int]
) -> Rows:
    """The appendix: the estimated `xi_t` against the true one, with and without factors."""
    p, rng = len(covariance), np.random.default_rng(seed)
    scores: dict[int, list[tuple[Any, Any]]] = {0: [], 3: []}
    for y, xi in _samples(law, _RECOVERY_DAYS, covariance, repetitions, rng):
        for components, found in scores.items():
            estimate = estimate_xi(y, components)
            found.append((np.corrcoef(estimate, xi)[0, 1], np.mean(np.abs(estimate / xi - 1))))
    setting = {"structure": structure, "law": law, "p": p}
    return [
        setting
        | {"components_removed": components}
        | dict(zip(("correlation", "relative_error"), np.mean(found, axis=0), strict=True))
        for components, found in scores.items()
    ]


def recovery_example(law: str, covariance: Floats, seed: list[int]) -> pd.DataFrame:
    [(y, xi)] = _samples(law, _RECOVERY_DAYS, covariance, 1, np.random.default_rng(seed))
    return pd.DataFrame(
        {"true": xi, "no factors": estimate_xi(y, 0), "3 components": estimate_xi(y, 3)}
    )


def estimate_xi(y: Floats, components: int) -> Floats:
    z = pd.DataFrame(y, pd.bdate_range("2000-01-03", periods=len(y)))
    if components:
        z = remove_factors(z, "pca", components=components).residuals
    return np.asarray(np.sqrt((z**2 / fit_arch(z, 2, "batch", jobs=1).variance).sum(axis=1)))


def variance_curves(n: int, dimensions: list[int]) -> Rows:
    """Exact variances on Gaussian data whose covariance has 2 x 2 blocks with correlation rho."""
    rows = []
    for rho in (0.0, 0.1, 0.5, 0.8):
        for p in dimensions:
            sigma = np.kron(np.eye(p // 2), [[1, rho], [rho, 1]])
            pairs = np.arange(p).reshape(-1, 2).tolist()
            variances = {
                "ideal": moments.relative_variance("ideal", n, p),
                "mae": moments.relative_variance("mae", n, p, covariance=sigma),
                "bae": moments.relative_variance("bae", n, p, covariance=sigma, blocks=pairs),
            }
            rows.append({"rho": rho, "n": n, "p": p, **variances})
    return rows


def _samples(
    law: str, n: int, covariance: Floats, repetitions: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Several at a time, so that the covariance is not factorised for each."""
    for done in range(0, repetitions, _BATCH):
        count = min(_BATCH, repetitions - done)
        if law == "gaussian":
            sample = simulate.gaussian(n * count, covariance, seed=rng)
        else:
            sample = simulate.student_t(n * count, covariance, 4.5, seed=rng)
        yield from zip(np.split(sample.y, count), np.split(sample.xi, count), strict=True)


def _theta(law: str, p: int) -> float:
    return moments.gaussian_theta(2, p) if law == "gaussian" else moments.student_theta(2, p, 4.5)


def _errors(estimates: list[dict[str, float]], truth: float, **setting: Any) -> Rows:
    errors = pd.DataFrame(estimates) / truth - 1
    return [
        setting
        | {
            "estimator": name,
            "bias": error.mean(),
            "log_mse": np.log((error**2).mean()),
            "mean_log_squared_error": np.log(error**2).mean(),
        }
        for name, error in errors.items()
    ]
