"""The studies, and the covariances that they draw from. A call of a study is one setting."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from sector_xi import moments, simulate
from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.factors import remove_factors
from sector_xi.frequency import span
from sector_xi.market.data import FactorInput
from sector_xi.moments.mahalanobis import thresholded_covariance
from sector_xi.moments.scaling import ScaleMethod
from sector_xi.volatility import fit_arch

_LEAST_DAYS, _LEAST_STOCKS = 100, 10
_RECOVERY_DAYS = 100
_BATCH = 20


@dataclass(frozen=True)
class Calibration:
    """A realistic covariance: observed factors plus a thresholded residual covariance."""

    loadings: Floats
    factor_covariance: Floats
    residual_covariance: Floats
    description: str

    @property
    def stocks(self) -> int:
        return len(self.loadings)

    def covariance(self, p: int, seed: int) -> Floats:
        """Of `p` stocks drawn at random. Any beyond those at hand borrow a calibrated stock's
        loadings and another's residual variance, and their residuals are uncorrelated."""
        rng = np.random.default_rng(seed)
        real = rng.permutation(self.stocks)[:p]
        loaded_like, noisy_like = rng.integers(self.stocks, size=(2, p - len(real)))
        loadings = self.loadings[np.r_[real, loaded_like]]
        residual = np.diag(np.diag(self.residual_covariance)[np.r_[real, noisy_like]])
        residual[: len(real), : len(real)] = self.residual_covariance[np.ix_(real, real)]
        return np.asarray(loadings @ self.factor_covariance @ loadings.T + residual)


def calibrate(returns: pd.DataFrame, factors: FactorInput, origin: str) -> Calibration:
    """From the stocks that have every return and move on most days."""
    returns = returns.dropna(how="all").dropna(axis=1)
    returns = returns.loc[:, (returns == 0).mean() <= 0.5]
    days, stocks = returns.shape
    if days < _LEAST_DAYS or stocks < _LEAST_STOCKS:
        raise InputError(
            f"Calibration needs {_LEAST_STOCKS} stocks with every return on {_LEAST_DAYS} days; "
            f"{origin} has {stocks} on {days}. Choose the period with --start and --end."
        )
    fit = remove_factors(returns, factors, components=3)
    residuals = (fit.residuals - fit.residuals.mean()).to_numpy()
    return Calibration(
        fit.loadings.to_numpy(),
        fit.factors.cov().to_numpy(),
        thresholded_covariance(residuals),
        f"{stocks} stocks of {origin}, {span(returns.index)}, "
        f"with the factors {', '.join(fit.factors.columns)}",
    )


def banded(p: int, decay: float) -> Floats:
    return np.asarray(decay ** np.abs(np.subtract.outer(np.arange(p), np.arange(p))))


def _random_graph(p: int, density: float, rng: Generator) -> Floats:
    """The correlation matrix of a precision matrix with random entries of 0.3."""
    edges = 0.3 * np.triu(rng.random((p, p)) < density, 1)
    edges = edges + edges.T
    covariance = np.linalg.inv(edges + (0.2 - np.linalg.eigvalsh(edges)[0]) * np.eye(p))
    scale = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(scale, scale))


def plug_in(structure: str, a: float, p: int, repetitions: int, rng: Generator) -> pd.DataFrame:
    """The introduction's figure: POET and CLIME plug-ins against the MAE, on Gaussian data."""
    sigma = banded(p, a) if structure == "banded" else _random_graph(p, a, rng)
    estimates = [
        {
            "mae": moments.mae(y).value,
            "plug-in poet": moments.plug_in(y, 2, "poet").value,
            "plug-in clime": moments.plug_in(y, 2, "clime").value,
        }
        for y, _ in _samples("gaussian", 20, sigma, repetitions, rng)
    ]
    return _errors(estimates, moments.gaussian_theta(2, p), structure=structure, a=a)


def accuracy(law: str, n: int, sigma: Floats, repetitions: int, rng: Generator) -> pd.DataFrame:
    """Experiments 1 and 3. Heavy tails get cross-validated Huber estimates, as in the paper."""
    method: ScaleMethod = "sample" if law == "gaussian" else "huber-cv"
    p, estimates = len(sigma), []
    for y, xi in _samples(law, n, sigma, repetitions, rng):
        pairs = moments.random_blocks(p, seed=int(rng.integers(2**32)))
        estimates.append(
            {
                # The Mahalanobis distance at the true parameters is xi² itself.
                "ideal": float(np.mean((xi**2 / p) ** 2)),
                "mae known": moments.mae(y, location=0, variance=np.diag(sigma)).value,
                "mae estimated": moments.mae(y, method=method).value,
                "plug-in poet": moments.plug_in(y, 2, "poet").value,
                "bae known": moments.bae(y, 2, pairs, location=0, covariance=sigma).value,
                "bae estimated": moments.bae(y, 2, pairs, method=method).value,
            }
        )
    return _errors(estimates, _theta(law, p), law=law, n=n, p=p)


def coverage(law: str, n: int, sigma: Floats, repetitions: int, rng: Generator) -> pd.DataFrame:
    """Experiment 2: how often each 95% interval holds the true `theta_2`."""
    methods: tuple[ScaleMethod, ...] = ("sample", "huber-cv", "huber")
    p, intervals = len(sigma), []
    for y, _ in _samples(law, n, sigma, repetitions, rng):
        column = int(rng.integers(p))
        found = {"known": moments.marginal(y, column, location=0, variance=np.diag(sigma))}
        found |= {method: moments.marginal(y, column, method=method) for method in methods}
        with warnings.catch_warnings(action="ignore", category=moments.FewRowsWarning):
            found["jackknife"] = moments.jackknife_mae(y)
        intervals.append([estimate.interval for estimate in found.values()])
    low, high = np.array(intervals).T
    covered = (low <= _theta(law, p)) & (_theta(law, p) <= high)
    table = pd.DataFrame({"law": law, "n": n, "p": p, "interval": list(found)})
    return table.assign(coverage=covered.mean(axis=1), median_width=np.median(high - low, axis=1))


def recovery(
    structure: str, law: str, sigma: Floats, repetitions: int, rng: Generator
) -> pd.DataFrame:
    """The appendix: the estimated `xi_t` against the true one, with and without factors."""
    correlations, errors = [], []
    for paths in recovered_paths(law, sigma, repetitions, rng):
        true = paths.pop("true")
        correlations.append(paths.corrwith(true))
        errors.append((paths.div(true, axis=0) - 1).abs().mean())
    setting = {"structure": structure, "law": law, "p": len(sigma), "components_removed": [0, 3]}
    scores = {"correlation": np.mean(correlations, 0), "relative_error": np.mean(errors, 0)}
    return pd.DataFrame(setting | scores)


def recovered_paths(law: str, sigma: Floats, count: int, rng: Generator) -> Iterator[pd.DataFrame]:
    """For each sample, the true `xi_t` and its estimates."""
    for y, xi in _samples(law, _RECOVERY_DAYS, sigma, count, rng):
        returns = pd.DataFrame(y, pd.bdate_range("2000-01-03", periods=len(y)))
        residuals = remove_factors(returns, "pca", components=3).residuals
        paths = pd.DataFrame({"true": xi}).rename_axis("t")
        for name, z in {"no factors": returns, "3 components": residuals}.items():
            surprises = fit_arch(z, 2, "batch", jobs=1).std_resid
            paths[name] = np.sqrt(np.nansum(surprises**2, axis=1))
        yield paths


def exact_variances(rho: float, n: int, p: int) -> dict[str, float]:
    """On Gaussian data whose covariance has 2 x 2 blocks with correlation `rho`."""
    sigma = np.kron(np.eye(p // 2), [[1, rho], [rho, 1]])
    pairs = np.arange(p).reshape(-1, 2).tolist()
    return {"rho": rho, "n": n, "p": p} | {
        "ideal": moments.relative_variance("ideal", n, p),
        "mae": moments.relative_variance("mae", n, p, covariance=sigma),
        "bae": moments.relative_variance("bae", n, p, covariance=sigma, blocks=pairs),
    }


def _samples(
    law: str, n: int, sigma: Floats, repetitions: int, rng: Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Several at a time, so that the covariance is not factorised for each."""
    for done in range(0, repetitions, _BATCH):
        count = min(_BATCH, repetitions - done)
        if law == "gaussian":
            sample = simulate.gaussian(n * count, sigma, seed=rng)
        else:
            sample = simulate.student_t(n * count, sigma, 4.5, seed=rng)
        yield from zip(np.split(sample.y, count), np.split(sample.xi, count), strict=True)


def _theta(law: str, p: int) -> float:
    return moments.gaussian_theta(2, p) if law == "gaussian" else moments.student_theta(2, p, 4.5)


def _errors(estimates: list[dict[str, float]], truth: float, **setting: Any) -> pd.DataFrame:
    errors = pd.DataFrame(estimates) / truth - 1
    return pd.DataFrame(setting | {"estimator": errors.columns}, errors.columns).assign(
        bias=errors.mean(),
        log_mse=np.log((errors**2).mean()),
        mean_log_squared_error=np.log(errors**2).mean(),
    )
