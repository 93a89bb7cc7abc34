"""A run on a workspace: from the delivery, by way of `index.stages`, to a draft release."""

from pathlib import Path

from sector_xi.index.provisional_error import recent_provisional_error
from sector_xi.index.stages import ComputedIndex, Executor, FinalRows, compute_index
from sector_xi.job.draft import Draft
from sector_xi.job.holdings import read_portfolios_stage
from sector_xi.job.intake import Intake, ingest_stage
from sector_xi.job.plan import Plan
from sector_xi.market.renames import with_renamed_models
from sector_xi.views import VIEWS


def draft_release(cache: Path, plan: Plan, executor: Executor) -> Draft:
    """All that a new release would hold. Only the download cache is written to."""
    settings = plan.settings
    intake = executor.stage(ingest_stage, cache, plan)
    if settings.data.portfolios:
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
    models = release.table("models", None, intake.data.dates[-1])
    if plan.restate_from is not None:
        # Only the models behind a kept row survive a restatement.
        models = models[models["month"] <= index["date"].max()]
    return FinalRows(until, index, with_renamed_models(models, intake.merged.new_renames, until))


def _provisional_error(computed: ComputedIndex, plan: Plan, intake: Intake) -> float | None:
    """Measured again only when new official factors have arrived."""
    data = intake.data
    if computed.index["date"].max() <= data.official_until:
        return None
    if plan.continued is not None and plan.restate_from is None:
        stored = plan.continued.manifest
        is_current = stored.factors_until == data.official_until.date()
        same_proxies = bool(stored.settings["data"]["proxies"]) == (data.proxies is not None)
        if stored.provisional_error is not None and is_current and same_proxies:
            return stored.provisional_error
    return recent_provisional_error(data, plan.settings, computed.models)
