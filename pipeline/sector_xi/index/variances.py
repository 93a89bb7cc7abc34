"""Stage: fit the variance of each stock's residuals, and test the latest fits."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.config.volatility import Engine, Volatility
from sector_xi.factors.limits import clipped, within
from sector_xi.index.models import PENDING, PeriodModels, YearModels, in_batches
from sector_xi.index.schedule import Period, Year
from sector_xi.threads import in_order, one_thread
from sector_xi.volatility import recursion
from sector_xi.volatility.arch_engine import FITS_WORTH_PROCESSES, processes_for, store_fit
from sector_xi.volatility.audit import audit_order, better_fit
from sector_xi.volatility.diagnostics import Diagnostics, diagnose_fit
from sector_xi.volatility.fit import MOST_FITS_FOR_ARCH, choose_engine, fit_rows
from sector_xi.volatility.result import Estimates

MANY_FITS = max(MOST_FITS_FOR_ARCH, FITS_WORTH_PROCESSES)
"""Beyond this, a run's number of fits changes nothing in how they are done."""
_AUDITED_FITS = 20
_TEXTS = ("status", "reason", "engine")
_STANDING_MONTHS = (1, 7)
# Residuals with less variance than this are rounding errors: the stock is itself a factor.
_LEAST_VARIANCE = 1e-18
# Older returns have all but faded from a variance before its model is first used.
_RECURSION_MEMORY = 100


class Fitting(NamedTuple):
    """How all of a run's years are fitted."""

    engine: Engine
    audits: int
    """How many of each year's batch fits `arch` repeats, at least; 0 for none."""
    jobs: int | None

    @classmethod
    def of(cls, settings: Volatility, fits: int, years: int) -> "Fitting":
        """The run's number of fits chooses the engine."""
        engine = choose_engine(settings.engine, settings.model, fits)
        jobs = settings.jobs
        if engine == "arch":
            # Worker processes outlive a month's fits, so the whole run decides whether they pay.
            jobs = jobs or processes_for(fits)
        return cls(engine, math.ceil(_AUDITED_FITS / max(1, years)), jobs)


class _AuditSample(NamedTuple):
    """How many of one period's batch fits `arch` repeats."""

    standing: int
    """These are the same in every run that fits the period, so a better maximum can be taken."""
    further: int
    """These fill up a short run's sample. They change no model, or a repair could not repeat it."""


class _Fitted(NamedTuple):
    """A row for each of some stocks."""

    numbers: Floats
    """The `Columns.fitted`."""
    texts: np.ndarray
    """The `_TEXTS`."""


class _Window:
    """One period's pending models, and their residuals."""

    def __init__(self, model: PeriodModels) -> None:
        self.model = model
        self.rows = model.with_status(PENDING)
        self._factors = model.factors(model.period.window)

    def residuals(self, rows: Ints) -> Floats:
        """Those that the estimates rest on."""
        return within(self._all_residuals(rows), self.model.limits(rows))

    def _all_residuals(self, rows: Ints) -> Floats:
        return self.model.residuals(rows, self.model.period.window, self._factors)

    def fit(self, rows: Ints, engine: Engine, jobs: int | None) -> _Fitted:
        year = self.model.year
        settings = year.method.volatility
        z = self.residuals(rows)
        mean, variance = _mean_and_variance(z)
        flat = variance < _LEAST_VARIANCE
        z[flat] = 0.0
        fits = fit_rows(z, settings.model, settings.order, engine, year.least_observations, jobs)
        fits.reason[flat] = "the factors explain it completely"
        return self.described(rows, z, fits, mean, variance)

    def described(
        self, rows: Ints, z: Floats, fits: Estimates, mean: Floats, variance: Floats
    ) -> _Fitted:
        period = self.model.period
        name = self.model.year.method.volatility.model
        size = len(self.model.columns.state)
        if period.run_from == period.window.start:
            state = recursion.initial_state(z, name, size)
        else:
            state = self._final_state(rows, z, fits)
        return _Fitted(
            np.column_stack([fits.params, state, fits.loglik, mean, variance]),
            np.column_stack([fits.status, fits.reason, fits.engine]),
        )

    def _final_state(self, rows: Ints, z: Floats, fits: Estimates) -> Floats:
        """A return that the fit left out still raises the next variances, as one at its limit."""
        model = self.model
        name = model.year.method.volatility.model
        size = len(model.columns.state)
        state = recursion.final_state(z, fits.variance, name, size)
        is_quoted = ~np.isnan(model.year.data.returns[model.stocks[rows], model.period.window])
        is_recent = (is_quoted & np.isnan(z))[:, -_RECURSION_MEMORY:].any(axis=1)
        if len(own := np.flatnonzero(is_recent & (fits.status == "ok"))):
            recent = self._all_residuals(rows[own])[:, -2 * _RECURSION_MEMORY :]
            recent = clipped(recent, model.limits(rows[own]))
            first = recursion.initial_state(recent, name, size)
            variance = recursion.continue_recursion(recent, fits.params[own], first, name)
            state[own] = recursion.final_state(recent, variance, name, size)
        return state


@one_thread()
def fit_variances(year: Year, models: pd.DataFrame, fitting: Fitting) -> pd.DataFrame:
    """The year's models with every pending one fitted, or given the reason why not."""
    models = models.copy()
    months = set(models["month"][models["status"] == PENDING].unique())
    periods = [period for period in year.periods if period.month in months]
    if not periods:
        return models
    arrays = YearModels(year, models)
    windows = [_Window(PeriodModels(year, period, arrays)) for period in periods]
    if fitting.engine == "batch":
        batches = [(window, rows) for window in windows for rows in in_batches(window.rows)]
        parts = in_order(lambda one: one[0].fit(one[1], "batch", 1), batches, fitting.jobs)
    else:
        parts = (window.fit(window.rows, fitting.engine, fitting.jobs) for window in windows)
    numbers, texts = map(np.concatenate, zip(*parts, strict=True))

    start = 0
    for window, sample in zip(windows, _audit_samples(year, fitting.audits, periods), strict=True):
        own = slice(start, start + len(window.rows))
        start = own.stop
        if any(sample):
            _audit(window, _Fitted(numbers[own], texts[own]), sample)
    fitted = np.concatenate([window.model.labels[window.rows] for window in windows])
    models.loc[fitted, arrays.columns.fitted] = numbers
    for name, values in zip(_TEXTS, texts.T, strict=True):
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


def _audit(window: _Window, fitted: _Fitted, sample: _AuditSample) -> None:
    """Raise if the engines disagree, and put the standing sample's better maxima into `fitted`."""
    model = window.model
    settings = model.year.method.volatility
    data = model.year.data
    tickers = data.tickers[model.stocks[window.rows]]
    size = len(model.columns.params)
    logliks = fitted.numbers[:, model.columns.fitted.index("loglik")]
    order = audit_order(fitted.texts[:, _TEXTS.index("engine")], tickers, model.period.month)
    for place, row in enumerate(order[: sum(sample)]):
        name = f"{tickers[row]} in the window ending {data.dates[model.period.window][-1]:%Y-%m-%d}"
        z = window.residuals(window.rows[[row]])
        params = fitted.numbers[row, :size]
        better = better_fit(z[0], params, logliks[row], settings.model, settings.order, name)
        if better is not None and place < sample.standing:
            fits = Estimates.empty(1, z.shape[1], size)
            store_fit(better, z, 0, fits)
            [fitted.numbers[row]], [fitted.texts[row]] = window.described(
                window.rows[[row]], z, fits, *_mean_and_variance(z)
            )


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
    z = within(model.residuals(rows, period.window, factors), model.limits(rows))
    params = model.numbers(rows, model.columns.params)
    name = year.method.volatility.model
    state = recursion.initial_state(z, name, len(model.columns.state))
    standardised = z / np.sqrt(recursion.continue_recursion(z, params, state, name))
    excess = np.where(np.isnan(z), np.nan, year.excess(model.stocks[rows], period.window))
    results = [diagnose_fit(y, factors, e) for y, e in zip(excess, standardised, strict=True)]
    models = models.copy()
    models.loc[model.labels[rows], list(Diagnostics._fields)] = np.array(results)
    return models


def _mean_and_variance(z: Floats) -> tuple[Floats, Floats]:
    """Of each row, without its missing days. numpy's own take several times as long."""
    missing = np.isnan(z)
    count = z.shape[1] - np.count_nonzero(missing, axis=1)
    deviations = np.where(missing, 0.0, z)
    mean = deviations.sum(axis=1) / count
    deviations -= mean[:, None]
    np.copyto(deviations, 0.0, where=missing)
    return mean, np.square(deviations, out=deviations).sum(axis=1) / count
