"""Stage: put a run's results together with what is kept, as a new release."""

import datetime as dt
from itertools import chain

import pandas as pd

import sector_xi
from sector_xi.findings import Finding, findings_table
from sector_xi.index import health
from sector_xi.index.schedule import Year
from sector_xi.ingest.inputs import Inputs
from sector_xi.ingest.market_data import MarketData
from sector_xi.job import partitions
from sector_xi.job.changes import compare
from sector_xi.job.history import History, method_of
from sector_xi.job.revisions import used_factors, used_returns
from sector_xi.job.stages import NewDays, Tails
from sector_xi.store import publishing
from sector_xi.store.manifest import Manifest
from sector_xi.store.publishing import RESTATEMENT
from sector_xi.store.release import Release
from sector_xi.store.workspace import Workspace


def publish(
    workspace: Workspace,
    history: History,
    inputs: Inputs,
    years: list[Year],
    models: list[pd.DataFrame],
    new: NewDays,
    index: pd.DataFrame,
    tails: Tails,
) -> Release:
    settings, data, previous = history.settings, inputs.data, history.previous
    changes, restatement = compare(history, index)
    pinned = list(previous.manifest.pinned) if previous else []
    if previous and history.restate_from:
        pinned.append(previous.manifest.release)
    manifest = Manifest(
        package_version=sector_xi.__version__,
        created=dt.datetime.now(dt.UTC),
        settings=settings.without_secrets(),
        method=method_of(settings, data),
        frequency=data.frequency,
        inputs=inputs.checksums,
        factor_vintage=inputs.factor_vintage,
        factors_until=data.official_until.date(),
        corrections=inputs.corrections,
        changes=changes,
        pinned=pinned,
    )

    all_models = _all_models(history, models)
    settled = _newly_settled(history, years, index, data)
    tables = {
        "findings": findings_table(_findings(history, inputs, all_models, index)),
        "factors": _all_factors(history, settled),
        "tails": tails.estimates,
        "change_points": tails.change_points,
        RESTATEMENT: restatement,
    }
    files = chain(
        ((f"{name}.parquet", table) for name, table in tables.items() if table is not None),
        partitions.whole("index", index, "date", history),
        partitions.whole("models", all_models, "month", history),
        partitions.extended(
            "contributions", new.contributions, history, lambda d: history.keeps(d, data)
        ),
        partitions.extended("inputs", used_returns(settled), history, lambda d: d <= history.after),
    )
    return publishing.publish(workspace, manifest, files, settings.store.keep)


def _all_models(history: History, models: list[pd.DataFrame]) -> pd.DataFrame:
    stored = history.models()
    if stored is not None:
        redone = [month for table in models for month in table["month"].unique()]
        models = [stored[~stored["month"].isin(redone)], *models]
    return pd.concat(models).sort_values("month", kind="stable", ignore_index=True)


def _newly_settled(
    history: History, years: list[Year], index: pd.DataFrame, data: MarketData
) -> MarketData:
    """The inputs that no later run may silently change: up to the last final day."""
    final = index["date"][index["status"] == "final"]
    if history.recorded_until is None:
        start = int(data.dates.searchsorted(years[0].data.dates[0]))
    else:
        start = int(data.dates.searchsorted(history.recorded_until, "right"))
    until = final.max() if len(final) else data.official_until
    return data.between(start, max(start, int(data.dates.searchsorted(until, "right"))))


def _all_factors(history: History, settled: MarketData) -> pd.DataFrame:
    if history.continued is None:
        return used_factors(settled)
    stored = history.continued.table("factors")
    return pd.concat([stored[stored["date"] <= history.after], used_factors(settled)])


def _findings(
    history: History, inputs: Inputs, models: pd.DataFrame, index: pd.DataFrame
) -> list[Finding]:
    used_from, data = models["window_start"].min(), inputs.data
    findings = [
        finding
        for finding in inputs.findings
        if finding.end is None or finding.end >= used_from or finding.action == "corrected"
    ]
    monthly = history.settings.index.mode == "point-in-time"
    return findings + health.unfitted_stocks(models, monthly) + health.dominated_days(index, data)
