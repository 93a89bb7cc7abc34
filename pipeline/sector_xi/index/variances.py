"""Stage: fit the variance of each stock's residuals, and test the latest fits."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.blas import one_thread
from sector_xi.config.volatility import Engine, Volatility
from sector_xi.index.models import PENDING, Columns, PeriodModels, YearModels
from sector_xi.index.schedule import Period, Year
from sector_xi.volatility import recursion
from sector_xi.volatility.arch_engine import FITS_WORTH_PROCESSES, processes_for, store_fit
from sector_xi.volatility.audit import audit_order, better_fit
from sector_xi.volatility.diagnostics import Diagnostics, diagnose_fit
from sector_xi.volatility.fit import MOST_FITS_FOR_ARCH, choose_engine, fit_rows
from sector_xi.volatility.result import Estimates

_AUDITED_FITS = 20
_STANDING_MONTHS = (1, 7)
# Residuals with less variance than this are rounding errors: the stock is itself a factor.
_LEAST_VARIANCE = 1e-18


class Fitting(NamedTuple):
    """How all of a run's years are fitted."""

    engine: Engine
    audits: int
    """How many of each year's batch fits `arch` repeats, at least; 0 for none."""
    jobs: int | None

    @classmethod
    def of(cls, settings: Volatility, yearly_fits: Iterable[int], years: int) -> "Fitting":
        """The number of fits chooses the engine. They are counted only as far as that needs."""
        fits = 0
        for count in yearly_fits:
            fits += count
            if fits > max(MOST_FITS_FOR_ARCH, FITS_WORTH_PROCESSES):
                break
        engine = choose_engine(settings.engine, settings.model, fits)
        jobs = settings.jobs
        if engine == "arch":
            # Worker processes outlive a month's fits, so the whole run decides whether they pay.
            jobs = jobs or processes_for(fits)
        return cls(engine, math.ceil(_AUDITED_FITS / years), jobs)


class _AuditSample(NamedTuple):
    """How many of one period's batch fits `arch` repeats."""

    standing: int
    """These are the same in every run that fits the period, so a better maximum can be taken."""
    further: int
    """These fill up a short run's sample. They change no model, or a repair could not repeat it."""


@one_thread()
def fit_variances(year: Year, models: pd.DataFrame, fitting: Fitting) -> pd.DataFrame:
    """The year's models with every pending one fitted, or given the reason why not."""
    models = models.copy()
    settings = year.method.volatility
    columns = Columns.of(year)
    months = set(models["month"][models["status"] == PENDING].unique())
    periods = [period for period in year.periods if period.month in months]
    if not periods:
        return models
    arrays = YearModels(year, models)
    size = len(columns.state)
    labels = []
    numbers = []
    texts = []
    for period, sample in zip(periods, _audit_samples(year, fitting.audits, periods), strict=True):
        model = PeriodModels(year, period, arrays)
        rows = model.with_status(PENDING)
        z = model.residuals(rows, period.window, model.factors(period.window))
        mean, variance = _mean_and_variance(z)
        flat = variance < _LEAST_VARIANCE
        z[flat] = 0.0
        least = year.least_observations
        fits = fit_rows(z, settings.model, settings.order, fitting.engine, least, fitting.jobs)
        fits.reason[flat] = "the factors explain it completely"
        if any(sample):
            _audit(year, period, year.data.tickers[model.stocks[rows]], z, fits, sample)
        if period.run_from == period.window.start:
            state = recursion.initial_state(z, settings.model, size)
        else:
            state = recursion.final_state(z, fits.variance, settings.model, size)
        labels.append(model.labels[rows])
        numbers.append(np.column_stack([fits.params, state, fits.loglik, mean, variance]))
        texts.append(np.column_stack([fits.status, fits.reason, fits.engine]))
    fitted = np.concatenate(labels)
    models.loc[fitted, columns.fitted] = np.concatenate(numbers)
    for name, values in zip(("status", "reason", "engine"), np.concatenate(texts).T, strict=True):
        models.loc[fitted, name] = pd.array(values, dtype="str")
    return models


def _audit_samples(year: Year, audits: int, periods: list[Period]) -> list[_AuditSample]:
    if audits == 0:
        standing = [0] * len(periods)
    elif year.method.index.mode == "full-sample":
        standing = [_AUDITED_FITS]
    else:
        standing = [int(period.month.month in _STANDING_MONTHS) for period in periods]
    random = np.random.default_rng(periods[0].month.year)
    drawn = random.integers(len(periods), size=max(0, audits - sum(standing)))
    further = np.bincount(drawn, minlength=len(periods)).tolist()
    return list(map(_AuditSample, standing, further))


def _audit(
    year: Year, period: Period, tickers: pd.Index, z: Floats, fits: Estimates, sample: _AuditSample
) -> None:
    """Raise if the engines disagree, and put the standing sample's better maxima into `fits`."""
    settings = year.method.volatility
    end = year.data.dates[period.window][-1]
    for place, row in enumerate(audit_order(fits, tickers, period.month)[: sum(sample)]):
        name = f"{tickers[row]} in the window ending {end:%Y-%m-%d}"
        better = better_fit(
            z[row], fits.params[row], fits.loglik[row], settings.model, settings.order, name
        )
        if better is not None and place < sample.standing:
            store_fit(better, z, row, fits)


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
    mean = z.mean(axis=1)
    variance = z.var(axis=1, mean=mean[:, None])
    gappy = np.flatnonzero(np.isnan(mean))
    mean[gappy] = np.nanmean(z[gappy], axis=1)
    variance[gappy] = np.nanvar(z[gappy], axis=1)
    return mean, variance
