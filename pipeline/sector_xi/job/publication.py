"""Stage: write a draft as a new release."""

import logging
from collections.abc import Iterator

import pandas as pd

from sector_xi.job.draft import Draft
from sector_xi.store.publishing import File, write_release
from sector_xi.store.release import Release, days_of, files_for
from sector_xi.store.workspace import Workspace
from sector_xi.views import VIEWS

_log = logging.getLogger("sector_xi")
_BY_YEAR = {"index", "proxies", *(name for view in VIEWS if view.is_daily for name in view.tables)}


def publish_stage(workspace: Workspace, draft: Draft) -> Release:
    """The new release, or the current one if nothing differs. The caller holds the lock."""
    release = write_release(
        workspace, draft.manifest, _files(draft), draft.plan.settings.store.keep
    )
    _log.info(
        "Release %d ends on %s: %d new days, %d made final.",
        release.manifest.release,
        f"{draft.index['date'].max():%Y-%m-%d}",
        draft.manifest.changes.new_days,
        draft.manifest.changes.finalised_days,
    )
    return release


def _files(draft: Draft) -> Iterator[File]:
    plan = draft.plan
    merged = draft.intake.merged
    dates = pd.Index(draft.index["date"].unique())
    recomputed = open_months = None
    if plan.continued and plan.after:
        known = dates.union(pd.Index(plan.continued.index["date"].unique()))
        recomputed = known[known > plan.after].sort_values()
        open_months = recomputed.insert(0, plan.after)
    is_growing = plan.settings.index.mode == "point-in-time"
    for name, table in draft.tables.items():
        if name in _BY_YEAR:
            yield from _parts(draft, name, pd.Index(table["date"]), None)
        else:
            yield f"{name}.parquet", table
    years = pd.DatetimeIndex([pd.Timestamp(year, 1, 1) for year in draft.models.years])
    yield from _parts(draft, "models", years, open_months)
    yield from _parts(draft, "contributions", dates, recomputed, is_growing)
    yield from _parts(draft, "inputs", merged.record.returns.dates, merged.changed_days, is_growing)


def _parts(
    draft: Draft, name: str, dates: pd.Index, changed: pd.Index | None, is_growing: bool = False
) -> Iterator[File]:
    """A file with no `changed` day is linked from the last release. With None, any may have."""
    previous = draft.plan.previous
    stored = previous.manifest.files if previous else {}
    for file in files_for(name, dates, is_growing):
        days = days_of(file)
        if file in stored and changed is not None and changed[changed.slice_indexer(*days)].empty:
            yield file, None
        elif len(rows := draft.table(name, *days)):
            yield file, rows
