"""The numerical stages in their order, for `realized_xi`, `--direct` and the flow alike."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

import pandas as pd

from sector_xi.config.method import Method
from sector_xi.errors import InputError
from sector_xi.frequency import Frequency, span
from sector_xi.index import health
from sector_xi.index.aggregation import aggregate_year
from sector_xi.index.models import PENDING
from sector_xi.index.regression import regress
from sector_xi.index.schedule import Year, plan_years
from sector_xi.index.smoothing import add_smoothed_columns
from sector_xi.index.standardisation import FOURTH_POWER, standardise
from sector_xi.index.variances import FitJob, add_diagnostics, fit_variances, plan_fits
from sector_xi.market.data import MarketData
from sector_xi.progress import track

P = ParamSpec("P")
T = TypeVar("T")

_log = logging.getLogger("sector_xi")


class Executor:
    """Runs each stage as a plain call. The flow's subclass runs each as a task."""

    def stage(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return function(*args, **kwargs)

    def fit(self, jobs: list[FitJob], cluster: str | None) -> list[pd.DataFrame]:
        fitted = [fit_variances(job) for job in track(jobs, "Fitting variances")]
        count = sum(int((job.models["status"] == PENDING).sum()) for job in jobs)
        engine = f" with the {jobs[0].engine} engine" if count else ""
        _log.info("Fitted %d variance models%s.", count, engine)
        return fitted


@dataclass(frozen=True)
class FinalRows:
    """What a stored history hands on to the days after it."""

    until: pd.Timestamp
    index: pd.DataFrame
    """The rows up to `until`, which stay exactly as they were published."""
    models: pd.DataFrame


@dataclass(frozen=True)
class ComputedIndex:
    index: pd.DataFrame
    """The kept rows and the new ones."""
    models: pd.DataFrame
    """Likewise."""
    contributions: list[pd.DataFrame]
    """Of the new days alone, a table for each year."""


def compute_index(
    data: MarketData,
    method: Method,
    executor: Executor,
    kept: FinalRows | None = None,
    cluster: str | None = None,
) -> ComputedIndex:
    """Remove factors, fit variances, aggregate and smooth, for every day that is not kept."""
    years = plan_years(data, method, kept.until if kept else None)
    regressions = executor.stage(remove_factors_stage, years, kept)
    fitted = executor.fit(plan_fits(years, regressions, method.volatility.jobs), cluster)
    fitted = executor.stage(diagnose_stage, years, fitted)
    models = _with_kept_models(fitted, kept)
    health.require_some_model(models)
    rows, contributions = executor.stage(aggregate_stage, years, fitted)
    index = executor.stage(smooth_stage, rows, kept, method, data.frequency)
    return ComputedIndex(index, models, contributions)


def remove_factors_stage(years: list[Year], kept: FinalRows | None) -> list[pd.DataFrame]:
    stored = kept.models if kept else None
    tables = [regress(year, stored) for year in track(years, "Removing factors")]
    new = sum(int((table["status"] == PENDING).sum()) for table in tables)
    months = sum(len(year.periods) for year in years)
    _log.info("Ran %d regressions on the factors, for %d model periods.", new, months)
    return tables


def diagnose_stage(years: list[Year], models: list[pd.DataFrame]) -> list[pd.DataFrame]:
    if not years:
        _log.info("No model is new, so none was tested.")
        return []
    latest = add_diagnostics(years[-1], models[-1])
    month = years[-1].periods[-1].month
    tested = latest["r_squared"][latest["month"] == month].count()
    _log.info("%d models of %s have diagnostics.", tested, f"{month:%Y-%m}")
    return [*models[:-1], latest]


def aggregate_stage(
    years: list[Year], models: list[pd.DataFrame]
) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """Each year's rows of the index before smoothing, and its stocks' contributions."""
    rows = []
    yearly = []
    for year, table in zip(track(years, "Aggregating"), models, strict=True):
        contributions = standardise(year, table)
        rows.append(aggregate_year(year, contributions))
        yearly.append(contributions.drop(columns=FOURTH_POWER))
    days = pd.Index([day for table in rows for day in table["date"].unique()])
    period = f", {span(days)}" if len(days) else ""
    _log.info("Summed %d contributions on %d days%s.", sum(map(len, yearly)), len(days), period)
    return rows, yearly


def smooth_stage(
    rows: list[pd.DataFrame], kept: FinalRows | None, method: Method, frequency: Frequency
) -> pd.DataFrame:
    daily = pd.concat([kept.index, *rows] if kept else rows, ignore_index=True)
    if daily.empty:
        raise InputError("No day of this period can be published: all lack prices or factors.")
    if daily["xi2"].isna().all():
        raise InputError(
            f"No day has a value: at most {daily['n_stocks'].max()} stocks could be used, and "
            f"index.min_stocks is {method.index.min_stocks}."
        )
    index = add_smoothed_columns(daily, method, frequency)
    _log.info("Smoothed %d rows, %s.", len(index), span(pd.Index(index["date"])))
    if kept is None:
        return index
    return pd.concat([kept.index, index.iloc[len(kept.index) :]], ignore_index=True)


def _with_kept_models(fitted: list[pd.DataFrame], kept: FinalRows | None) -> pd.DataFrame:
    if kept is not None:
        redone = [month for table in fitted for month in table["month"].unique()]
        fitted = [kept.models[~kept.models["month"].isin(redone)], *fitted]
    models = pd.concat(fitted, ignore_index=True)
    if models["month"].is_monotonic_increasing:
        return models
    return models.sort_values("month", kind="stable", ignore_index=True)
