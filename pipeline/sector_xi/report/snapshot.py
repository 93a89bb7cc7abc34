"""A release as of one of its days: all that a report shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.arrays import Ints
from sector_xi.config.report import Report
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError
from sector_xi.findings import HELD, UNRESOLVED, last_days
from sector_xi.frequency import PERIOD_NAMES, span, to_rows
from sector_xi.index.stress import Stress
from sector_xi.market.universe import MARKET
from sector_xi.store.history import History
from sector_xi.store.release import Release

# A source that failed again tonight matters as much as on the first night.
_TRUE_ONLY_WHILE_LISTED = ["source_failed", "no_new_prices", "missing_prices"]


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
    def history(self) -> History:
        return History(self.release, self.day)

    @property
    def settings(self) -> Settings:
        return self.history.settings

    @property
    def index(self) -> pd.DataFrame:
        return self.history.rows

    @property
    def is_latest(self) -> bool:
        return self.history.is_latest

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

    @cached_property
    def stress(self) -> Stress:
        return Stress(self.smoothed, self.wide("level_robust"), self.release.manifest.frequency)

    def wide(self, column: str) -> pd.DataFrame:
        """Dates by sectors, the market last."""
        dates, names, row, place = self._cells
        values = np.full((len(dates), len(names) + 1), np.nan)
        values[row, place] = self.index[column].to_numpy(dtype=float)
        return pd.DataFrame(values[:, :-1], dates, names)

    def long(self, wide: pd.DataFrame) -> pd.Series:
        """The inverse of `wide`: a value for each row of the index."""
        _, _, row, place = self._cells
        values = wide.to_numpy(dtype=float)[row, place]
        return pd.Series(np.where(place < 0, np.nan, values), self.index.index)

    @cached_property
    def _cells(self) -> tuple[pd.Index, pd.Index, Ints, Ints]:
        """Each row's place in a wide table, found once. A sector with no value is placed at -1."""
        row, dates = pd.factorize(self.index["date"], sort=True)
        names = pd.Index([*self.sectors, MARKET], name="sector")
        place = names.get_indexer(pd.Index(self.index["sector"]))
        return pd.DatetimeIndex(dates, name="date"), names, row, place

    @property
    def provisional_since(self) -> pd.Timestamp | None:
        dates = self.index["date"][self.index["status"] == "provisional"]
        return dates.min() if len(dates) else None

    @property
    def status(self) -> str:
        """`final`, or since when values are provisional and how far off they typically are."""
        since, error = self.provisional_since, self.release.manifest.provisional_error
        if since is None:
            return "final"
        typical = "" if error is None else f", typically off by {error:.1%}"
        return f"provisional since {since:%Y-%m-%d}{typical}"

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
    def companies(self) -> pd.DataFrame:
        """By ticker, the `name` and the `industry`, as far as the list of sectors gives them."""
        has_any = "companies" in self.history.names
        table = self.history.source.table("companies") if has_any else pd.DataFrame()
        table = table.reindex(columns=["ticker", "name", "industry"]).astype("str")
        return table.drop_duplicates("ticker", keep="last").set_index("ticker")

    @property
    def findings(self) -> pd.DataFrame:
        return self.history.findings

    @cached_property
    def is_news(self) -> pd.Series:
        """Which findings came with this release. In a first one, and for an earlier day, none."""
        findings, manifest = self.findings, self.release.manifest
        if not self.is_latest or manifest.changes.previous_release is None:
            return pd.Series(False, findings.index)
        return findings["release"] == manifest.release

    @cached_property
    def held_back(self) -> pd.DataFrame:
        """Holds, open doubts, later days held back and the day's withheld sectors; latest first."""
        findings = self.findings
        is_open = findings["kind"].isin([HELD, *UNRESOLVED]) & self.is_latest
        is_held = (findings["action"] == "held_back") & (last_days(findings) >= self.day)
        standing = findings[is_open | is_held]
        return standing.sort_values("date", ascending=False, kind="stable")

    @cached_property
    def suspects(self) -> pd.DataFrame:
        """The first finding of each stock whose price on the day is flagged; largest move first."""
        return self.suspects_on(pd.DatetimeIndex([self.day]))

    def suspects_on(self, days: pd.Index) -> pd.DataFrame:
        """The same for each `day` of several."""
        flagged = self.findings[self.findings["action"] == "flagged"]
        rows = flagged[last_days(flagged) >= days[0]].merge(days.to_series(name="day"), "cross")
        rows = rows[rows["day"].between(rows["date"], last_days(rows))]
        # That a stock dominates its sector says least about what may be wrong with its price.
        rows = rows.sort_values("kind", key=lambda kind: kind == "dominant_stock", kind="stable")
        firsts: pd.DataFrame = rows.drop_duplicates(["day", "ticker"])
        return firsts.sort_values("value", key=abs, ascending=False, kind="stable")

    @cached_property
    def warnings(self) -> pd.DataFrame:
        """Those that came with this release or concern the day; latest first."""
        findings = self.findings
        is_current = findings["release"] == self.release.manifest.release
        is_current |= findings["kind"].isin(_TRUE_ONLY_WHILE_LISTED)
        rows = findings[(is_current & self.is_latest) | (findings["end"] >= self.day)]
        rows = rows[(rows["action"] == "warning") & ~rows.index.isin(self.held_back.index)]
        return rows.sort_values("date", ascending=False, na_position="first", kind="stable")


def published_day(index: pd.DataFrame, day: pd.Timestamp) -> pd.Timestamp:
    dates = pd.DatetimeIndex(index["date"].unique())
    if day not in dates:
        nearest = min(dates, key=lambda date: abs(date - day))
        raise InputError(
            f"The index has no row for {day:%Y-%m-%d}. It runs from {span(dates)}, "
            f"and the nearest day is {nearest:%Y-%m-%d}."
        )
    return day
