"""Versions of a damaged table, from wherever its rows can still be had."""

import datetime as dt
import logging
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.findings import stored_findings
from sector_xi.index.aggregation import aggregate_year
from sector_xi.index.health import UNFITTED, unfitted_by_year
from sector_xi.index.smoothing import add_smoothed_columns
from sector_xi.index.stages import ComputedIndex, Executor, FinalRows, compute_index
from sector_xi.index.standardisation import FOURTH_POWER
from sector_xi.index.yearly import YearlyTable, between
from sector_xi.job.plan import Plan
from sector_xi.job.publication import publish_stage
from sector_xi.job.stages import draft_release
from sector_xi.market.corrections import from_manifest
from sector_xi.market.data import ScreenedMarket
from sector_xi.market.precision import FINEST
from sector_xi.market.renames import none_applied
from sector_xi.quality.screening import Screening
from sector_xi.record.outline import OUTLINE, outline_of
from sector_xi.store.formats import as_written, stored_record, stored_returns
from sector_xi.store.history import History
from sector_xi.store.partitions import days_of, table_of
from sector_xi.store.release import Release
from sector_xi.store.workspace import Workspace
from sector_xi.views import VIEWS

_log = logging.getLogger("sector_xi")

Version = tuple[str, pd.DataFrame]
"""Where a table came from, and the table."""

_VIEW_OF = {name: view for view in VIEWS for name in view.tables}
_DERIVED_IN_ORDER = (*OUTLINE, "models", UNFITTED, "contributions", "index", *_VIEW_OF)


def rebuilding_order(file: str) -> tuple[int, str]:
    """The record of the inputs first, then each table after those from which it follows."""
    table = table_of(file)
    return _DERIVED_IN_ORDER.index(table) if table in _DERIVED_IN_ORDER else -1, file


def versions(
    file: str, own: "Derivation", others: Iterable[Release], recomputation: "Recomputation"
) -> Iterator[Version]:
    """The most faithful first. Each is computed only when the one before was not taken."""
    empty = {"findings": stored_findings([], 0), "renames": none_applied()}
    sources: list[tuple[str, Callable[[], pd.DataFrame | None]]] = [
        ("the release's other tables", lambda: own.table(file)),
        *(
            (f"release {other.manifest.release}", partial(_stored, other, file))
            for other in others
            if other.manifest.format_version == own.release.manifest.format_version
        ),
        ("the present inputs", lambda: recomputation.table(file)),
        ("the returns among the contributions", lambda: own.published_returns(file)),
        ("an empty table", lambda: empty.get(table_of(file))),
    ]
    for origin, source in sources:
        try:
            table = source()
        except Exception as error:
            # Any source may rest on another damaged file, or on inputs that are gone.
            _log.info("No %s from %s: %s", file, origin, error)
            continue
        if table is not None and ("/" not in file or len(table)):
            table = as_written(table_of(file), table, own.release.manifest.format_version)
            yield from [] if table is None else [(origin, table)]


class Derivation:
    """What follows from a release's own tables, by the stages and settings that made it."""

    def __init__(self, release: Release) -> None:
        self.release = release
        self._history = History(release)
        self._settings = self._history.settings
        self._make = cache(lambda view: view.make(self._history))

    def table(self, file: str) -> pd.DataFrame | None:
        """The rows of a file; None if they belong to the record, and so follow from nothing."""
        name = table_of(file)
        table = None
        if name in _VIEW_OF:
            table = self._make(_VIEW_OF[name]).get(name)
        elif name == "models":
            table = self._computed.models.table(*days_of(file))
        elif name == UNFITTED:
            table = pd.concat(unfitted_by_year(self.release.yearly("models")))
        elif name in OUTLINE:
            table = outline_of(stored_returns(self.release, is_outlined=False)[0])[name]
        elif name == "contributions":
            table = self._computed.contributions.table(*days_of(file))
        elif name == "index":
            table = self._index
        return None if table is None else between(table, *days_of(file))

    def published_returns(self, file: str) -> pd.DataFrame | None:
        """A file of recorded returns, from the contributions. It lacks those that never counted."""
        if table_of(file) != "inputs":
            return None
        returns = self._history.contributions(*days_of(file), columns=["return"])
        return returns.assign(precision=np.int8(FINEST))

    @cached_property
    def _data(self) -> ScreenedMarket:
        corrections = from_manifest(self.release.manifest.corrections)
        data, _ = Screening.of(stored_record(self.release), self._settings, corrections).run()
        until = self.release.manifest.complete_until
        return replace(data, complete_until=pd.Timestamp(until or data.complete_until))

    @cached_property
    def _computed(self) -> ComputedIndex:
        """Every day again, fitting only the models that are lost."""
        intact = {
            year: read
            for year, read in self.release.yearly("models").years.items()
            if self.release.is_intact(f"models/{year}.parquet")
        }
        first = self._data.dates[0]
        kept = FinalRows(first, pd.DataFrame(), YearlyTable(intact)) if intact else None
        return compute_index(self._data, self._settings, Executor(), kept)

    @cached_property
    def _index(self) -> pd.DataFrame:
        """From the contributions, which stay as published when past prices are revised."""
        files = _files(self.release, "contributions")
        rows = [
            aggregate_year(self._data, self._settings.index, self._terms(file)) for file in files
        ]
        daily = pd.concat(rows, ignore_index=True)
        return add_smoothed_columns(daily, self._settings, self.release.manifest.frequency)

    def _terms(self, file: str) -> pd.DataFrame:
        first, last = days_of(file)
        rows = self.release.table("contributions", first, last)
        if self.release.mode == "point-in-time":
            months = rows["date"].dt.to_period("M").dt.start_time
            models = self.release.table("models", months.min(), last)
            models = rows[["ticker"]].assign(month=months).merge(models, "left")
        else:
            models = rows[["ticker"]].merge(self.release.table("models"), "left")
        deviations = rows["residual"] - models["residual_mean"]
        return rows.assign(
            ticker=rows["ticker"].astype("category"),
            sector=pd.Categorical(rows["sector"], self._data.sectors),
            **{FOURTH_POWER: (deviations**2 / models["residual_variance"]) ** 2},
        )


class Recomputation:
    """A release's period computed again from the present inputs, in a scratch workspace."""

    def __init__(self, release: Release, settings: Settings, cache: Path, scratch: Path) -> None:
        self._release = release
        self._present = settings
        self._cache = cache
        self._scratch = Workspace(scratch)

    def table(self, file: str) -> pd.DataFrame | None:
        """The rows of a file; None if the inputs cannot be used."""
        return _stored(self._result, file) if self._result else None

    @cached_property
    def _result(self) -> Release | None:
        try:
            if self._cache.exists():
                shutil.copytree(self._cache, self._scratch.cache)
            draft = draft_release(self._scratch.cache, Plan(self._settings()), Executor())
            return publish_stage(self._scratch, draft)
        except Exception as error:
            _log.info("The present inputs cannot be used: %s", error)
            return None

    def _settings(self) -> Settings:
        """The stored method, with the present places of the inputs where any are given."""
        stored = Settings.model_validate(self._release.manifest.settings)
        changes: dict[str, object] = {}
        if self._present.data.model_fields_set:
            places = ("data", "read", "download", "database")
            changes = {name: getattr(self._present, name) for name in places}
        if end := stored.index.end or self._last_day():
            changes["index"] = stored.index.model_copy(update={"end": end})
        return stored.model_copy(update=changes)

    def _last_day(self) -> dt.date | None:
        for name in ("index", "contributions"):
            last = max(_files(self._release, name))
            if self._release.is_intact(last) and (rows := _stored(self._release, last)) is not None:
                day: dt.date = rows["date"].max().date()
                return day
        return None


def _stored(release: Release, file: str) -> pd.DataFrame | None:
    """Another release may split the same rows into other files."""
    name = table_of(file)
    return release.table(name, *days_of(file)) if name in release.names else None


def _files(release: Release, name: str) -> list[str]:
    return sorted(file for file in release.manifest.files if table_of(file) == name)
