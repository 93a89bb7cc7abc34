"""A release as of one of its days: all that a report shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sector_xi.config.report import Report
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError
from sector_xi.frequency import PERIOD_NAMES, span, to_rows
from sector_xi.index.smoothing import by_sector
from sector_xi.index.tails import sector_change_points, sector_tails, tail_period
from sector_xi.ingest.universe import MARKET
from sector_xi.store.release import Release


@dataclass(frozen=True)
class Snapshot:
    release: Release
    day: pd.Timestamp
    options: Report

    @classmethod
    def of(
        cls,
        release: Release,
        day: pd.Timestamp | None = None,
        options: dict[str, Any] | None = None,
    ) -> "Snapshot":
        """`options` overrides the `report` settings with which the release was made."""
        day = release.index["date"].max() if day is None else published_day(release.index, day)
        return cls(release, day, Report(**release.manifest.settings["report"] | (options or {})))

    @cached_property
    def settings(self) -> Settings:
        return Settings.model_validate(self.release.manifest.settings)

    @cached_property
    def index(self) -> pd.DataFrame:
        return self.release.index[self.release.index["date"] <= self.day]

    @property
    def is_latest(self) -> bool:
        return len(self.index) == len(self.release.index)

    @cached_property
    def sectors(self) -> list[str]:
        """Those that ever have a value, without the market."""
        return sorted(set(self.index["sector"][self.index["level"].notna()].unique()) - {MARKET})

    @cached_property
    def levels(self) -> pd.DataFrame:
        return self.wide("level")

    @cached_property
    def smoothed(self) -> pd.DataFrame:
        return self.wide("level_smooth")

    def wide(self, column: str) -> pd.DataFrame:
        """Dates by sectors, the market last."""
        return by_sector(self.index, column).reindex(columns=[*self.sectors, MARKET])

    @property
    def provisional_since(self) -> pd.Timestamp | None:
        dates = self.index["date"][self.index["status"] == "provisional"]
        return dates.min() if len(dates) else None

    @property
    def unit(self) -> str:
        return PERIOD_NAMES[self.release.manifest.frequency]

    def rows(self, trading_days: int) -> int:
        return to_rows(trading_days, self.release.manifest.frequency)

    @property
    def smoothing(self) -> str:
        """Such as `65-day`."""
        return f"{self.rows(self.settings.index.smoothing)}-{self.unit}"

    @cached_property
    def findings(self) -> pd.DataFrame:
        findings = self.release.table("findings")
        return findings if self.is_latest else findings[~(findings["date"] > self.day)]

    @cached_property
    def notices(self) -> list[str]:
        """What a reader should know first: later days held back, and warnings."""
        findings = self.findings
        held = findings[(findings["action"] == "held_back") & (findings["date"] > self.day)]
        return [*held["message"][::-1], *findings["message"][findings["action"] == "warning"]]

    @cached_property
    def tails(self) -> pd.DataFrame:
        if self.is_latest:
            return self.release.table("tails")
        start = tail_period(self.index, self.settings, self.release.manifest.frequency)
        years = range(start.year, self.day.year + 1)
        terms = self.release.yearly("contributions", years, categories=True)
        within = terms[terms["date"].between(start, self.day)]
        return sector_tails([within], self.settings.index.min_stocks)

    @cached_property
    def change_points(self) -> pd.DataFrame:
        if self.is_latest:
            return self.release.table("change_points")
        return sector_change_points(self.index, self.release.manifest.frequency)


def published_day(index: pd.DataFrame, day: pd.Timestamp) -> pd.Timestamp:
    dates = pd.DatetimeIndex(index["date"].unique())
    if day not in dates:
        nearest = min(dates, key=lambda date: abs(date - day))
        raise InputError(
            f"The index has no row for {day:%Y-%m-%d}. It runs from {span(dates)}, "
            f"and the nearest day is {nearest:%Y-%m-%d}."
        )
    return day
