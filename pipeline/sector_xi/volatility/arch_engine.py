"""The fitter of record: the `arch` package, a series at a time."""

import threading
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sector_xi.arrays import Floats, Ints
from sector_xi.config.variance_models import variance_model
from sector_xi.progress import track
from sector_xi.threads import one_thread
from sector_xi.volatility.result import Estimates

if TYPE_CHECKING:
    from arch.univariate.base import ARCHModelFixedResult

# Below this many fits, starting worker processes costs more than it saves.
FITS_WORTH_PROCESSES = 600
# Log-likelihoods this close are equally good, though the parameters may differ on a flat ridge.
SAME_LOGLIK = 1e-4
_RETRY_PERSISTENCE = (0.1, 0.6, 0.9)
_CONSTRAINT_SLACK = 1e-6
# A fit changes the warning filters, which all threads share.
_ONE_AT_A_TIME = threading.Lock()


class SeriesFit(NamedTuple):
    params: Floats
    loglik: float
    variance: Floats
    engine: str = "arch"
    """`batch` where only the proposal reaches this maximum."""


def fit(
    series: Floats, rows: Ints, out: Estimates, model: str, order: int, jobs: int | None
) -> dict[int, str]:
    """Fit the given rows into `out`; return why each of the others failed.

    Parameters that `out` holds already are a second starting point.
    """
    if len(rows) == 0:
        return {}
    jobs = jobs or processes_for(len(rows))
    calls = [(series[row], model, order, out.params[row].copy()) for row in rows]
    results = _in_turn(calls) if jobs == 1 else _in_processes(calls, jobs)
    failures = {}
    for result, row in zip(track(results, "Fitting variances", len(rows)), rows, strict=True):
        if isinstance(result, str):
            failures[int(row)] = result
            out.params[row] = out.loglik[row] = out.variance[row] = np.nan
        else:
            store_fit(result, series, row, out)
    return failures


def store_fit(fit: SeriesFit, series: Floats, row: int, out: Estimates) -> None:
    """Make `arch`'s fit of one row of `series` the estimate of that row."""
    out.params[row] = fit.params
    out.loglik[row] = fit.loglik
    out.variance[row, ~np.isnan(series[row])] = fit.variance
    out.engine[row] = fit.engine


def processes_for(fits: int) -> int:
    """How many worker processes pay for this many fits."""
    if fits < FITS_WORTH_PROCESSES:
        return 1
    from joblib import cpu_count

    return int(cpu_count())


def _in_turn(calls: list[tuple[Floats, str, int, Floats]]) -> Iterator[SeriesFit | str]:
    import scipy.optimize  # noqa: F401  (brings its own BLAS, which the limit must reach)

    for call in calls:
        with _ONE_AT_A_TIME, one_thread():
            fitted = fit_series(*call)
        yield fitted


def _in_processes(
    calls: list[tuple[Floats, str, int, Floats]], jobs: int
) -> Iterator[SeriesFit | str]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(n_jobs=jobs, return_as="generator")
    yield from parallel(delayed(fit_series)(*call) for call in calls)


def fit_series(
    z: Floats, model: str, order: int, proposal: Floats | None = None
) -> SeriesFit | str:
    """The fit in the unit of `z`, or the reason that there is none.

    From its own starting point `arch` can stop at a lower maximum than the `proposal`, and then
    starts again from there. Where the two are equally good the proposal stands, so that the
    engines agree on a flat likelihood too.
    """
    problem = _ScaledProblem(z, model, order)
    own = problem.maximise(None)
    if proposal is not None and not np.isnan(proposal).any():
        proposed = problem.evaluate(proposal)
        if isinstance(own, str) or own.loglik < proposed.loglik - SAME_LOGLIK:
            # `arch` ignores a start that rounding has put outside the constraints.
            own = problem.maximise(np.r_[proposal[0] * (1 + 1e-7), proposal[1:] * (1 - 1e-12)])
        if isinstance(own, str) or own.loglik < proposed.loglik - SAME_LOGLIK:
            return proposed._replace(engine="batch")
        if own.loglik <= proposed.loglik + SAME_LOGLIK:
            return proposed
    for total in _RETRY_PERSISTENCE:
        if isinstance(own, SeriesFit):
            break
        own = problem.maximise(problem.even_start(total))
    if isinstance(own, str):
        return f"the optimiser failed from {1 + len(_RETRY_PERSISTENCE)} starting points: {own}"
    return own


def loglik_at(z: Floats, model: str, order: int, params: Floats) -> float:
    """`arch`'s own log-likelihood at parameters found elsewhere."""
    return _ScaledProblem(z, model, order).evaluate(params).loglik


def standard_errors(z: Floats, model: str, params: Floats) -> Floats:
    """`arch`'s robust standard errors, at parameters found by either engine."""
    if variance_model(model).arch_process is None:
        return np.array([np.nanstd(z**2) / np.sqrt(np.count_nonzero(~np.isnan(z)))])
    problem = _ScaledProblem(z, model, order=len(params) - 1)
    problem.evaluate(params)
    with np.errstate(all="ignore"):
        try:
            covariance = problem.specification.compute_param_cov(params / problem.units)
        except np.linalg.LinAlgError:
            return np.full(len(params), np.nan)
        return np.asarray(np.sqrt(np.diag(covariance)) * problem.units)


class _ScaledProblem:
    """One series, which `arch` sees at unit scale: on decimal returns its optimiser stops early
    and still reports success. Parameters go in and come out in the unit of the data."""

    def __init__(self, z: Floats, model: str, order: int) -> None:
        from arch import arch_model

        entry, observed = variance_model(model), z[~np.isnan(z)]
        assert entry.arch_process is not None
        self.days, self.scale = len(observed), float(np.mean(observed**2))
        self.shares = np.array([term.share for term in entry.terms(order)])
        self.units = np.r_[self.scale, np.ones(len(self.shares))]
        self.specification = arch_model(
            observed / np.sqrt(self.scale), mean="zero", rescale=False, **entry.arch_process(order)
        )

    def even_start(self, persistence: float) -> Floats:
        coefficients = np.full(len(self.shares), persistence / self.shares.sum())
        return np.hstack([(1 - persistence) * self.scale, coefficients])

    def evaluate(self, params: Floats) -> SeriesFit:
        return self._in_data_units(self.specification.fix(params / self.units))

    def maximise(self, start: Floats | None) -> SeriesFit | str:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            result = self.specification.fit(
                disp="off",
                show_warning=False,
                starting_values=None if start is None else start / self.units,
                options={"maxiter": 500},
            )
        if result.convergence_flag != 0:
            return str(result.optimization_result.message)
        params = np.asarray(result.params)
        if params[1:] @ self.shares > 1 + _CONSTRAINT_SLACK:
            return "it stopped outside the constraints"
        # The optimiser can report success at a point worse than no ARCH at all.
        if not result.loglikelihood >= -0.5 * self.days * (np.log(2 * np.pi) + 1) - 1e-3:
            return "it stopped below the likelihood of a constant variance"
        if not np.array_equal(inside := self._within_constraints(params), params):
            return self.evaluate(inside * self.units)
        return self._in_data_units(result)

    def _within_constraints(self, params: Floats) -> Floats:
        """Undo the optimiser's overshoot: a millionth can be worth more than `SAME_LOGLIK`."""
        process = self.specification.volatility
        normals, limits = process.constraints()
        for _ in range(100):
            shortfalls = limits - normals @ params
            worst = shortfalls.argmax()
            if shortfalls[worst] < 1e-14:
                break
            params = params + normals[worst] * shortfalls[worst] / (normals[worst] ** 2).sum()
        lower, upper = np.array(process.bounds(np.asarray(self.specification.y))).T
        return np.clip(params, lower, upper)

    def _in_data_units(self, result: "ARCHModelFixedResult") -> SeriesFit:
        return SeriesFit(
            np.asarray(result.params) * self.units,
            float(result.loglikelihood - 0.5 * self.days * np.log(self.scale)),
            np.asarray(result.conditional_volatility) ** 2 * self.scale,
        )
