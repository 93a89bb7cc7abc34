"""The fitter of record: the `arch` package, a series at a time."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.blas import one_thread
from sector_xi.progress import track
from sector_xi.volatility.result import Estimates, Model

if TYPE_CHECKING:
    from arch.univariate import ZeroMean

# Below this many fits, starting worker processes costs more than it saves.
FITS_WORTH_PROCESSES = 600
_RETRY_PERSISTENCE = (0.1, 0.6, 0.9)
_CONSTRAINT_SLACK = 1e-6


class SeriesFit(NamedTuple):
    params: Floats
    loglik: float
    variance: Floats


def fit(
    series: Floats, rows: Ints, out: Estimates, model: Model, order: int, jobs: int | None
) -> dict[int, str]:
    """Fit the given rows into `out`; return why each of the others failed."""
    if len(rows) == 0:
        return {}
    jobs, chosen = jobs or processes_for(len(rows)), series[rows]
    results = (
        _in_turn(chosen, model, order) if jobs == 1 else _in_processes(chosen, model, order, jobs)
    )
    failures = {}
    for result, row in zip(track(results, "Fitting variances", len(rows)), rows, strict=True):
        if isinstance(result, str):
            failures[int(row)] = result
        else:
            out.params[row], out.loglik[row] = result.params, result.loglik
            out.variance[row, ~np.isnan(series[row])] = result.variance
    return failures


def processes_for(fits: int) -> int:
    if fits < FITS_WORTH_PROCESSES:
        return 1
    from joblib import cpu_count

    return int(cpu_count())


def _in_turn(series: Floats, model: Model, order: int) -> Iterator[SeriesFit | str]:
    import scipy.optimize  # noqa: F401  (brings its own BLAS, which the limit must reach)

    with one_thread():
        yield from (fit_series(z, model, order) for z in series)


def _in_processes(series: Floats, model: Model, order: int, jobs: int) -> Iterator[SeriesFit | str]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(n_jobs=jobs, return_as="generator")
    yield from parallel(delayed(fit_series)(z, model, order) for z in series)


def fit_series(z: Floats, model: Model, order: int) -> SeriesFit | str:
    """The fit in the unit of `z`, or the reason that there is none."""
    specification, variance, count = _at_unit_scale(z, model, order)
    lags = specification.volatility.num_params - 1
    retries = [np.r_[1 - total, np.full(lags, total / lags)] for total in _RETRY_PERSISTENCE]
    problem = ""
    for start in (None, *retries):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            result = specification.fit(
                disp="off", show_warning=False, starting_values=start, options={"maxiter": 500}
            )
        params = np.array(result.params)
        constant_loglik = -0.5 * count * (np.log(2 * np.pi) + 1)
        if result.convergence_flag != 0:
            problem = str(result.optimization_result.message)
        elif params[1:].sum() > 1 + _CONSTRAINT_SLACK:
            problem = "it stopped outside the constraints"
        elif not result.loglikelihood >= constant_loglik - 1e-3:
            # The optimiser can report success at a point worse than no ARCH at all.
            problem = "it stopped below the likelihood of a constant variance"
        else:
            params[0] *= variance
            return SeriesFit(
                params,
                result.loglikelihood - 0.5 * count * np.log(variance),
                np.asarray(result.conditional_volatility) ** 2 * variance,
            )
    return f"the optimiser failed from {1 + len(retries)} starting points: {problem}"


def loglik_at(z: Floats, params: Floats) -> float:
    """`arch`'s own ARCH log-likelihood at parameters found elsewhere."""
    specification, variance, count = _at_unit_scale(z, "arch", len(params) - 1)
    fixed = specification.fix(np.r_[params[0] / variance, params[1:]])
    return float(fixed.loglikelihood - 0.5 * count * np.log(variance))


def _at_unit_scale(z: Floats, model: Model, order: int) -> tuple["ZeroMean", float, int]:
    """On decimal returns the optimiser stops early and still reports success."""
    from arch.univariate import ARCH, GARCH, ZeroMean

    observed = z[~np.isnan(z)]
    variance = float(np.mean(observed**2))
    process = GARCH(1, 0, 1) if model == "garch" else ARCH(int(order))
    scaled = ZeroMean(observed / np.sqrt(variance), volatility=process, rescale=False)
    return scaled, variance, len(observed)
