"""What a run keeps of the stored history, and what it must compute."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import ConfigError
from sector_xi.findings import (
    FACTORS_LEFT_OUT,
    KINDS,
    ORDINARY_TURNS,
    RETURNS_LEFT_OUT,
    THIN,
    Finding,
    stored_findings,
)
from sector_xi.market.data import Timeline
from sector_xi.market.dates import latest_possible_day
from sector_xi.market.yearly import between
from sector_xi.record.revisions import FinalDays
from sector_xi.store.manifest import FORMAT_VERSION
from sector_xi.store.release import Release

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Plan:
    settings: Settings
    """With the period adjusted to the store."""
    previous: Release | None = None
    after: pd.Timestamp | None = None
    """Rows up to here are kept. None: everything is computed anew."""
    restate_from: dt.date | None = None
    findings: tuple[Finding, ...] = ()
    accept: bool = False
    replace_inputs: bool = False

    @cached_property
    def published(self) -> pd.DataFrame:
        """The last release's index, without days that have not come yet."""
        assert self.previous is not None
        return between(self.previous.index, None, latest_possible_day())

    @cached_property
    def earlier_findings(self) -> pd.DataFrame:
        """Those of the last release."""
        return self.previous.table("findings") if self.previous else stored_findings([], 0)

    @cached_property
    def accepted(self) -> pd.DataFrame:
        """The shown findings that `--accept` takes: of several kinds, only one."""
        shown = self.earlier_findings
        if not self.accept or self.previous is None:
            return shown[:0]
        turns = shown["kind"].map({name: kind.accepted_in_turn for name, kind in KINDS.items()})
        is_past = shown["kind"].isin(THIN) & (shown["date"] < self.published["date"].max())
        if self.has_record:
            is_restated = shown["date"] >= pd.Timestamp(self.restate_from or pd.Timestamp.max)
            is_past |= shown["kind"].isin([RETURNS_LEFT_OUT, FACTORS_LEFT_OUT]) & ~is_restated
        turns = turns.astype(float).mask(is_past)
        releases = shown["release"].where(turns <= ORDINARY_TURNS)
        turns = turns.mask(releases < releases.max())
        return shown[turns == turns.min()]

    @property
    def is_upgrade(self) -> bool:
        """Whether an earlier sector-xi wrote the last release, whose record is then renewed."""
        return self.previous is not None and self.previous.manifest.format_version < FORMAT_VERSION

    @property
    def open_from(self) -> pd.Timestamp | None:
        """The first day that no release has made final. A restatement reopens no doubt."""
        if not self.has_record:
            return None
        days = pd.DatetimeIndex(self.published["date"])
        final = days[self.published["status"] == "final"]
        return final.max() + _DAY if len(final) else days.min()

    @property
    def replace_from(self) -> pd.Timestamp | None:
        """The record before a restatement's first day is no part of the request, and stays."""
        if not self.replace_inputs or self.restate_from is None:
            return None
        return pd.Timestamp(pd.Timestamp.min if self.after is None else self.restate_from)

    def with_calendar(self, exchange: str) -> "Plan":
        data = self.settings.data.model_copy(update={"calendar": exchange})
        return replace(self, settings=self.settings.model_copy(update={"data": data}))

    @property
    def continued(self) -> Release | None:
        return None if self.after is None else self.previous

    @property
    def has_record(self) -> bool:
        """Whether the delivery joins a stored record. In full-sample mode it stands alone."""
        stored_mode = self.previous.mode if self.previous else None
        return stored_mode == self.settings.index.mode == "point-in-time"

    @property
    def final(self) -> FinalDays | None:
        if self.previous is None or self.after is None:
            return None
        return FinalDays(self.previous.index["date"].min(), self.after)

    def provisional_error(self, official_until: pd.Timestamp, has_proxies: bool) -> float | None:
        """The last release's, unless new factors or other proxies have made it outdated."""
        if self.continued is None or self.restate_from is not None:
            return None
        stored = self.continued.manifest
        is_current = stored.factors_until >= official_until.date()
        same_proxies = bool(stored.settings["data"]["proxies"]) == has_proxies
        return stored.provisional_error if is_current and same_proxies else None

    def require_same_method(self, method: dict[str, Any]) -> None:
        """Raises `ConfigError` if kept rows were computed by another method."""
        if self.continued is not None:
            _refuse_changes(self.continued, method)


def method_of(settings: Settings, data: Timeline) -> dict[str, Any]:
    """All that must stay the same throughout a history."""
    factors = ["pca"] if data.use_components else list(data.factors.columns)
    return settings.method_fingerprint() | {"factors": factors, "frequency": data.frequency}


def resume(
    previous: Release | None,
    settings: Settings,
    restate_from: dt.date | None,
    *,
    accept: bool = False,
    replace_inputs: bool = False,
) -> Plan:
    """Decide which of the stored rows a run keeps. Refuses a request that is at odds with them."""
    if replace_inputs and not restate_from:
        raise ConfigError("--replace-inputs can drop days and stocks, so it needs --restate-from.")
    if previous is None:
        if restate_from:
            raise ConfigError("--restate-from needs a stored history, and this workspace has none.")
        return Plan(settings, accept=accept)
    plan = Plan(settings, previous, None, restate_from, (), accept, replace_inputs)
    if previous.mode == settings.index.mode == "full-sample":
        return plan
    if "calendar" not in settings.data.model_fields_set:
        plan = plan.with_calendar(previous.manifest.settings["data"]["calendar"])

    index = plan.published
    if index.empty:
        raise ConfigError(
            f"The stored history begins on {previous.index['date'].min():%Y-%m-%d}, in the "
            "future. Set this machine's clock right, or use another workspace with -w."
        )
    first = index["date"].min()
    last = index["date"].max()
    if not (restate_from and restate_from <= first.date()):
        _refuse_changes(previous, settings.method_fingerprint())
        after = (plan.open_from or first) - _DAY
        if restate_from:
            last_day = min(last.date(), settings.index.end or last.date())
            if restate_from > last_day:
                raise ConfigError(
                    f"--restate-from {restate_from} is after the last day, {last_day}."
                )
            after = min(after, pd.Timestamp(restate_from) - _DAY)
        plan = replace(plan, after=after)
    return _without_dropping_days(plan, previous, first.date(), last.date())


def _without_dropping_days(plan: Plan, previous: Release, first: dt.date, last: dt.date) -> Plan:
    """A later start or an earlier end takes effect only where the user asks to drop days."""
    wanted, findings = plan.settings.index, []
    may_drop = plan.replace_inputs or not plan.has_record
    end = wanted.end
    if end and end < last and not may_drop:
        message = f"The index already runs to {last}; the days after {end} are kept."
        end, findings = last, [Finding("end_ignored", "warning", message)]

    stored_start = previous.manifest.settings["index"]["start"]
    start = dt.date.fromisoformat(stored_start) if stored_start else None
    if wanted.start and plan.after is None and (may_drop or wanted.start <= first):
        start = wanted.start
    elif wanted.start and wanted.start not in (first, start):
        flags = f"--restate-from {min(first, wanted.start)}"
        flags += " --replace-inputs" if wanted.start > first else ""
        message = (
            f"The history starts on {first} and goes on without a gap. To start on {wanted.start} "
            f"instead, add {flags}."
        )
        findings.append(Finding("start_ignored", "warning", message))
    index = wanted.model_copy(update={"start": start, "end": end})
    settings = plan.settings.model_copy(update={"index": index})
    return replace(plan, settings=settings, findings=tuple(findings))


def _refuse_changes(previous: Release, method: dict[str, Any]) -> None:
    stored = previous.manifest.method
    changed = [
        f"{key} was {stored[key]} and is now {value}"
        for key, value in method.items()
        if stored.get(key, value) != value
    ]
    if changed:
        raise ConfigError(
            f"The method differs from that of the stored history: {'; '.join(changed)}. "
            "Put the setting back, use another workspace with -w, or recompute everything with "
            f"--restate-from {previous.index['date'].min():%Y-%m-%d}, which keeps this release."
        )
