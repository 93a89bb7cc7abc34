"""The stages of a run, each over all years, joining new days to the stored history."""

from dataclasses import dataclass, replace

import pandas as pd

from sector_xi.errors import InputError
from sector_xi.index import health
from sector_xi.index.aggregation import aggregate_year
from sector_xi.index.regression import regress
from sector_xi.index.schedule import Year
from sector_xi.index.smoothing import add_smoothed_columns
from sector_xi.index.standardisation import FOURTH_POWER, standardise
from sector_xi.index.tails import sector_change_points, sector_tails, tail_period
from sector_xi.index.variances import add_diagnostics
from sector_xi.ingest.inputs import Inputs, load_inputs
from sector_xi.ingest.market_data import MarketData
from sector_xi.job.history import History, method_of
from sector_xi.job.revisions import revised_inputs
from sector_xi.progress import track
from sector_xi.store.workspace import Workspace


@dataclass(frozen=True)
class NewDays:
    """A table for each year."""

    rows: list[pd.DataFrame]
    contributions: list[pd.DataFrame]


@dataclass(frozen=True)
class Tails:
    estimates: pd.DataFrame
    change_points: pd.DataFrame


def ingest(workspace: Workspace, history: History) -> Inputs:
    inputs = load_inputs(history.settings, workspace.cache)
    history.require_same_method(method_of(history.settings, inputs.data))
    findings = [*history.findings, *revised_inputs(history, inputs.data), *inputs.findings]
    return replace(inputs, findings=findings)


def remove_factors(years: list[Year], history: History) -> list[pd.DataFrame]:
    stored = history.models([year.periods[0].month.year for year in years])
    return [regress(year, stored) for year in track(years, "Removing factors")]


def diagnose(years: list[Year], models: list[pd.DataFrame]) -> list[pd.DataFrame]:
    return [*models[:-1], add_diagnostics(years[-1], models[-1])] if years else []


def aggregate(years: list[Year], models: list[pd.DataFrame]) -> NewDays:
    new = NewDays([], [])
    for year, table in zip(track(years, "Aggregating"), models, strict=True):
        terms = standardise(year, table)
        new.rows.append(aggregate_year(year, terms))
        new.contributions.append(terms.drop(columns=FOURTH_POWER))
    return new


def smooth(
    new: NewDays, models: list[pd.DataFrame], history: History, data: MarketData
) -> pd.DataFrame:
    """The whole index. Kept rows stay exactly as they were published."""
    parts, unchanged = list(new.rows), None
    if history.continued is not None:
        stored = history.continued.index
        parts.append(stored[history.keeps(stored["date"], data)])
        unchanged = stored[stored["date"] <= history.after]
    daily = pd.concat(parts).sort_values("date", kind="stable", ignore_index=True)
    if daily.empty:
        health.require_some_model(pd.concat(models))
        raise InputError("No day of this period can be published: all lack prices or factors.")
    if daily["xi2"].isna().all():
        raise InputError(
            f"No day has a value: at most {daily['n_stocks'].max()} stocks could be used, and "
            f"index.min_stocks is {history.settings.index.min_stocks}."
        )
    index = add_smoothed_columns(daily, history.settings, data.frequency)
    if unchanged is None:
        return index
    return pd.concat([unchanged, index.iloc[len(unchanged) :]], ignore_index=True)


def estimate_moments(
    index: pd.DataFrame, new: NewDays, history: History, data: MarketData
) -> Tails:
    start = tail_period(index, history.settings, data.frequency)
    columns = ["date", "ticker", "sector", "residual"]
    parts = [terms.loc[terms["date"] >= start, columns] for terms in new.contributions]
    if history.continued is not None:
        recent = range(start.year, index["date"].max().year + 1)
        stored = history.continued.yearly("contributions", recent, columns, categories=True)
        parts.append(stored[history.keeps(stored["date"], data) & (stored["date"] >= start)])
    estimates = sector_tails(parts, history.settings.index.min_stocks)
    return Tails(estimates, sector_change_points(index, data.frequency))
