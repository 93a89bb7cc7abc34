"""Where the rows of a damaged file can still be had: in another release, or by running again.

Nothing is computed here but by the functions that a run calls.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.findings import stored_findings
from sector_xi.frequency import span
from sector_xi.index.health import UNFITTED, unfitted_by_year
from sector_xi.index.stages import Executor, FinalRows, compute_index
from sector_xi.job.plan import Plan
from sector_xi.job.stages import draft_release
from sector_xi.market.corrections import from_manifest
from sector_xi.market.renames import none_applied
from sector_xi.market.units import FINEST
from sector_xi.market.yearly import Day, YearlyTable, between
from sector_xi.quality.screening import Screening
from sector_xi.store.history import History
from sector_xi.store.record import INPUT_COUNTS, count_inputs, stored_acceptances, stored_record
from sector_xi.store.release import Release, days_of, table_of
from sector_xi.views import VIEWS

_log = logging.getLogger("sector_xi")

T = TypeVar("T")
Reader = Callable[[str, Day, Day], pd.DataFrame]
"""Gives a table, from one day to another."""

_VIEW_OF = {name: view for view in VIEWS for name in view.tables}
_DERIVED_IN_ORDER = (*INPUT_COUNTS, "models", UNFITTED, "contributions", "index", *_VIEW_OF)
_COMPUTED = ("models", "contributions", "index")
# `arch`'s optimiser magnifies rounding, so a smaller relative difference is none.
_SAME_WITHIN = 1e-4


class Substitute(NamedTuple):
    rows: pd.DataFrame
    description: str
    n_differing: float
    """Of the values that the release published on its days; infinite if none can be compared."""


@dataclass
class Source:
    """Tables that are computed, if need be, when they are first asked for."""

    origin: str
    prepare: Callable[[], Reader]
    only: tuple[str, ...] = ()
    """The tables that it has, if not all."""

    def rows(self, name: str, first: Day, last: Day) -> pd.DataFrame | None:
        """None where the source has none."""
        is_offered = not self.only or name in self.only
        rows = self._attempt(self._read, name, first, last) if is_offered and self._read else None
        return None if rows is None or (first and rows.empty) else rows

    @cached_property
    def _read(self) -> Reader | None:
        return self._attempt(self.prepare)

    def _attempt(self, work: Callable[..., T], *arguments: object) -> T | None:
        try:
            return work(*arguments)
        except Exception as error:
            # Any source may rest on another damaged file, or on inputs that are gone.
            _log.info("Nothing from %s: %s", self.origin, error)
            return None


def order(file: str) -> tuple[int, str]:
    """The record of the inputs first, then each table after those from which it follows."""
    table = table_of(file)
    return _DERIVED_IN_ORDER.index(table) if table in _DERIVED_IN_ORDER else -1, file


def sources(
    release: Release, known: list[Release], present: Settings, downloads: Path
) -> list[Source]:
    """The cheapest first. The `known` releases have the newest first."""
    others = [other for other in known if other is not release]
    history = History(release)
    sources = [Source("the release's other tables", partial(_derived, release))]
    sources += [_stored(other) for other in others]
    earlier = [other for other in others if other.manifest.release < release.manifest.release]
    settings = history.settings
    runs = [(settings, previous) for previous in (*earlier[:1], None)]
    if settings.quality.fit_limit < np.inf:
        # The years that a sector-xi without this limit published are still as it computed them.
        quality = settings.quality.model_copy(update={"fit_limit": np.inf})
        runs.append((settings.model_copy(update={"quality": quality}), None))
    for method, previous in runs:
        run = partial(_run_on_record, release, method, previous)
        sources.append(Source("the recorded inputs", run, _COMPUTED))
    run = partial(_run_on_inputs, release, present, downloads)
    sources.append(Source("the present inputs", run))
    return [*sources, Source("what is left of it", lambda: partial(_remains, history))]


def nearest_substitute(release: Release, sources: list[Source], file: str) -> Substitute | None:
    """From the source that best gives again what the release published on the file's days."""
    if table_of(file) in _VIEW_OF:
        return None
    found = []
    # Of equals, a run on the record comes first: another release's rows may still be provisional.
    for source in sorted(sources, key=lambda source: source.only != _COMPUTED):
        if (rows := source.rows(table_of(file), *days_of(file))) is not None:
            n_differing, verdict = _differences(_stored(release), source, file)
            found.append(Substitute(rows, f"from {source.origin}, {verdict}", n_differing))
    return min(found, key=lambda substitute: substitute.n_differing, default=None)


def _differences(release: Source, source: Source, file: str) -> tuple[float, str]:
    """Count and describe them, among the levels or, if those are lost, the contributions."""
    name, key, value = "index", "sector", "level"
    if table_of(file) == "index":
        name, key, value = "contributions", "ticker", "contribution"
    first, last = days_of(file)
    published = release.rows(name, first, last) if first else None
    again = None if published is None else source.rows(name, first, last)
    if published is None or again is None:
        return np.inf, "and may differ from the lost file"

    before, after = (table.set_index(["date", key])[value] for table in (published, again))
    before, after = before.align(after)
    differing = before.index[~np.isclose(after, before, _SAME_WITHIN, equal_nan=True)]
    total = f"{len(before):,} published {value}s of those days"
    if differing.empty:
        return 0, f"where all {total} come out the same"
    days = span(differing.get_level_values("date").sort_values())
    return len(differing), f"where {len(differing):,} of the {total} differ, from {days}"


def _stored(release: Release) -> Source:
    return Source(f"release {release.manifest.release}", lambda: release.table)


def _derived(release: Release) -> Reader:
    """The views and summaries, by the functions that a run calls."""
    make = cache(lambda view: view.make(History(release)))

    def table(name: str, first: Day, last: Day) -> pd.DataFrame:
        if name in _VIEW_OF:
            return between(make(_VIEW_OF[name])[name], first, last)
        if name == UNFITTED:
            return pd.concat(unfitted_by_year(release.yearly("models")))
        if name in INPUT_COUNTS:
            return count_inputs(release)[name]
        return release.table(name, first, last)

    return table


def _run_on_record(release: Release, settings: Settings, previous: Release | None) -> Reader:
    """A run's stages, with the intact models: of all days, or those after an earlier release.

    Final rows stay as published when their inputs are revised. Only going on from them, as the
    daily run did, then gives the same index.
    """
    manifest = release.manifest
    corrections = from_manifest(manifest.corrections)
    record = stored_record(release)
    screening = Screening.of(record, settings, corrections, stored_acceptances(release))
    unused_from = pd.Timestamp(manifest.factors_until) + pd.Timedelta(days=1)
    data, _ = screening.run(screening.dates[0], unused_from)
    if manifest.complete_until:
        data = replace(data, complete_until=pd.Timestamp(manifest.complete_until))
    years = release.yearly("models").years
    years = {year: years[year] for year in years if release.is_intact(f"models/{year}.parquet")}
    kept = FinalRows(data.dates[0], pd.DataFrame(), YearlyTable(years)) if years else None
    if previous is not None:
        final = previous.index[previous.index["status"] == "final"]
        kept = FinalRows(final["date"].max(), final, YearlyTable(years))
    computed = compute_index(data, settings, Executor(), kept)

    def table(name: str, first: Day, last: Day) -> pd.DataFrame:
        if name == "index":
            return between(computed.index, first, last)
        if name == "models":
            return computed.models.table(first, last)
        parts = computed.contributions.parts(first, last)
        if previous and kept:
            parts.insert(0, between(previous.table(name, first, last), None, kept.until))
        return pd.concat(parts)

    return table


def _run_on_inputs(release: Release, present: Settings, downloads: Path) -> Reader:
    """A first run up to the release's last day, by its method, on the inputs as they are now."""
    settings = History(release).settings
    sections = ("data", "read", "download", "database") if present.data.model_fields_set else ()
    changes = {name: getattr(present, name) for name in sections}
    if last := _last_day(release):
        changes["index"] = settings.index.model_copy(update={"end": last.date()})
    return draft_release(downloads, Plan(settings.model_copy(update=changes))).table


def _last_day(release: Release) -> Day:
    for name in ("index", "contributions"):
        if release.is_intact(file := release.files_of(name)[-1]):
            return pd.DatetimeIndex(release.table(name, *days_of(file))["date"])[-1]
    return None


def _remains(history: History, name: str, first: Day, last: Day) -> pd.DataFrame:
    """Enough for runs to go on: the returns that counted, or an empty log."""
    if name == "inputs":
        returns = history.contributions(first, last, columns=["return"])
        return returns.assign(precision=np.int8(FINEST))
    return {"findings": stored_findings([], 0), "renames": none_applied()}[name]
