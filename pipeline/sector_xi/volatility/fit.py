"""Fit every column of a panel, and give each fit a status."""

from __future__ import annotations

from numbers import Integral, Real
from typing import get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Ints
from sector_xi.config.variance_models import variance_model
from sector_xi.config.volatility import Engine
from sector_xi.errors import InputError
from sector_xi.tables import as_frame, as_numbers, oldest_first
from sector_xi.volatility import arch_engine
from sector_xi.volatility.result import Estimates, VolatilityFit

MOST_FITS_FOR_ARCH = 2000


def choose_engine(engine: Engine, model: str, fits: int) -> Engine:
    """Resolve `auto`: `arch` is the fitter of record wherever it is quick enough."""
    if variance_model(model).kernel is None:
        return "arch"
    if engine == "auto":
        return "batch" if fits > MOST_FITS_FOR_ARCH else "arch"
    return engine


def fit_arch(
    z: pd.DataFrame | pd.Series | Floats,
    order: int = 2,
    engine: Engine = "auto",
    *,
    model: str = "arch",
    min_observations: int = 30,
    jobs: int | None = None,
) -> VolatilityFit:
    """Fit a variance model, by default ARCH(2), to each column.

    ARCH (autoregressive conditional heteroskedasticity) expects large moves after large moves.

    Parameters
    ----------
    z : DataFrame, Series or array
        Residuals or returns with a mean of about zero, dates by tickers, in any unit. Rows that
        are labelled by date are sorted; others must come oldest first. NaN marks a missing day,
        so lags are the stock's previous observed days.
    order : int
        The `k` of ARCH(k). The other models ignore it.
    engine : {"auto", "arch", "batch"}
        The `arch` package, or a compiled search that is far faster. Both find the same model.
        "auto" is "arch" for up to 2,000 columns.
    model : {"arch", "garch", "gjr", "constant"}
        See the notes.
    min_observations : int
        A column with fewer is not fitted.
    jobs : int, optional
        The number of cores. By default all, where that pays. It changes no result.

    Returns
    -------
    VolatilityFit
        The `params`, `loglik`, `variance`, `status`, `reason` and `engine` by ticker. A column
        that cannot be fitted gets a status, not an exception.

    Notes
    -----
    The parameters maximise the Gaussian likelihood of ``z_t``, whose variance ``h_t`` is::

        arch       a0 + a1 z²_{t-1} + ... + ak z²_{t-k}
        garch      a0 + a1 z²_{t-1} + b1 h_{t-1}
        gjr        a0 + a1 z²_{t-1} + g1 z²_{t-1} [z_{t-1} < 0] + b1 h_{t-1}
        constant   a0

    The conventions are those of the `arch` package: ``a0 > 0``, no move lowers the variance, the
    persistence (the sum of the other parameters, with half of `g1`) is at most 1, and a weighted
    mean of the first 75 squares stands for the days before the first.

    Examples
    --------
    >>> from sector_xi.simulate import simulate_market
    >>> market = simulate_market(stocks=12, sectors=2, days=500)
    >>> fit = fit_arch(market.returns, model="garch", engine="batch")
    >>> fit
    <VolatilityFit: GARCH(1,1), 12 of 12 stocks fitted, 500 dates>
    >>> list(fit.params.columns)
    ['a0', 'a1', 'b1']
    >>> surprises = market.returns / fit.variance**0.5
    >>> print(f"{surprises.std().mean():.1f}")
    1.0
    """
    _check_arguments(order, engine, min_observations, jobs)
    entry, order = variance_model(model), int(order)
    frame = _as_panel(z)
    series = np.ascontiguousarray(frame.to_numpy().T)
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
        label=entry.label(order),
    )


def _check_arguments(order: int, engine: str, min_observations: int, jobs: int | None) -> None:
    if not _is_whole(order) or order < 1:
        raise InputError(
            f"order must be a whole number of at least 1, not {order!r}. "
            "For no lags use model='constant'."
        )
    if engine not in get_args(Engine):
        raise InputError(f"engine must be one of {get_args(Engine)}, not {engine!r}.")
    if not isinstance(min_observations, Real):
        raise InputError(f"min_observations must be a number, not {min_observations!r}.")
    if jobs is not None and not _is_whole(jobs):
        raise InputError(f"jobs must be a whole number of cores, or None, not {jobs!r}.")


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _as_panel(z: object) -> pd.DataFrame:
    frame = as_frame(z, "z")
    if any(isinstance(dtype, pd.StringDtype) for dtype in set(frame.dtypes.to_numpy())):
        raise InputError(f"Column {frame.select_dtypes('string').columns[0]!r} is not numeric.")
    return oldest_first(as_numbers(frame, "z"), "z")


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
