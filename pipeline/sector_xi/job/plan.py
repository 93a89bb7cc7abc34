"""What a run keeps of the stored history, and what it must read and compute."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from sector_xi import findings as kinds
from sector_xi.config.settings import Settings
from sector_xi.errors import ConfigError
from sector_xi.findings import Finding
from sector_xi.frequency import LONGEST_FACTOR_DELAY, TRADING_DAYS
from sector_xi.ingest.delivery import Lookback
from sector_xi.market.calendar import latest_possible_day
from sector_xi.market.yearly import between
from sector_xi.record.record import Record
from sector_xi.record.revisions import FinalDays
from sector_xi.store.release import Release

_DAY = pd.Timedelta(days=1)
_PER_TRADING_DAY = 1.5 * _DAY
# Enough to link a delivery to the record, and to know a renamed stock by its past returns.
_OVERLAP = 42 * _DAY
_OVERLAP_ROWS = 12
# A model's window ends some months before its day, and the screens look further back still.
_BEFORE_THE_WINDOW = 366 * _DAY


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

    @property
    def continued(self) -> Release | None:
        """The last release, if any of its rows are kept."""
        return None if self.after is None else self.previous

    @property
    def is_point_in_time(self) -> bool:
        return self.settings.index.mode == "point-in-time"

    @property
    def has_record(self) -> bool:
        """Whether the delivery joins a stored record. In full-sample mode it stands alone."""
        stored_mode = self.previous.mode if self.previous else None
        return self.is_point_in_time and stored_mode == "point-in-time"

    @cached_property
    def published(self) -> pd.DatetimeIndex:
        """The last release's days, without those that have not come yet."""
        assert self.previous is not None
        days = between(self.previous.index, None, latest_possible_day())["date"]
        return pd.DatetimeIndex(days.unique())

    @property
    def final(self) -> FinalDays | None:
        return FinalDays(self.published[0], self.after) if self.after else None

    @cached_property
    def open_from(self) -> pd.Timestamp:
        """The first day that no release has made final. A restatement reopens no doubt."""
        assert self.previous is not None
        index = self.previous.index
        final = self.published[self.published.isin(index["date"][index["status"] == "final"])]
        return final[-1] + _DAY if len(final) else self.published[0]

    @property
    def restated_from(self) -> pd.Timestamp:
        """Later than every day, unless this run is a restatement."""
        return pd.Timestamp(self.restate_from or pd.Timestamp.max)

    @cached_property
    def earlier_findings(self) -> pd.DataFrame:
        """Those of the last release."""
        return self.previous.table("findings") if self.previous else kinds.stored_findings([], 0)

    @cached_property
    def accepted(self) -> pd.DataFrame:
        """The shown findings that `--accept` takes: of several kinds, only one."""
        shown = self.earlier_findings
        if not self.accept or self.previous is None:
            return shown[:0]
        turns = {name: kind.accepted_in_turn for name, kind in kinds.KINDS.items()}
        is_past = shown["kind"].isin(kinds.THIN) & (shown["date"] < self.published[-1])
        if self.has_record:
            is_left_out = shown["kind"].isin([kinds.RETURNS_LEFT_OUT, kinds.FACTORS_LEFT_OUT])
            is_past |= is_left_out & (shown["date"] < self.restated_from)
        turn = shown["kind"].map(turns).astype(float).mask(is_past)
        releases = shown["release"].where(turn <= kinds.ORDINARY_TURNS)
        turn = turn.mask(releases < releases.max())
        return shown[turn == turn.min()]

    def with_settings(self, section: str, **changes: object) -> "Plan":
        changed = getattr(self.settings, section).model_copy(update=changes)
        return replace(self, settings=self.settings.model_copy(update={section: changed}))

    def provisional_error(self, official_until: pd.Timestamp, has_proxies: bool) -> float | None:
        """The last release's, unless new factors or other proxies have made it outdated."""
        if self.continued is None or self.restate_from is not None:
            return None
        stored = self.continued.manifest
        is_current = stored.factors_until >= official_until.date()
        same_proxies = bool(stored.settings["data"]["proxies"]) == has_proxies
        return stored.provisional_error if is_current and same_proxies else None

    def lookback(self, record: Record | None) -> Lookback:
        """Each query's `:since`: recent days in a daily run, and else all that the models use."""
        index = self.settings.index
        window = (index.window * _PER_TRADING_DAY).floor("D") + _BEFORE_THE_WINDOW
        if record is None or self.after is None or self.replace_inputs:
            roles = ("prices", "returns")
            return Lookback({r: pd.Timestamp(index.start) - window for r in roles if index.start})

        rows = _OVERLAP_ROWS * TRADING_DAYS[record.frequency] * _PER_TRADING_DAY
        overlap = max(rows.ceil("D"), _OVERLAP)
        last, findings = self.published[-1], self.earlier_findings
        is_open = findings["action"] == "held_back"
        is_open &= kinds.last_days(findings) >= last - overlap
        is_open |= findings["kind"].isin(kinds.UNRESOLVED)
        provisional = max(self.after, last - LONGEST_FACTOR_DELAY)
        unsettled = min([provisional, *findings["date"][is_open].dropna()])
        for_models = self.after - window
        since = for_models if self.restate_from else unsettled - overlap
        return Lookback(
            {role: min(since, day - overlap) for role, day in record.last_days().items()},
            for_models if for_models < since else None,
            {*record.returns.tickers.tolist(), *record.renames["old"]},
        )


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
    if plan.published.empty:
        raise ConfigError(
            f"The stored history begins on {previous.index['date'].min():%Y-%m-%d}, in the "
            "future. Set this machine's clock right, or use another workspace with -w."
        )
    first, last = plan.published[0].date(), plan.published[-1].date()
    if not (restate_from and restate_from <= first):
        require_same_method(previous, settings.method_fingerprint())
        last_day = min(last, settings.index.end or last)
        if restate_from and restate_from > last_day:
            raise ConfigError(f"--restate-from {restate_from} is after the last day, {last_day}.")
        plan = replace(plan, after=min(plan.open_from, plan.restated_from) - _DAY)
    starts_again = replace_inputs and plan.after is None
    if "calendar" not in settings.data.model_fields_set and not starts_again:
        plan = plan.with_settings("data", calendar=previous.manifest.settings["data"]["calendar"])
    return _without_dropping_days(plan, previous, first, last)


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
    return replace(plan.with_settings("index", start=start, end=end), findings=tuple(findings))


def require_same_method(previous: Release, method: dict[str, Any]) -> None:
    """Raises `ConfigError` if the release's rows were computed by another method."""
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
