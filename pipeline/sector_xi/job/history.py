"""What a run keeps of the stored history, and what it must compute."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sector_xi.config.settings import Settings
from sector_xi.errors import ConfigError
from sector_xi.findings import Finding
from sector_xi.ingest.market_data import MarketData
from sector_xi.store.release import Release

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class History:
    settings: Settings
    """With the period adjusted to the store."""
    previous: Release | None = None
    after: pd.Timestamp | None = None
    """Rows up to here are kept. None: everything is computed anew."""
    restate_from: dt.date | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def continued(self) -> Release | None:
        return None if self.after is None else self.previous

    @cached_property
    def recorded_until(self) -> pd.Timestamp | None:
        """The last day whose recorded inputs are kept."""
        if self.continued is None:
            return None
        dates = self.continued.table("factors")["date"]
        return max(dates[dates <= self.after], default=None)

    def keeps(self, dates: pd.Series, data: MarketData) -> pd.Series:
        """Which stored days stay. Provisional ones that the inputs no longer reach stay too."""
        beyond = (dates > data.dates[-1]) & (self.restate_from is None)
        return (dates <= self.after) | beyond

    def models(self, years: list[int] | None = None) -> pd.DataFrame | None:
        """Stored models that may be reused: in a restatement, those behind a kept row."""
        if self.continued is None:
            return None
        models = self.continued.yearly("models", years)
        if self.restate_from is None:
            return models
        dates = self.continued.index["date"]
        return models[models["month"].le(dates[dates <= self.after].max())]

    def require_same_method(self, method: dict[str, Any]) -> None:
        if self.continued is not None:
            _refuse_changes(self.continued, method)


def method_of(settings: Settings, data: MarketData) -> dict[str, Any]:
    factors = ["pca"] if data.use_components else list(data.factors.columns)
    return settings.method_fingerprint() | {"factors": factors, "frequency": data.frequency}


def resume(previous: Release | None, settings: Settings, restate_from: dt.date | None) -> History:
    if previous is None:
        if restate_from:
            raise ConfigError("--restate-from needs a stored history, and this workspace has none.")
        return History(settings)
    if previous.mode == settings.index.mode == "full-sample":
        return History(settings, previous, None, restate_from)

    index, period = previous.index, settings.index
    first, last = index["date"].min().date(), index["date"].max().date()
    stored_start = previous.manifest.settings["index"]["start"]
    start = dt.date.fromisoformat(stored_start) if stored_start else None
    if restate_from and restate_from <= first:
        return History(
            _with_period(settings, period.start or start, period.end),
            previous,
            None,
            restate_from,
        )
    _refuse_changes(previous, settings.method_fingerprint())

    final = index["date"][index["status"] == "final"]
    after = final.max() if len(final) else pd.Timestamp(first) - _DAY
    end, findings = period.end, []
    if restate_from:
        if restate_from > last or (end and end < restate_from):
            raise ConfigError(
                f"--restate-from {restate_from} is after the last day, {min(last, end or last)}."
            )
        after = min(after, pd.Timestamp(restate_from) - _DAY)
    elif end and end < last:
        message = f"The index already runs to {last}; the days after {end} are kept."
        end, findings = last, [Finding("end_ignored", "warning", message)]
    if period.start and period.start not in (first, start):
        message = (
            f"The history starts on {first} and goes on without a gap. To start on {period.start} "
            f"instead, add --restate-from {min(first, period.start)}."
        )
        findings.append(Finding("start_ignored", "warning", message))
    return History(
        _with_period(settings, start, end), previous, after, restate_from, tuple(findings)
    )


def _with_period(settings: Settings, start: dt.date | None, end: dt.date | None) -> Settings:
    index = settings.index.model_copy(update={"start": start, "end": end})
    return settings.model_copy(update={"index": index})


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
