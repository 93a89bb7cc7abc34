"""What a run would add, change and remove, found without writing to the store."""

import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from sector_xi.config.operation import Cluster
from sector_xi.findings import HELD
from sector_xi.index.stages import Executor
from sector_xi.job.draft import Draft
from sector_xi.job.plan import Plan
from sector_xi.job.stages import draft_release
from sector_xi.market.renames import with_current_tickers
from sector_xi.market.yearly import Day
from sector_xi.store.history import History
from sector_xi.store.manifest import Changes
from sector_xi.store.workspace import Workspace


@dataclass(frozen=True)
class Preview:
    changes: Changes
    added_days: pd.Index
    removed_days: pd.Index
    added_stocks: pd.Index
    removed_stocks: pd.Index
    """Both among the days that are computed again."""
    findings: pd.DataFrame
    """The new ones, and a hold for as long as it lasts."""


def preview_run(workspace: Workspace, plan: Plan) -> Preview:
    """Draft the release on this machine, and compare it with the current one."""
    plan = replace(plan, settings=plan.settings.model_copy(update={"cluster": Cluster()}))
    with tempfile.TemporaryDirectory(prefix="sector-xi-", ignore_cleanup_errors=True) as scratch:
        # Downloads go to a copy: the cache dates each change of the members by when it saw it.
        cache = Path(scratch, "cache")
        if workspace.cache.exists():
            shutil.copytree(workspace.cache, cache)
        draft = draft_release(cache, plan, Executor())
    days = pd.Index(draft.index["date"].unique())
    old_days = pd.Index(plan.previous.index["date"].unique()) if plan.previous else days[:0]
    first = plan.after and plan.after + pd.Timedelta(days=1)
    stocks = _stocks(draft, draft.history, first)
    counted = recomputed = stocks[:0]
    if plan.previous:
        counted = _stocks(draft, History(plan.previous), None)
        recomputed = _stocks(draft, History(plan.previous), first)
    findings = draft.tables["findings"]
    return Preview(
        draft.manifest.changes,
        days.difference(old_days),
        old_days.difference(days),
        stocks.difference(counted),
        recomputed.difference(stocks),
        findings[(findings["kind"] == HELD) | (findings["release"] == draft.manifest.release)],
    )


def _stocks(draft: Draft, history: History, first: Day) -> pd.Index:
    """Those that count from a day on, under the draft's tickers."""
    if first and first > history.day:
        return pd.Index([], dtype="str")
    rows = history.contributions(first, columns=["ticker"], compact=True)
    renames = draft.tables["renames"].iloc[len(history.renames) :]
    rows = with_current_tickers(rows, renames.assign(published_until=history.day))
    return pd.Index(list(map(str, rows["ticker"].unique())))
