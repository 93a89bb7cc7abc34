"""Fit every column of a panel, and give each fit a status."""

from __future__ import annotations

from importlib import import_module
from numbers import Integral, Real
from typing import get_args

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.config.method import Engine
from sector_xi.config.variance_models import variance_model
from sector_xi.errors import InputError, check_choice, check_whole
from sector_xi.market.arguments import refuse_prices
from sector_xi.tables import as_frame, as_numbers, oldest_first
from sector_xi.threads import in_order
from sector_xi.volatility import arch_engine
from sector_xi.volatility.arch_engine import Estimates
from sector_xi.volatility.result import VolatilityFit

MOST_FITS_FOR_ARCH = 2000
_STOCKS_WORTH_A_THREAD = 32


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
        The `params`, `loglik`, `variance`, `status`, `reason` and `engine` by ticker, with
        `std_resid` and `forecast`. A column that cannot be fitted gets a status, not an exception.

    Raises
    ------
    InputError
        If a column holds prices.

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
    >>> print(f"{fit.std_resid.std().mean():.1f}")
    1.0
    """
    if order == 0:
        raise InputError("order must be at least 1. For no lags use model='constant'.")
    entry, order = variance_model(model), check_whole(order, "order")
    check_choice(engine, "engine", get_args(Engine))
    if not isinstance(min_observations, Real):
        raise InputError(f"min_observations must be a number, not {min_observations!r}.")
    if isinstance(jobs, bool) or not isinstance(jobs, Integral | None):
        raise InputError(f"jobs must be a whole number of cores, or None, not {jobs!r}.")
    frame = as_frame(z, "z")
    if any(isinstance(dtype, pd.StringDtype) for dtype in set(frame.dtypes.to_numpy())):
        raise InputError(f"Column {frame.select_dtypes('string').columns[0]!r} is not numeric.")
    frame = oldest_first(as_numbers(frame, "z"), "z")
    refuse_prices(frame, "z")
    series = np.ascontiguousarray(frame.to_numpy().T)
    fits = fit_rows(series, model, order, engine, min_observations, jobs)
    tickers = frame.columns
    return VolatilityFit(
        params=pd.DataFrame(fits.params, tickers, entry.parameter_names(order)),
        loglik=pd.Series(fits.loglik, tickers, name="loglik"),
        variance=pd.DataFrame(fits.variance.T, frame.index, tickers, copy=False),
        status=pd.Series(fits.status, tickers, dtype="str", name="status"),
        reason=pd.Series(fits.reason, tickers, dtype="str", name="reason"),
        engine=pd.Series(fits.engine, tickers, dtype="str", name="engine"),
        label=entry.label(order),
        model=model,
        resid=frame,
    )


def fit_rows(
    series: Floats, model: str, order: int, engine: Engine, least: int, jobs: int | None
) -> Estimates:
    """`fit_arch` without its checks and labels, on a C-ordered array with a row for each stock."""
    entry = variance_model(model)
    size = len(entry.parameter_names(order))
    fits = Estimates.empty(len(series), series.shape[1], size)
    _screen(series, max(least, size + 1), fits)
    rows = np.flatnonzero(fits.status == "ok")
    if len(rows) == 0:
        return fits
    if entry.arch_process is None:
        _fit_constant(series, rows, fits)
        return fits
    if entry.kernel is not None:
        # The `arch` engine needs these estimates too, as its second starting point.
        _fit_batch(series, rows, fits, entry.kernel, jobs)
    if choose_engine(engine, model, len(rows)) == "batch":
        fits.engine[rows] = "batch"
        rows, jobs = rows[np.isnan(fits.loglik[rows])], 1
    if len(rows):
        arch_engine.fit(series, rows, fits, model, order, jobs)
    return fits


def _fit_batch(series: Floats, rows: Ints, out: Estimates, kernel: str, jobs: int | None) -> None:
    """The model's compiled search, in threads. It leaves NaN where it does not converge."""
    from sector_xi.compiled import CORES, read_only

    search = import_module(f"{__package__}.{kernel}").fit_rows
    threads = max(1, min(jobs or CORES, len(rows) // _STOCKS_WORTH_A_THREAD))
    shares = [rows[thread::threads].copy() for thread in range(threads)]
    outputs = out.params, out.loglik, out.variance
    list(in_order(lambda share: search(read_only(series), share, *outputs), shares, threads))


def _screen(series: Floats, least: int, out: Estimates) -> None:
    """Name the series on which an optimiser would fail, or 'converge' to nonsense."""
    counts = series.shape[1] - np.count_nonzero(np.isnan(series), axis=1)
    highest = np.fmax.reduce(series, axis=1, initial=-np.inf)
    lowest = np.fmin.reduce(series, axis=1, initial=np.inf)
    flat, infinite = highest == lowest, np.isposinf(highest) | np.isneginf(lowest)
    out.status[flat], out.reason[flat] = "no_variation", "every value is the same"
    out.status[infinite], out.reason[infinite] = "not_finite", "it holds an infinite value"
    for row in np.flatnonzero(counts < least):
        out.status[row] = "too_few_observations"
        out.reason[row] = f"{counts[row]} observations, and {least} are needed"


def _fit_constant(series: Floats, rows: Ints, out: Estimates) -> None:
    observed = ~np.isnan(series[rows])
    variance = np.nanmean(series[rows] ** 2, axis=1)
    out.params[rows, 0] = variance
    out.loglik[rows] = -0.5 * observed.sum(axis=1) * (np.log(2 * np.pi * variance) + 1)
    out.variance[rows] = np.where(observed, variance[:, None], np.nan)
    out.engine[rows] = "closed-form"
