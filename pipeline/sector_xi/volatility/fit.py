"""Fit every column of a panel, and give each fit a status."""

from numbers import Integral
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Ints
from sector_xi.config.variance_models import variance_model
from sector_xi.config.volatility import Engine, ModelName
from sector_xi.errors import InputError
from sector_xi.frequency import oldest_first
from sector_xi.volatility import arch_engine
from sector_xi.volatility.result import Estimates, VolatilityFit

MOST_FITS_FOR_ARCH = 2000


def choose_engine(engine: Engine, model: ModelName, fits: int) -> Engine:
    """Resolve `auto`: `arch` is the fitter of record wherever it is quick enough."""
    if variance_model(model).kernel is None:
        return "arch"
    if engine == "auto":
        return "batch" if fits > MOST_FITS_FOR_ARCH else "arch"
    return engine


def fit_arch(
    z: pd.DataFrame | pd.Series | NDArray[Any],
    order: int = 2,
    engine: Engine = "auto",
    *,
    model: ModelName = "arch",
    min_observations: int = 30,
    jobs: int | None = None,
) -> VolatilityFit:
    """Fit `h_t = a0 + a1 z²_{t-1} + ... + ak z²_{t-k}` to each column, by Gaussian likelihood.

    The conventions are `arch`'s: `a0 > 0`, `a_i >= 0`, `sum(a_i) <= 1`, and its backcast before
    the first day. NaN marks a missing day, so lags are the stock's previous observed days.
    `model="garch"` fits `h_t = a0 + a1 z²_{t-1} + b1 h_{t-1}`, and `"constant"` fits `h_t = a0`.
    `jobs` is the number of cores; by default all, where that pays.
    A column that cannot be fitted gets a status, not an exception.
    """
    _check_arguments(order, engine)
    entry, order = variance_model(model), int(order)
    frame = _as_frame(z)
    series = np.ascontiguousarray(frame.to_numpy(dtype=float, na_value=np.nan).T)
    names = entry.parameter_names(order)
    status, reason = _screen(series, max(min_observations, len(names) + 1))
    rows = np.flatnonzero(status == "ok")
    engine = choose_engine(engine, model, len(rows))

    estimates = Estimates.empty(len(series), len(frame), len(names))
    engines = np.full(len(series), "", dtype=object)
    if entry.arch_process is None:
        _fit_constant(series, rows, estimates)
        engines[rows] = "closed-form"
    else:
        if entry.kernel is not None and len(rows):
            from sector_xi.volatility import batch_engine

            # The `arch` engine needs these estimates too, as its second starting point.
            batch_engine.fit(series, rows, estimates, entry.kernel, jobs)
        if engine == "batch":
            engines[rows] = "batch"
            rows, jobs = rows[np.isnan(estimates.loglik[rows])], 1
        engines[rows] = "arch"
        for row, why in arch_engine.fit(series, rows, estimates, model, order, jobs).items():
            status[row], reason[row] = "not_converged", why

    tickers = frame.columns
    return VolatilityFit(
        params=pd.DataFrame(estimates.params, tickers, names),
        loglik=pd.Series(estimates.loglik, tickers, name="loglik"),
        variance=pd.DataFrame(estimates.variance.T, frame.index, tickers, copy=False),
        status=pd.Series(status, tickers, dtype="str", name="status"),
        reason=pd.Series(reason, tickers, dtype="str", name="reason"),
        engine=pd.Series(engines, tickers, dtype="str", name="engine"),
    )


def _check_arguments(order: int, engine: str) -> None:
    if isinstance(order, bool) or not isinstance(order, Integral) or order < 1:
        raise InputError(
            f"order must be a whole number of at least 1, not {order!r}. "
            "For no lags use model='constant'."
        )
    if engine not in get_args(Engine):
        raise InputError(f"engine must be one of {get_args(Engine)}, not {engine!r}.")


def _as_frame(z: pd.DataFrame | pd.Series | NDArray[Any]) -> pd.DataFrame:
    frame = z if isinstance(z, pd.DataFrame) else pd.DataFrame(z)
    if not all(map(pd.api.types.is_numeric_dtype, set(frame.dtypes))):
        column = frame.select_dtypes(exclude="number").columns[0]
        raise InputError(f"Column {column!r} is not numeric.")
    return oldest_first(frame)


def _screen(series: Floats, least: int) -> tuple[NDArray[np.object_], NDArray[np.object_]]:
    """Name the series on which an optimiser would fail, or 'converge' to nonsense."""
    status = np.full(len(series), "ok", dtype=object)
    reason = np.full(len(series), "", dtype=object)
    counts = series.shape[1] - np.count_nonzero(np.isnan(series), axis=1)
    highest = np.fmax.reduce(series, axis=1, initial=-np.inf)
    lowest = np.fmin.reduce(series, axis=1, initial=np.inf)
    flat = highest == lowest
    status[flat], reason[flat] = "no_variation", "every value is the same"
    infinite = np.isposinf(highest) | np.isneginf(lowest)
    status[infinite], reason[infinite] = "not_finite", "it holds an infinite value"
    for row in np.flatnonzero(counts < least):
        status[row] = "too_few_observations"
        reason[row] = f"{counts[row]} observations, and {least} are needed"
    return status, reason


def _fit_constant(series: Floats, rows: Ints, out: Estimates) -> None:
    if len(rows) == 0:
        return
    observed = ~np.isnan(series[rows])
    variance = np.nanmean(series[rows] ** 2, axis=1)
    out.params[rows, 0] = variance
    out.loglik[rows] = -0.5 * observed.sum(axis=1) * (np.log(2 * np.pi * variance) + 1)
    out.variance[rows] = np.where(observed, variance[:, None], np.nan)
