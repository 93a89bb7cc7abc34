"""Stage: write a draft, together with what is kept, as a new release."""

import datetime as dt
import logging
from collections.abc import Iterator
from functools import lru_cache, partial

import pandas as pd

import sector_xi
from sector_xi.index import health
from sector_xi.job.changes import compare
from sector_xi.job.findings_log import findings_of_release
from sector_xi.job.history import method_of
from sector_xi.job.partitions import Partitioned, between
from sector_xi.job.stages import Draft
from sector_xi.record import tables as record_tables
from sector_xi.store.manifest import Changes, Manifest
from sector_xi.store.publishing import RESTATEMENT, File, write_release
from sector_xi.store.release import Release
from sector_xi.store.workspace import Workspace

_log = logging.getLogger("sector_xi")


def publish_stage(workspace: Workspace, draft: Draft) -> Release:
    history = draft.history
    changes, restatement = compare(history, draft.computed.index)
    tables = {
        "findings": draft_findings(draft, workspace.next_release_number()),
        "tails": draft.tails.estimates,
        "change_points": draft.tails.change_points,
        RESTATEMENT: restatement,
        "holdings": draft.portfolios.holdings if draft.portfolios else None,
        **(vars(draft.outlook) if draft.outlook else {}),
        **record_tables.small_tables(draft.inputs.merged.record),
    }

    def files() -> Iterator[File]:
        yield from (
            (f"{name}.parquet", table) for name, table in tables.items() if table is not None
        )
        for table in _long_tables(draft):
            yield from table.files(history.previous)

    manifest = _manifest(draft, changes)
    release = write_release(workspace, manifest, files(), history.settings.store.keep)
    _log.info(
        "Release %d ends on %s: %d new days, %d made final.",
        release.manifest.release,
        f"{draft.computed.index['date'].max():%Y-%m-%d}",
        changes.new_days,
        changes.finalised_days,
    )
    return release


def draft_findings(draft: Draft, number: int) -> pd.DataFrame:
    """The findings table of the draft, as release `number`."""
    inputs, computed = draft.inputs, draft.computed
    used_from = computed.models["window_start"].min()
    findings = [
        finding
        for finding in inputs.findings
        if finding.end is None or finding.end >= used_from or finding.action == "corrected"
    ]
    monthly = draft.history.settings.index.mode == "point-in-time"
    findings += health.unfitted_stocks(computed.models, monthly)
    findings += health.dominated_days(computed.index, inputs.data)
    return findings_of_release(findings, draft.history, inputs.delivered_from, number)


def _manifest(draft: Draft, changes: Changes) -> Manifest:
    history, inputs = draft.history, draft.inputs
    pinned = list(history.previous.manifest.pinned) if history.previous else []
    if history.previous and history.restate_from:
        pinned.append(history.previous.manifest.release)
    return Manifest(
        package_version=sector_xi.__version__,
        created=dt.datetime.now(dt.UTC),
        settings=history.settings.without_secrets(),
        method=method_of(history.settings, inputs.data),
        frequency=inputs.data.frequency,
        inputs=inputs.checksums,
        factor_vintage=inputs.factor_vintage,
        factors_until=inputs.data.official_until.date(),
        provisional_error=draft.provisional_error,
        corrections=inputs.corrections,
        changes=changes,
        pinned=pinned,
    )


def _long_tables(draft: Draft) -> list[Partitioned]:
    history, merged = draft.history, draft.inputs.merged
    index, models, record = draft.computed.index, draft.computed.models, merged.record
    dates, months = pd.DatetimeIndex(index["date"]), pd.DatetimeIndex(models["month"])
    grows_daily = history.settings.index.mode == "point-in-time"
    recomputed = open_months = None
    if history.continued is not None and history.after is not None:
        known = dates.unique().union(pd.DatetimeIndex(history.continued.index["date"].unique()))
        recomputed = known[known > history.after]
        open_months = recomputed.insert(0, history.after)
    proxies = record_tables.long_table(record.proxies, "ticker", "return")
    tables = [
        Partitioned("index", dates, partial(between, index)),
        Partitioned("models", months, partial(between, models, key="month"), open_months),
        Partitioned("contributions", dates, _Contributions(draft).rows, recomputed, grows_daily),
        Partitioned(
            "inputs",
            pd.DatetimeIndex(record.returns.index),
            partial(record_tables.return_rows, record),
            merged.changed_days,
            grows_daily,
        ),
        Partitioned("proxies", pd.DatetimeIndex(proxies["date"]), partial(between, proxies)),
    ]
    if draft.portfolios:
        levels = draft.portfolios.levels
        days = pd.DatetimeIndex(levels["date"])
        tables.append(Partitioned("portfolios", days, partial(between, levels)))
    return tables


class _Contributions:
    """The kept rows, read a year at a time, followed by the new ones."""

    def __init__(self, draft: Draft) -> None:
        self._history, self._new = draft.history, draft.computed.contributions
        self._stored_year = lru_cache(maxsize=1)(self._read_year)

    def rows(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
        parts = [between(table, first, last) for table in self._new]
        parts = [part for part in parts if len(part)]
        kept_until = self._history.after
        if kept_until is not None and first <= kept_until:
            kept = between(self._stored_year(first.year), first, min(last, kept_until))
            parts = [kept, *(part.astype({"ticker": "str", "sector": "str"}) for part in parts)]
        return pd.concat(parts)

    def _read_year(self, year: int) -> pd.DataFrame:
        assert self._history.continued is not None
        return self._history.continued.yearly("contributions", [year])
