"""Fit the variance of each stock's residuals, audit the batch engine, and test the latest fits."""

import logging
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.config.method import Engine, Volatility
from sector_xi.factors.limits import clipped, within
from sector_xi.index.models import PENDING, Models, by_period, due_models, in_batches, updated
from sector_xi.index.schedule import Schedule, Year, least_observations
from sector_xi.threads import in_order, one_thread
from sector_xi.volatility import recursion
from sector_xi.volatility.arch_engine import (
    FITS_WORTH_PROCESSES,
    Estimates,
    audit_order,
    better_fit,
    processes_for,
    store_fit,
)
from sector_xi.volatility.diagnostics import diagnose_fit
from sector_xi.volatility.fit import MOST_FITS_FOR_ARCH, choose_engine, fit_rows

_AUDITED_FITS = 20
_AUDITED_MONTHS = (1, 7)
# Residuals with less variance than this are rounding errors: the stock is itself a factor.
_LEAST_VARIANCE = 1e-18
# Older returns have all but faded from a variance before its model is first used.
_RECURSION_MEMORY = 100

_log = logging.getLogger("sector_xi")


class Fitting(NamedTuple):
    """How all of a run's years are fitted."""

    is_needed: bool
    engine: Engine
    audits: int
    """How many of each year's batch fits `arch` repeats, at least."""
    jobs: int | None

    @classmethod
    def of(cls, settings: Volatility, schedule: Schedule) -> "Fitting":
        """The run's number of fits chooses the engine."""
        fits = 0
        for year in schedule:
            fits += int((due_models(year)["status"] == PENDING).sum())
            # Counting needs each year's data, and more fits would change nothing.
            if fits > max(MOST_FITS_FOR_ARCH, FITS_WORTH_PROCESSES):
                break
        engine = choose_engine(settings.engine, settings.model, fits)
        # Worker processes outlive a month's fits, so the whole run decides whether they pay.
        jobs = settings.jobs or (processes_for(fits) if engine == "arch" else None)
        return cls(fits > 0, engine, math.ceil(_AUDITED_FITS / max(1, len(schedule))), jobs)


@one_thread()
def fit_variances_stage(year: Year, table: pd.DataFrame, fitting: Fitting) -> pd.DataFrame:
    """The year's models with every pending one fitted, or given the reason why not."""
    periods = by_period(year, table)
    due = [(models, rows) for models in periods if len(rows := models.with_status(PENDING))]
    if not due:
        _log.info("Fitted 0 variance models.")
        return table
    if fitting.engine == "batch":
        batches = [(models, batch) for models, rows in due for batch in in_batches(rows)]
        count = sum(in_order(lambda one: _fit(*one, "batch", 1), batches, fitting.jobs))
    else:
        count = sum(_fit(models, rows, fitting.engine, fitting.jobs) for models, rows in due)

    # A fixed sample is the same in every run that fits the period, so it may improve a model.
    # The rest fills up a short run's sample, and changes none, or a repair could not repeat it.
    months = [models.period.month for models, _ in due]
    fixed = [int(month.month in _AUDITED_MONTHS) for month in months]
    fixed = [_AUDITED_FITS] if year.is_full_sample else fixed
    random = np.random.default_rng(months[0].year)
    drawn = random.integers(len(due), size=max(0, fitting.audits - sum(fixed))).tolist()
    for number, (models, rows) in enumerate(due):
        if size := fixed[number] + drawn.count(number):
            _audit(models, rows, size, fixed[number])
    _log.info("Fitted %d variance models with the %s engine.", count, fitting.engine)
    return updated(table, periods)


def _fitted_residuals(models: Models, rows: Ints) -> Floats:
    """The window's residuals that are within their stock's limit."""
    own = models.rows[rows]
    return within(models.residuals(own, models.period.window, models.window_factors), own["limit"])


def _fit(models: Models, rows: Ints, engine: Engine, jobs: int | None) -> int:
    """Fill in the variance models of these rows, and say how many they are."""
    year = models.year
    settings = year.method.volatility
    z = _fitted_residuals(models, rows)
    models.rows["mean"][rows], models.rows["variance"][rows] = _mean_and_variance(z)
    is_flat = models.rows["variance"][rows] < _LEAST_VARIANCE
    z[is_flat] = 0.0
    least = least_observations(year.data, year.method)
    fits = fit_rows(z, settings.model, settings.order, engine, least, jobs)
    fits.reason[is_flat] = "the factors explain it completely"
    _keep(models, rows, z, fits)
    return len(rows)


def _keep(models: Models, rows: Ints, z: Floats, fits: Estimates) -> None:
    """Write the fits into their rows, with the state from which the recursion will run."""
    for name in ("params", "loglik", "status", "reason", "engine"):
        models.rows[name][rows] = getattr(fits, name)
    year, window, states = models.year, models.period.window, models.rows["state"]
    model, size = year.method.volatility.model, states.shape[1]
    if year.is_full_sample:
        states[rows] = recursion.initial_state(z, model, size)
        return
    states[rows] = recursion.final_state(z, fits.variance, model, size)
    # A late return that the fit left out still raises the next variances, as one at its limit.
    is_left_out = np.isnan(z) & ~np.isnan(year.data.returns[models.rows["stock"][rows], window])
    shaken = rows[is_left_out[:, -_RECURSION_MEMORY:].any(axis=1) & (fits.status == "ok")]
    if len(own := models.rows[shaken]):
        z = models.residuals(own, window, models.window_factors)[:, -2 * _RECURSION_MEMORY :]
        z = clipped(z, own["limit"])
        states[shaken] = recursion.final_state(z, _variances(z, own, model), model, size)


def _variances(z: Floats, rows: np.ndarray, model: str) -> Floats:
    """Each day's variance under the rows' parameters, from a backcast."""
    state = recursion.initial_state(z, model, rows["state"].shape[1])
    return recursion.continue_recursion(z, rows["params"], state, model)


def _audit(models: Models, rows: Ints, size: int, fixed: int) -> None:
    """Raise if `arch` disagrees on a sample. Of the first `fixed`, take its better maxima."""
    data, period, settings = models.year.data, models.period, models.year.method.volatility
    own = models.rows[rows]
    tickers = data.tickers[own["stock"]]
    for place, row in enumerate(audit_order(own["engine"], tickers, period.month)[:size]):
        name = f"{tickers[row]} in the window ending {data.dates[period.window][-1]:%Y-%m-%d}"
        z = _fitted_residuals(models, rows[[row]])
        params, loglik = own["params"][row], own["loglik"][row]
        better = better_fit(z[0], params, loglik, settings.model, settings.order, name)
        if better is not None and place < fixed:
            fits = Estimates.empty(1, z.shape[1], len(params))
            store_fit(better, z, 0, fits)
            _keep(models, rows[[row]], z, fits)


@one_thread()
def diagnose_stage(year: Year, table: pd.DataFrame) -> pd.DataFrame:
    """Add R² and the ARCH-LM test to the year's last models, where they lack them."""
    periods = by_period(year, table)
    models = periods[-1]
    fitted = models.with_status("ok")
    _log.info("%d models of %s have diagnostics.", len(fitted), f"{models.period.month:%Y-%m}")
    rows = fitted[np.isnan(models.rows["diagnostics"][fitted, 0])]
    if len(rows) == 0:
        return table
    z = _fitted_residuals(models, rows)
    surprises = z / np.sqrt(_variances(z, models.rows[rows], year.method.volatility.model))
    excess = year.excess(models.rows["stock"][rows], models.period.window)
    excess[np.isnan(z)] = np.nan
    for row, y, e in zip(rows, excess, surprises, strict=True):
        models.rows["diagnostics"][row] = diagnose_fit(y, models.window_factors, e)
    return updated(table, periods)


def _mean_and_variance(z: Floats) -> tuple[Floats, Floats]:
    """Of each row, without its missing days. numpy's own take several times as long."""
    missing = np.isnan(z)
    count = z.shape[1] - np.count_nonzero(missing, axis=1)
    deviations = np.where(missing, 0.0, z)
    mean = deviations.sum(axis=1) / count
    deviations -= mean[:, None]
    np.copyto(deviations, 0.0, where=missing)
    return mean, np.square(deviations, out=deviations).sum(axis=1) / count
