"""The numerical stages in their order, for `realized_xi`, `--direct` and the flow alike."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, ParamSpec, TypeVar

import pandas as pd

from sector_xi.config.method import Method
from sector_xi.errors import InputError
from sector_xi.frequency import Frequency, span
from sector_xi.index.aggregation import add_smoothed_columns, aggregate_year
from sector_xi.index.contributions import FOURTH_POWER, standardise
from sector_xi.index.models import remove_factors_stage
from sector_xi.index.schedule import Schedule, Year
from sector_xi.index.variances import Fitting, diagnose_stage, fit_variances_stage
from sector_xi.market.data import ScreenedMarket
from sector_xi.market.yearly import YearlyTable
from sector_xi.progress import track

P = ParamSpec("P")
T = TypeVar("T")

_log = logging.getLogger("sector_xi")


class YearJob(NamedTuple):
    """All that one year's work needs, so that it can travel to a worker."""

    year: Year
    fitting: Fitting
    is_last: bool


class YearResult(NamedTuple):
    models: pd.DataFrame
    rows: pd.DataFrame
    """Of the index, before smoothing."""
    contributions: pd.DataFrame


class Executor:
    """Runs each stage as a plain call. The flow's subclass runs each as a task."""

    def stage(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return function(*args, **kwargs)

    def years(self, jobs: Iterable[YearJob], cluster: str | None) -> Iterator[YearResult]:
        """The results, in order. A job holds its data, so each is taken only when it is due."""
        return (compute_year(job, self) for job in jobs)


@dataclass(frozen=True)
class FinalRows:
    """What a stored history hands on to the days after it."""

    until: pd.Timestamp
    index: pd.DataFrame
    """The rows up to `until`, which stay exactly as they were published."""
    models: YearlyTable


@dataclass(frozen=True)
class ComputedIndex:
    index: pd.DataFrame
    """The kept rows and the new ones."""
    models: YearlyTable
    """Likewise."""
    contributions: YearlyTable
    """Of the new days alone."""


def compute_index(
    data: ScreenedMarket,
    method: Method,
    executor: Executor,
    kept: FinalRows | None = None,
    cluster: str | None = None,
) -> ComputedIndex:
    """Remove factors, fit variances, aggregate and smooth, for every day that is not kept."""
    stored = kept.models if kept else YearlyTable()
    schedule = Schedule(data, method, kept.until if kept else None, stored)
    models = YearlyTable(stored.years)
    contributions = YearlyTable()
    rows = []
    fitting = Fitting.of(method.volatility, schedule)
    jobs = (YearJob(year, fitting, n == len(schedule)) for n, year in enumerate(schedule, 1))
    # A day without fits is over before a cluster has started.
    results = executor.years(jobs, cluster if fitting.is_needed else None)
    for result in track(results, "Computing years", len(schedule)):
        models.put(_with_kept_models(result.models, stored))
        contributions.put(result.contributions)
        rows.append(result.rows)
    if kept is None or kept.index.empty:
        _require_some_model(models)
    index = executor.stage(smooth_stage, rows, kept, method, data.frequency)
    return ComputedIndex(index, models, contributions)


def compute_year(job: YearJob, executor: Executor) -> YearResult:
    """One year's whole work."""
    models = executor.stage(remove_factors_stage, job.year)
    models = executor.stage(fit_variances_stage, job.year, models, job.fitting)
    if job.is_last:
        models = executor.stage(diagnose_stage, job.year, models)
    return executor.stage(aggregate_stage, job.year, models)


def aggregate_stage(year: Year, models: pd.DataFrame) -> YearResult:
    contributions = standardise(year, models)
    rows = aggregate_year(year.data, year.method.index, contributions)
    days = pd.Index(rows["date"].unique())
    period = f", {span(days)}" if len(days) else ""
    _log.info("Summed %d contributions on %d days%s.", len(contributions), len(days), period)
    return YearResult(models, rows, contributions.drop(columns=FOURTH_POWER))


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


def _with_kept_models(fitted: pd.DataFrame, stored: YearlyTable) -> pd.DataFrame:
    """One year's models: of the months that were computed, and of its other ones."""
    if fitted.empty or (read := stored.years.get(fitted["month"].iloc[0].year)) is None:
        return fitted
    kept = read()
    models = pd.concat([kept[~kept["month"].isin(fitted["month"].unique())], fitted])
    return models.sort_values("month", kind="stable", ignore_index=True)


def _require_some_model(models: YearlyTable) -> None:
    """Raises `InputError` if every fit has failed."""
    example = ""
    for _, read in sorted(models.years.items()):
        table = read()
        if (table["status"] == "ok").any():
            return
        if len(table):
            example = f" {table['ticker'].iloc[-1]}: {table['reason'].iloc[-1]}."
    raise InputError(f"No stock could be fitted in this period.{example}")
