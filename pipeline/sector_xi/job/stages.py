"""A run on a workspace: from the delivery, by way of `index.stages`, to a draft release."""

import logging
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sector_xi.index.provisional_error import recent_provisional_error
from sector_xi.index.stages import Computed, Executor, Kept, compute_index
from sector_xi.index.tails import sector_change_points, sector_tails, tail_period
from sector_xi.job.forecasting import outlook_stage
from sector_xi.job.history import History
from sector_xi.job.intake import Inputs, ingest_stage
from sector_xi.job.portfolio_views import Portfolios, portfolios_stage, read_portfolios_stage
from sector_xi.outlook.latest import Outlook
from sector_xi.record.renames import with_current_tickers, with_renamed_models

_log = logging.getLogger("sector_xi")


@dataclass(frozen=True)
class Tails:
    estimates: pd.DataFrame
    change_points: pd.DataFrame


@dataclass(frozen=True)
class Draft:
    """All that a new release would hold."""

    history: History
    inputs: Inputs
    computed: Computed
    tails: Tails
    provisional_error: float | None
    outlook: Outlook | None
    portfolios: Portfolios | None


def draft_release(cache: Path, history: History, executor: Executor) -> Draft:
    settings = history.settings
    inputs = executor.stage(ingest_stage, cache, history)
    holdings = portfolios = None
    if settings.data.portfolios:
        holdings, inputs = executor.stage(read_portfolios_stage, history, inputs)
    kept = _kept(history, inputs)
    computed = compute_index(inputs.data, settings, executor, kept, settings.cluster.dask)
    tails = executor.stage(estimate_moments_stage, computed, history, inputs)
    outlook = executor.stage(outlook_stage, computed, history, inputs)
    if holdings is not None:
        portfolios = executor.stage(portfolios_stage, holdings, computed, history, inputs)
    provisional_error = _provisional_error(computed, history, inputs)
    return Draft(history, inputs, computed, tails, provisional_error, outlook, portfolios)


def estimate_moments_stage(computed: Computed, history: History, inputs: Inputs) -> Tails:
    index, frequency = computed.index, inputs.data.frequency
    start = tail_period(index, history.settings, frequency)
    columns = ["date", "ticker", "sector", "residual"]
    parts = [terms.loc[terms["date"] >= start, columns] for terms in computed.contributions]
    if history.continued is not None and history.after is not None:
        recent = range(start.year, index["date"].max().year + 1)
        stored = history.continued.yearly("contributions", recent, columns, categories=True)
        stored = stored[stored["date"].between(start, history.after)]
        parts.append(with_current_tickers(stored, inputs.merged.record.renames))
    estimates = sector_tails(parts, history.settings.index.min_stocks)
    _log.info("Estimated the tails of %d series from %s on.", len(estimates), f"{start:%Y-%m-%d}")
    return Tails(estimates, sector_change_points(index, frequency))


def _kept(history: History, inputs: Inputs) -> Kept | None:
    release, until = history.continued, history.after
    if release is None or until is None:
        return None
    index = release.index[release.index["date"] <= until]
    models = release.yearly("models")
    if history.restate_from is not None:
        # Only the models behind a kept row survive a restatement.
        models = models[models["month"] <= index["date"].max()]
    return Kept(until, index, with_renamed_models(models, inputs.merged.new_renames, until))


def _provisional_error(computed: Computed, history: History, inputs: Inputs) -> float | None:
    """Measured again only when new official factors have arrived."""
    data = inputs.data
    if computed.index["date"].max() <= data.official_until:
        return None
    if history.continued is not None and history.restate_from is None:
        stored = history.continued.manifest
        is_current = stored.factors_until == data.official_until.date()
        same_proxies = bool(stored.settings["data"]["proxies"]) == (data.proxies is not None)
        if stored.provisional_error is not None and is_current and same_proxies:
            return stored.provisional_error
    return recent_provisional_error(data, history.settings, computed.models)
