"""Versions of a damaged table, from wherever its rows can still be had."""

import datetime as dt
import logging
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from functools import cached_property, partial
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.findings import findings_table
from sector_xi.index.aggregation import aggregate_year
from sector_xi.index.schedule import Year
from sector_xi.index.smoothing import add_smoothed_columns
from sector_xi.index.stages import Computed, Executor, Kept, compute_index
from sector_xi.index.standardisation import FOURTH_POWER
from sector_xi.index.tails import sector_change_points, sector_tails, tail_period
from sector_xi.ingest.market_data import MarketData, prepare
from sector_xi.ingest.precision import FINEST
from sector_xi.ingest.quality.corrections import from_manifest
from sector_xi.job.history import History
from sector_xi.job.publication import publish_stage
from sector_xi.job.stages import draft_release
from sector_xi.job.stored_record import stored_record
from sector_xi.outlook.latest import Outlook, make_outlook
from sector_xi.record.record import none_applied
from sector_xi.store.release import Release
from sector_xi.store.workspace import Workspace

_log = logging.getLogger("sector_xi")

Version = tuple[str, pd.DataFrame]
"""Where a table came from, and the table."""

_OUTLOOK = [field.name for field in fields(Outlook)]
_DERIVED_IN_ORDER = ("models", "contributions", "index", "tails", "change_points", *_OUTLOOK)
_ADDED_IN_FORMAT_2 = ["move", "dispersion", "level_typical", "release"]


def table_of(file: str) -> str:
    return PurePosixPath(file).parts[0].removesuffix(".parquet")


def rebuilding_order(file: str) -> tuple[int, str]:
    """The record of the inputs first, then each table after those from which it follows."""
    table = table_of(file)
    return _DERIVED_IN_ORDER.index(table) if table in _DERIVED_IN_ORDER else -1, file


def versions(
    file: str, own: "Derivation", others: Iterable[Release], redone: "Redone"
) -> Iterator[Version]:
    """The most faithful first. Each is computed only when the one before was not taken."""
    sources: list[tuple[str, Callable[[], pd.DataFrame | None]]] = [
        ("the release's other tables", lambda: own.table(table_of(file))),
        *(
            (f"release {other.manifest.release}", partial(_stored, other, file))
            for other in others
            if other.manifest.format_version == own.release.manifest.format_version
        ),
        ("the present inputs", lambda: redone.table(file)),
        ("the returns among the contributions", lambda: own.published_returns(file)),
        ("an empty table", lambda: _empty(table_of(file))),
    ]
    for origin, source in sources:
        try:
            table = source()
        except Exception as error:
            # Any source may rest on another damaged file, or on inputs that are gone.
            _log.info("No %s from %s: %s", file, origin, error)
            continue
        if table is None or ("/" in file and (table := _rows_of(file, table)).empty):
            continue
        if own.release.manifest.format_version == 1:
            if table_of(file) == "inputs":
                continue
            table = table.drop(columns=_ADDED_IN_FORMAT_2, errors="ignore")
        yield origin, table


class Derivation:
    """What follows from a release's own tables, by the settings with which it was made."""

    def __init__(self, release: Release) -> None:
        self.release = release

    def table(self, name: str) -> pd.DataFrame | None:
        if name in _OUTLOOK:
            return vars(self._outlook)[name] if self._outlook else None
        derive: dict[str, Callable[[], pd.DataFrame]] = {
            "models": lambda: self._computed.models,
            "contributions": lambda: self._contributions,
            "index": lambda: self._index,
            "tails": self._tails,
            "change_points": lambda: sector_change_points(
                self.release.index, self.release.manifest.frequency
            ),
        }
        return derive[name]() if name in derive else None

    def published_returns(self, file: str) -> pd.DataFrame | None:
        """Only those that entered the index, and so never the whole of a file of the record."""
        if table_of(file) != "inputs":
            return None
        columns = ["date", "ticker", "return"]
        returns = self.release.yearly("contributions", [_period(file).year], columns)
        return self.release.with_current_tickers(returns).assign(precision=np.int8(FINEST))

    @cached_property
    def _settings(self) -> Settings:
        return Settings.model_validate(self.release.manifest.settings)

    @cached_property
    def _data(self) -> MarketData:
        settings, renames = self._settings, self.release.renames
        record = stored_record(self.release).with_every_trading_day(settings.data.calendar)
        names = dict(zip(renames["old"], renames["new"], strict=True))
        corrections = [
            one if one.ticker in record.returns else one._replace(ticker=names[one.ticker])
            for one in from_manifest(self.release.manifest.corrections)
            if one.ticker in record.returns or one.ticker in names
        ]
        return prepare(
            record.returns,
            record.universe,
            "pca" if settings.data.factors == "pca" else record.factors,
            settings,
            proxies=record.proxies,
            corrections=corrections,
        )[0]

    @cached_property
    def _computed(self) -> Computed:
        """Every day again, fitting only the models that are lost."""
        release, kept = self.release, None
        intact = [
            _period(file).year
            for file in release.manifest.files
            if table_of(file) == "models" and release.is_intact(file)
        ]
        if intact:
            kept = Kept(self._data.dates[0], pd.DataFrame(), release.yearly("models", intact))
        return compute_index(self._data, self._settings, Executor(), kept)

    @cached_property
    def _contributions(self) -> pd.DataFrame:
        return pd.concat(self._computed.contributions)

    @cached_property
    def _index(self) -> pd.DataFrame:
        """From the contributions, which stay as published when past prices are revised."""
        everything = Year(self._data, self._settings, [])
        rows = [
            aggregate_year(everything, self._terms(year))
            for year in self.release.years("contributions")
        ]
        daily = pd.concat(rows, ignore_index=True)
        return add_smoothed_columns(daily, self._settings, self.release.manifest.frequency)

    def _terms(self, year: int) -> pd.DataFrame:
        release, is_monthly = self.release, self.release.mode == "point-in-time"
        terms = release.yearly("contributions", [year])
        models = release.yearly("models", [year] if is_monthly else None)
        keys = ["month", "ticker"] if is_monthly else ["ticker"]
        months = terms["date"].dt.to_period("M").dt.start_time
        model = terms[["ticker"]].assign(month=months).merge(models, "left", keys)
        deviations = terms["residual"] - model["residual_mean"]
        return terms.assign(
            ticker=terms["ticker"].astype("category"),
            sector=pd.Categorical(terms["sector"], self._data.sectors),
            **{FOURTH_POWER: (deviations**2 / model["residual_variance"]) ** 2},
        )

    @cached_property
    def _outlook(self) -> Outlook | None:
        release, index = self.release, self.release.index
        models, frequency = release.model(index["date"].max()), release.manifest.frequency
        return make_outlook(index, self._contributions_since, models, self._settings, frequency)

    def _tails(self) -> pd.DataFrame:
        start = tail_period(self.release.index, self._settings, self.release.manifest.frequency)
        return sector_tails(self._contributions_since(start), self._settings.index.min_stocks)

    def _contributions_since(self, start: pd.Timestamp) -> list[pd.DataFrame]:
        years = [year for year in self.release.years("contributions") if year >= start.year]
        terms = self.release.yearly("contributions", years, categories=True)
        return [self.release.with_current_tickers(terms[terms["date"] >= start])]


class Redone:
    """A release's period computed again from the present inputs, in a scratch workspace."""

    def __init__(self, release: Release, settings: Settings, cache: Path, scratch: Path) -> None:
        self._release, self._present, self._cache = release, settings, cache
        self._scratch = Workspace(scratch)

    def table(self, file: str) -> pd.DataFrame | None:
        return _stored(self._result, file) if self._result else None

    @cached_property
    def _result(self) -> Release | None:
        try:
            if self._cache.exists():
                shutil.copytree(self._cache, self._scratch.cache)
            draft = draft_release(self._scratch.cache, History(self._settings()), Executor())
            return publish_stage(self._scratch, draft)
        except Exception as error:
            _log.info("The present inputs cannot be used: %s", error)
            return None

    def _settings(self) -> Settings:
        """The stored method, with the present places of the inputs where any are given."""
        stored = Settings.model_validate(self._release.manifest.settings)
        changes: dict[str, object] = {}
        if self._present.data.model_fields_set:
            changes = {name: getattr(self._present, name) for name in ("data", "read", "download")}
        if end := stored.index.end or self._last_day():
            changes["index"] = stored.index.model_copy(update={"end": end})
        return stored.model_copy(update=changes)

    def _last_day(self) -> dt.date | None:
        for name in ("index", "contributions"):
            last = max(file for file in self._release.manifest.files if table_of(file) == name)
            if self._release.is_intact(last) and (rows := _stored(self._release, last)) is not None:
                day: dt.date = rows["date"].max().date()
                return day
        return None


def _stored(release: Release, file: str) -> pd.DataFrame | None:
    """Another release may split the same rows into other files."""
    name = table_of(file)
    if "/" not in file:
        return release.table(name) if release.has_table(name) else None
    period = _period(file)
    parts = {
        part: checksum
        for part, checksum in release.manifest.files.items()
        if table_of(part) == name
        and _period(part).start_time <= period.end_time
        and _period(part).end_time >= period.start_time
    }
    overlap = Release(release.path, release.manifest.model_copy(update={"files": parts}))
    return overlap.yearly(name) if parts else None


def _empty(name: str) -> pd.DataFrame | None:
    if name == "findings":
        return findings_table([]).assign(release=pd.Series(dtype="int64"))
    return none_applied() if name == "renames" else None


def _rows_of(file: str, table: pd.DataFrame) -> pd.DataFrame:
    period, dates = _period(file), table["month" if table_of(file) == "models" else "date"]
    return table[dates.between(period.start_time, period.end_time)]


def _period(file: str) -> pd.Period:
    return pd.Period(PurePosixPath(file).stem)
