"""A run on a workspace: from the delivery, by way of `index.stages`, to a draft release."""

from functools import partial
from pathlib import Path

import pandas as pd

from sector_xi.index.provisional_error import recent_provisional_error
from sector_xi.index.stages import ComputedIndex, Executor, FinalRows, compute_index
from sector_xi.job.draft import Draft
from sector_xi.job.holdings import read_portfolios_stage
from sector_xi.job.intake import Intake, ingest_stage
from sector_xi.job.plan import Plan
from sector_xi.market.renames import with_renamed_models
from sector_xi.market.yearly import Reader, YearlyTable, between
from sector_xi.views import VIEWS


def draft_release(cache: Path, plan: Plan, executor: Executor) -> Draft:
    """All that a new release would hold. Only the download cache is written to."""
    intake = executor.stage(ingest_stage, cache, plan)
    plan = plan.with_calendar(intake.exchange)
    settings = plan.settings
    if settings.data.portfolios or settings.data.benchmark:
        intake = executor.stage(read_portfolios_stage, plan, intake)
    kept = _final_rows(plan, intake)
    computed = compute_index(intake.data, settings, executor, kept, settings.cluster.dask)
    draft = Draft(plan, intake, computed, _provisional_error(computed, plan, intake))
    for view in VIEWS:
        if view.needs <= draft.names:
            draft.tables |= executor.stage(view.make, draft.history)
    return draft


def _final_rows(plan: Plan, intake: Intake) -> FinalRows | None:
    release = plan.continued
    until = plan.after
    if release is None or until is None:
        return None
    index = release.index[release.index["date"] <= until]
    last = intake.data.dates[-1]
    if plan.restate_from is not None:
        # Only the models behind a kept row survive a restatement.
        last = min(last, index["date"].max()) if len(index) else pd.Timestamp.min

    def kept_models(read: Reader) -> pd.DataFrame:
        return with_renamed_models(between(read(), None, last), intake.merged.new_renames, until)

    stored = release.yearly("models").years
    years = {year: partial(kept_models, read) for year, read in stored.items() if year <= last.year}
    return FinalRows(until, index, YearlyTable(years))


def _provisional_error(computed: ComputedIndex, plan: Plan, intake: Intake) -> float | None:
    """Measured again only when new official factors have arrived."""
    data = intake.data
    if computed.index["date"].max() <= data.official_until:
        return None
    stored = plan.provisional_error(data.official_until, data.proxies is not None)
    if stored is not None:
        return stored
    return recent_provisional_error(data, plan.settings, computed.models)
