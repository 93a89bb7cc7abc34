"""Stage: fit the variance of each stock's residuals, and test the latest fits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.blas import one_thread
from sector_xi.config.volatility import Engine
from sector_xi.index.models import PENDING, Columns, PeriodModels, YearModels
from sector_xi.index.schedule import Year
from sector_xi.volatility import recursion
from sector_xi.volatility.arch_engine import processes_for
from sector_xi.volatility.audit import audit_batch_fit
from sector_xi.volatility.diagnostics import Diagnostics, diagnose_fit
from sector_xi.volatility.fit import choose_engine, fit_arch

_AUDITED_FITS = 20
# Residuals with less variance than this are rounding errors: the stock is itself a factor.
_LEAST_VARIANCE = 1e-18


class FitJob(NamedTuple):
    year: Year
    models: pd.DataFrame
    engine: Engine
    audits: int
    """How many of the year's batch fits `arch` repeats."""
    jobs: int | None


def plan_fits(
    years: Sequence[Year], regressions: Sequence[pd.DataFrame], jobs: int | None
) -> list[FitJob]:
    """One engine for the whole run, chosen by its number of fits."""
    fits = sum(int((models["status"] == PENDING).sum()) for models in regressions)
    planned = []
    for year, models in zip(years, regressions, strict=True):
        settings = year.method.volatility
        engine = choose_engine(settings.engine, settings.model, fits)
        if engine == "arch":
            # Worker processes outlive a month's fits, so the whole run decides whether they pay.
            jobs = jobs or processes_for(fits)
        planned.append(FitJob(year, models, engine, math.ceil(_AUDITED_FITS / len(years)), jobs))
    return planned


@one_thread()
def fit_variances(job: FitJob) -> pd.DataFrame:
    """The year's models with every pending one fitted, or given the reason why not."""
    year, models = job.year, job.models.copy()
    settings, columns = year.method.volatility, Columns.of(year)
    months = set(models["month"][models["status"] == PENDING].unique())
    periods = [period for period in year.periods if period.month in months]
    if not periods:
        return models
    seed = periods[0].month.year
    audits = np.bincount(np.random.default_rng(seed).integers(len(periods), size=job.audits))
    arrays = YearModels(year, models)
    labels, numbers, texts = [], [], []
    for number, period in enumerate(periods):
        model = PeriodModels(year, period, arrays)
        rows = model.with_status(PENDING)
        z = model.residuals(rows, period.window, model.factors(period.window))
        mean, variance = _mean_and_variance(z)
        flat = variance < _LEAST_VARIANCE
        z[flat] = 0.0
        tickers = year.data.tickers[model.stocks[rows]]
        frame = pd.DataFrame(z.T, year.data.dates[period.window], tickers, copy=False)
        fit = fit_arch(
            frame,
            settings.order,
            job.engine,
            model=settings.model,
            min_observations=year.least_observations,
            jobs=job.jobs,
        )
        if number < len(audits) and audits[number]:
            audit_batch_fit(frame, fit, settings.model, settings.order, int(audits[number]), seed)
        size = len(columns.state)
        if period.run_from == period.window.start:
            state = recursion.initial_state(z, settings.model, size)
        else:
            state = recursion.final_state(z, fit.variance.to_numpy().T, settings.model, size)
        reason = fit.reason
        if flat.any():
            reason = reason.mask(flat, "the factors explain it completely")
        labels.append(model.labels[rows])
        numbers.append(np.column_stack([fit.params, state, fit.loglik, mean, variance]))
        texts.append((fit.status, reason, fit.engine))
    fitted = np.concatenate(labels)
    models.loc[fitted, columns.fitted] = np.concatenate(numbers)
    for name, parts in zip(("status", "reason", "engine"), zip(*texts, strict=True), strict=True):
        models.loc[fitted, name] = pd.concat(parts, ignore_index=True).array
    return models


@one_thread()
def add_diagnostics(year: Year, models: pd.DataFrame) -> pd.DataFrame:
    """R² and the ARCH-LM test for the year's last model, where it lacks them."""
    period = year.periods[-1]
    model = PeriodModels(year, period, YearModels(year, models))
    rows: Ints = model.with_status("ok")
    rows = rows[np.isnan(model.numbers(rows, ["r_squared"])[:, 0]) & (model.stocks[rows] >= 0)]
    if len(rows) == 0:
        return models
    factors = model.factors(period.window)
    z, params = (
        model.residuals(rows, period.window, factors),
        model.numbers(rows, model.columns.params),
    )
    name = year.method.volatility.model
    state = recursion.initial_state(z, name, len(model.columns.state))
    standardised = z / np.sqrt(recursion.continue_recursion(z, params, state, name))
    excess = year.excess(model.stocks[rows], period.window)
    results = [diagnose_fit(y, factors, e) for y, e in zip(excess, standardised, strict=True)]
    models = models.copy()
    models.loc[model.labels[rows], list(Diagnostics._fields)] = np.array(results)
    return models


def _mean_and_variance(z: Floats) -> tuple[Floats, Floats]:
    mean, variance = z.mean(axis=1), z.var(axis=1)
    gappy = np.flatnonzero(np.isnan(mean))
    mean[gappy], variance[gappy] = np.nanmean(z[gappy], axis=1), np.nanvar(z[gappy], axis=1)
    return mean, variance
