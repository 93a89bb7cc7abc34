"""A run on a workspace: from the delivery, by way of `index.stages`, to a release or a preview."""

import datetime as dt
import hashlib
import logging
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path

import pandas as pd

import sector_xi
from sector_xi import atomic
from sector_xi.errors import SectorXiError
from sector_xi.findings import HELD
from sector_xi.index.health import recent_provisional_error
from sector_xi.index.stages import Executor, FinalRows, compute_index
from sector_xi.ingest.delivery import Delivery, checksum_of_table
from sector_xi.ingest.inputs import checksum, open_input
from sector_xi.job.draft import Draft
from sector_xi.job.intake import Intake, ingest_stage, judge_stage
from sector_xi.job.plan import Plan
from sector_xi.market.grid import Grid
from sector_xi.market.renames import with_current_tickers, with_renamed_models
from sector_xi.market.universe import Universe
from sector_xi.market.yearly import Day, Reader, YearlyTable, between
from sector_xi.portfolios.files import holdings_roles, read_portfolios
from sector_xi.record.record import Record
from sector_xi.store.history import History
from sector_xi.store.publishing import write_release
from sector_xi.store.release import Changes, Release
from sector_xi.store.workspace import Workspace
from sector_xi.views import VIEWS

_log = logging.getLogger("sector_xi")


def update_release(workspace: Workspace, plan: Plan, executor: Executor) -> Release:
    """The new release, or the current one if nothing differs. The caller holds the lock."""
    stored, delivery = executor.stage(ingest_stage, workspace.cache, plan)
    last_run = workspace.cache / "last-run.sha256"
    is_ordinary = not (plan.accept or plan.restate_from)
    content = _content(delivery) if is_ordinary else None
    with suppress(OSError, SectorXiError):
        if is_ordinary and plan.previous and _repeats(last_run, plan, delivery, content):
            _log.info("The inputs are those of the last run.")
            return plan.previous
    release = executor.stage(publish_stage, workspace, _draft(plan, stored, delivery, executor))
    if is_ordinary:
        atomic.write_bytes(last_run, _fingerprint(plan, content, release))
    return release


def _repeats(last_run: Path, plan: Plan, delivery: Delivery, content: object) -> bool:
    """Whether all that a release depends on is as it was. The holdings are asked for last."""
    assert plan.previous is not None
    if last_run.read_bytes() != _fingerprint(plan, content, plan.previous):
        return False
    checksums = list(delivery.checksums.values())
    for name, role in holdings_roles(plan.settings).items():
        with open_input(name, role, plan.settings) as source:
            # A query's checksum says nothing of its rows.
            checksums.append("" if source.query else checksum(source))
    return checksums == list(plan.previous.manifest.inputs.values())


def _fingerprint(plan: Plan, content: object, release: Release) -> bytes:
    """It holds the date and the state of each stored file, so a day's first run checks them all."""
    files = [(release.path / name).stat() for name in release.manifest.files]
    parts = (
        sector_xi.__version__,
        dt.date.today(),
        plan.settings.without_secrets(),
        content,
        release.manifest,
        [(file.st_size, file.st_mtime_ns) for file in files],
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest().encode()


def _content(value: object) -> object:
    """A delivery with a digest in place of each table, whose `repr` would show only a part."""
    if isinstance(value, Delivery | Universe):
        return [_content(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, Grid):
        # To hash hundreds of columns one by one would take longer than to read them.
        return [(_content(y.index), _content(y.columns), _digest(y)) for y in value.years()]
    if isinstance(value, pd.DataFrame):
        return list(value), checksum_of_table(value)
    return checksum_of_table(value) if isinstance(value, pd.Index) else value


def _digest(numbers: pd.DataFrame) -> str:
    return hashlib.sha256(numbers.to_numpy().tobytes("A")).hexdigest()


def publish_stage(workspace: Workspace, draft: Draft) -> Release:
    """The new release, or the current one if nothing differs. The caller holds the lock."""
    keep, changes = draft.plan.settings.store.keep, draft.manifest.changes
    release = write_release(workspace, draft.manifest, draft.files(), keep)
    _log.info(
        "Release %d ends on %s: %d new days, %d made final.",
        release.manifest.release,
        f"{draft.index['date'].max():%Y-%m-%d}",
        changes.new_days,
        changes.finalised_days,
    )
    return release


def draft_release(cache: Path, plan: Plan) -> Draft:
    """All that a new release would hold, made on this machine. The workspace is not written to."""
    with tempfile.TemporaryDirectory(prefix="sector-xi-", ignore_cleanup_errors=True) as scratch:
        # Downloads go to a copy: the cache dates each change of the members by when it saw it.
        copy = Path(scratch, "cache")
        if cache.exists():
            shutil.copytree(cache, copy)
        return _draft(plan, *ingest_stage(copy, plan), Executor())


def _draft(plan: Plan, stored: Record | None, delivery: Delivery, executor: Executor) -> Draft:
    plan = plan.with_settings("data", calendar=delivery.exchange)
    settings = plan.settings
    intake = executor.stage(judge_stage, plan, stored, delivery)
    if settings.data.portfolios or settings.data.benchmark:
        intake = executor.stage(read_portfolios_stage, plan, intake)
    kept = _final_rows(plan, intake)
    computed = compute_index(intake.data, settings, executor, kept, settings.cluster.dask)
    data, error = intake.data, None
    if computed.index["date"].max() > data.official_until:
        error = plan.provisional_error(data.official_until, data.proxies is not None)
        if error is None:
            error = recent_provisional_error(data, settings, computed.models)
    draft = Draft(plan, intake, computed, error)
    for view in VIEWS:
        if view.needs <= draft.names:
            draft.tables |= executor.stage(view.make, draft.history)
    return draft


def read_portfolios_stage(plan: Plan, intake: Intake) -> Intake:
    """The intake with the holdings, and with their files' findings and checksums."""
    record = intake.merged.record
    holdings, found, sums = read_portfolios(plan.settings, record, intake.data, plan.previous)
    findings, checksums = [*intake.findings, *found], intake.checksums | sums
    return replace(intake, holdings=holdings, findings=findings, checksums=checksums)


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
    """Draft the release, and compare it with the current one."""
    draft = draft_release(workspace.cache, plan)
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
