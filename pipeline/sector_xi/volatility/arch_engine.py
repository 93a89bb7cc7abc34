"""The fitter of record: the `arch` package, a series at a time. It also audits the batch engine."""

import threading
import warnings
import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.config.variance_models import variance_model
from sector_xi.errors import SectorXiError
from sector_xi.progress import track
from sector_xi.threads import one_thread

# Below this many fits, starting worker processes costs more than it saves.
FITS_WORTH_PROCESSES = 600
# Log-likelihoods this close are equally good, though the parameters may differ on a flat ridge.
_SAME_LOGLIK = 1e-4
_AUDIT_TOLERANCE = 1e-3
# Within this much log-likelihood, a test at 5% could not tell two fits apart.
_SLIGHTLY_BETTER = 2.0
_RETRY_PERSISTENCE = (0.1, 0.6, 0.9)
# A fit changes the warning filters, which all threads share.
_ONE_AT_A_TIME = threading.Lock()


class SeriesFit(NamedTuple):
    params: Floats
    loglik: float
    variance: Floats
    engine: str = "arch"
    """`batch` where only the proposal reaches this maximum."""


class Estimates(NamedTuple):
    """An engine's output, a row for each stock; NaN until a fit succeeds."""

    params: Floats
    loglik: Floats
    variance: Floats
    status: np.ndarray
    reason: np.ndarray
    engine: np.ndarray

    @classmethod
    def empty(cls, stocks: int, days: int, parameters: int) -> "Estimates":
        """With no numbers yet, and nothing against any stock."""
        numbers = [np.full(size, np.nan) for size in ((stocks, parameters), stocks, (stocks, days))]
        return cls._make([*numbers, *(np.full(stocks, text, object) for text in ("ok", "", ""))])


def fit(
    series: Floats, rows: Ints, out: Estimates, model: str, order: int, jobs: int | None
) -> None:
    """Fit the given rows into `out`. Parameters that it holds already are a second start."""
    from joblib import Parallel, delayed

    calls = [delayed(_fit_alone)(series[row], model, order, out.params[row].copy()) for row in rows]
    results = Parallel(jobs or processes_for(len(rows)), "loky", return_as="generator")(calls)
    for result, row in zip(track(results, "Fitting variances", len(rows)), rows, strict=True):
        if isinstance(result, SeriesFit):
            store_fit(result, series, row, out)
        else:
            out.status[row], out.reason[row], out.engine[row] = "not_converged", result, "arch"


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


def _fit_alone(z: Floats, model: str, order: int, proposal: Floats) -> SeriesFit | str:
    import scipy.optimize  # noqa: F401  (brings its own BLAS, which the limit must reach)

    with _ONE_AT_A_TIME, one_thread():
        return fit_series(z, model, order, proposal)


def fit_series(
    z: Floats, model: str, order: int, proposal: Floats | None = None
) -> SeriesFit | str:
    """The fit in the unit of `z`, or the reason that there is none.

    From its own starting point `arch` can stop at a lower maximum than the `proposal`, and then
    starts again from there. Where the two are equally good the proposal stands, so that the
    engines agree on a flat likelihood too.
    """
    problem = ScaledSeries(z, model, order)
    own = problem.maximise(None)
    if proposal is not None and not np.isnan(proposal).any():
        proposed = problem.evaluate(proposal)
        if isinstance(own, str) or own.loglik < proposed.loglik - _SAME_LOGLIK:
            # `arch` ignores a start that rounding has put outside the constraints.
            own = problem.maximise(np.r_[proposal[0] * (1 + 1e-7), proposal[1:] * (1 - 1e-12)])
        if isinstance(own, str) or own.loglik < proposed.loglik - _SAME_LOGLIK:
            return proposed._replace(engine="batch")
        if own.loglik <= proposed.loglik + _SAME_LOGLIK:
            return proposed
    for persistence in _RETRY_PERSISTENCE:
        if isinstance(own, str):
            coefficients = np.full(len(problem.shares), persistence / problem.shares.sum())
            own = problem.maximise(np.r_[(1 - persistence) * problem.scale, coefficients])
    if isinstance(own, str):
        return f"the optimiser failed from {1 + len(_RETRY_PERSISTENCE)} starting points: {own}"
    return own


def audit_order(engines: np.ndarray, tickers: pd.Index, month: pd.Timestamp) -> Ints:
    """The rows that `batch` fitted, shuffled by their tickers and the month alone."""
    rows = np.flatnonzero(engines == "batch")
    label = f"{month:%Y-%m}"
    keys = [zlib.crc32(f"{label} {ticker}".encode()) for ticker in tickers[rows].tolist()]
    return rows[np.argsort(keys, kind="stable")]


def better_fit(
    series: Floats, params: Floats, claimed: float, model: str, order: int, name: str
) -> SeriesFit | None:
    """`arch`'s fit if it is slightly better than batch's `params`, and otherwise None.

    Raises if it is much better, or if `claimed` is not the log-likelihood of those parameters.
    """
    refit = fit_series(series, model, order)
    gain = -np.inf if isinstance(refit, str) else refit.loglik - claimed
    error = ScaledSeries(series, model, order).evaluate(params).loglik - claimed
    is_misstated = not abs(error) <= _AUDIT_TOLERANCE
    if is_misstated or gain > _SLIGHTLY_BETTER:
        raise SectorXiError(
            f"The engines disagree on {name}: batch has a log-likelihood of {claimed:.4f} and arch "
            f"{claimed + (error if is_misstated else gain):.4f}. Nothing was published. "
            "Run again with --engine arch."
        )
    return refit if isinstance(refit, SeriesFit) and gain > _AUDIT_TOLERANCE else None


class ScaledSeries:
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

    def evaluate(self, params: Floats) -> SeriesFit:
        return self._in_data_units(self.specification.fix(params / self.units))

    def standard_errors(self, params: Floats) -> Floats:
        """`arch`'s robust ones, at parameters found by either engine."""
        self.evaluate(params)
        try:
            with np.errstate(all="ignore"):
                covariance = self.specification.compute_param_cov(params / self.units)
                return np.asarray(np.sqrt(np.diag(covariance)) * self.units)
        except np.linalg.LinAlgError:
            return np.full(len(params), np.nan)

    def maximise(self, start: Floats | None) -> SeriesFit | str:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            result = self.specification.fit(
                disp="off",
                show_warning=False,
                starting_values=None if start is None else start / self.units,
                options={"maxiter": 500},
            )
        if result.convergence_flag != 0:
            return str(result.optimization_result.message)
        params = np.asarray(result.params)
        if params[1:] @ self.shares > 1 + 1e-6:
            return "it stopped outside the constraints"
        # The optimiser can report success at a point worse than no ARCH at all.
        if not result.loglikelihood >= -0.5 * self.days * (np.log(2 * np.pi) + 1) - 1e-3:
            return "it stopped below the likelihood of a constant variance"
        if not np.array_equal(inside := self._within_constraints(params), params):
            return self.evaluate(inside * self.units)
        return self._in_data_units(result)

    def _within_constraints(self, params: Floats) -> Floats:
        """Undo the optimiser's overshoot: a millionth can be worth more than `_SAME_LOGLIK`."""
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

    def _in_data_units(self, result: Any) -> SeriesFit:
        return SeriesFit(
            np.asarray(result.params) * self.units,
            float(result.loglikelihood - 0.5 * self.days * np.log(self.scale)),
            np.asarray(result.conditional_volatility) ** 2 * self.scale,
        )
