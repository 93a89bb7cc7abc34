"""What a run would add, change and remove, found without writing to the store."""

import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from sector_xi.config.operation import Cluster
from sector_xi.index.stages import Executor
from sector_xi.job.changes import compare
from sector_xi.job.findings_log import new_findings
from sector_xi.job.history import History
from sector_xi.job.publication import draft_findings
from sector_xi.job.stages import Draft, draft_release
from sector_xi.record.holds import HELD
from sector_xi.record.renames import with_current_tickers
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


def preview_run(workspace: Workspace, history: History) -> Preview:
    history = replace(history, settings=history.settings.model_copy(update={"cluster": Cluster()}))
    with tempfile.TemporaryDirectory(prefix="sector-xi-") as scratch:
        # Downloads go to a copy: the cache dates each change of the members by when it saw it.
        cache = Path(scratch, "cache")
        if workspace.cache.exists():
            shutil.copytree(workspace.cache, cache)
        draft = draft_release(cache, history, Executor())
    index, number = draft.computed.index, workspace.next_release_number()
    days = pd.Index(index["date"].unique())
    old_days = pd.Index(history.previous.index["date"].unique()) if history.previous else days[:0]
    stocks = pd.Index(
        [t for terms in draft.computed.contributions for t in terms["ticker"].unique()]
    )
    findings = draft_findings(draft, number)
    held = findings[findings["kind"] == HELD]
    counted, recomputed = _stocks_published(draft)
    return Preview(
        compare(history, index)[0],
        days.difference(old_days),
        old_days.difference(days),
        stocks.difference(counted),
        recomputed.difference(stocks),
        pd.concat([held, new_findings(findings, number)]).drop_duplicates(),
    )


def _stocks_published(draft: Draft) -> tuple[pd.Index, pd.Index]:
    """Those counted so far, and those counted on the days that the draft computes again."""
    history = draft.history
    if history.previous is None:
        return pd.Index([]), pd.Index([])
    terms = history.previous.yearly("contributions", columns=["date", "ticker"], categories=True)
    renames = draft.inputs.merged.record.renames.assign(published_until=terms["date"].max())
    terms = with_current_tickers(terms, renames)
    recomputed = terms if history.after is None else terms[terms["date"] > history.after]
    return pd.Index(list(terms["ticker"].unique())), pd.Index(list(recomputed["ticker"].unique()))
