"""A release as of one of its days, and what a reader must know before trusting its numbers."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sector_xi.config.settings import Report
from sector_xi.errors import InputError
from sector_xi.findings import HELD, UNRESOLVED, last_days
from sector_xi.frequency import PERIOD_NAMES, span, to_rows
from sector_xi.index.stress import Stress
from sector_xi.market.universe import MARKET
from sector_xi.store.history import History, Tables
from sector_xi.store.release import Release

# A source that failed again tonight matters as much as on the first night.
_TRUE_ONLY_WHILE_LISTED = ["source_failed", "no_new_prices", "missing_prices"]
_MOST_SHOWN = 3


class Snapshot:
    """`levels` and `smoothed` are dates by the `sectors` that ever have a value, and the market."""

    def __init__(self, release: Release, day: pd.Timestamp, options: Report) -> None:
        self.release, self.day, self.options = release, day, options
        self.history = History(release, day)
        self.index = self.history.rows
        self.settings = self.history.settings
        self.is_latest = self.history.is_latest
        self.unit = PERIOD_NAMES[release.manifest.frequency]
        self.smoothing_rows = self.rows(self.settings.index.smoothing)
        self.smoothing = f"{self.smoothing_rows}-{self.unit}"
        provisional = self.index["date"][self.index["status"] == "provisional"]
        self.provisional_since: pd.Timestamp | None = next(iter(provisional), None)

        valued = self.index["sector"][self.index["level"].notna()].unique()
        self.sectors: list[str] = sorted(set(valued) - {MARKET})
        self._names = pd.Index([*self.sectors, MARKET], name="sector")
        self._row, self._dates = pd.factorize(self.index["date"], sort=True)
        self._column = self._names.get_indexer(pd.Index(self.index["sector"]))
        self.levels, self.smoothed = self.wide("level"), self.wide("level_smooth")
        self.stress = Stress(self.smoothed, self.wide("level_robust"), release.manifest.frequency)

    @classmethod
    def of(
        cls,
        release: Release,
        day: pd.Timestamp | None = None,
        options: dict[str, Any] | None = None,
    ) -> "Snapshot":
        """By default of the last day. `options` override the release's `report` settings."""
        dates = pd.DatetimeIndex(release.index["date"].unique())
        if day is not None and day not in dates:
            nearest = min(dates, key=lambda date: abs(date - day))
            raise InputError(
                f"The index has no row for {day:%Y-%m-%d}. It runs from {span(dates)}, "
                f"and the nearest day is {nearest:%Y-%m-%d}."
            )
        report = Report(**release.manifest.settings["report"] | (options or {}))
        return cls(release, day or dates[-1], report)

    def rows(self, trading_days: int) -> int:
        """As many days, weeks or months as the index has in that time."""
        return to_rows(trading_days, self.release.manifest.frequency)

    def wide(self, column: str) -> pd.DataFrame:
        """A column of the index, shaped as `levels`."""
        # One more column, at -1, takes the sectors that never have a value.
        values = np.full((len(self._dates), len(self._names) + 1), np.nan)
        values[self._row, self._column] = self.index[column]
        return pd.DataFrame(values[:, :-1], self._dates.rename("date"), self._names)

    def long(self, wide: pd.DataFrame) -> pd.Series:
        """The inverse of `wide`: a value for each row of the index."""
        values = wide.to_numpy(dtype=float)[self._row, self._column]
        return pd.Series(values, self.index.index).mask(self._column < 0)

    @property
    def status(self) -> str:
        """`final`, or since when values are provisional and how far off they typically are."""
        since, error = self.provisional_since, self.release.manifest.provisional_error
        typical = "" if error is None else f", typically off by {error:.1%}"
        return f"provisional since {since:%Y-%m-%d}{typical}" if since else "final"

    @cached_property
    def companies(self) -> pd.DataFrame:
        """By ticker, the `name` and the `industry`, as far as the list of sectors gives them."""
        has_any = "companies" in self.release.names
        table = self.release.table("companies") if has_any else pd.DataFrame()
        table = table.reindex(columns=["ticker", "name", "industry"]).astype("str")
        return table.drop_duplicates("ticker", keep="last").set_index("ticker")

    @property
    def findings(self) -> pd.DataFrame:
        return self.history.findings

    @property
    def is_news(self) -> pd.Series:
        """Which findings came with this release. In a first one, and for an earlier day, none."""
        manifest = self.release.manifest
        has_news = self.is_latest and manifest.changes.previous_release is not None
        return (self.findings["release"] == manifest.release) & has_news

    @cached_property
    def held_back(self) -> pd.DataFrame:
        """Holds, open doubts, later days held back and the day's withheld sectors; latest first."""
        findings = self.findings
        is_open = findings["kind"].isin([HELD, *UNRESOLVED]) & self.is_latest
        is_held = (findings["action"] == "held_back") & (last_days(findings) >= self.day)
        return findings[is_open | is_held].sort_values("date", ascending=False, kind="stable")

    def withheld(self, column: str) -> pd.DataFrame:
        """By `sector` or by `portfolio`, the finding for which it has no value on the day."""
        held = self.held_back[~(self.held_back["date"] > self.day)]
        return held.dropna(subset=column).drop_duplicates(column).set_index(column)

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


class Notice(NamedTuple):
    """Some `messages` of one kind, and how many `more` are left to the health section."""

    label: str
    messages: list[str]
    more: int
    is_severe: bool

    @property
    def text(self) -> str:
        more = f" {self.more} more in the report's health section." if self.more else ""
        return f"{self.label}: {' '.join(self.messages)}{more}"


def notices(snapshot: Snapshot) -> list[Notice]:
    """The gravest first. A hold stays here while it lasts; a warning only while it is news."""
    held = snapshot.held_back
    doubts = held[held["kind"].isin(UNRESOLVED)]
    deliveries = held[held["kind"] == HELD]
    others = held[~held["kind"].isin([HELD, *UNRESOLVED])]
    is_later, is_portfolio = others["date"] > snapshot.day, others["portfolio"].notna()
    groups = [
        ("Not up to date", pd.concat([deliveries, others[is_later]]), True),
        ("In doubt", doubts, True),
        ("Withheld", others[~is_later & ~is_portfolio], True),
        # On its own, so that many withheld sectors cannot push it off the first screen.
        ("Portfolio withheld", others[~is_later & is_portfolio], True),
        ("Suspect price", snapshot.suspects, False),
        ("Data warning", _warnings(snapshot), False),
    ]
    return [
        Notice(label, list(rows["message"][:_MOST_SHOWN]), max(0, len(rows) - _MOST_SHOWN), severe)
        for label, rows, severe in groups
        if len(rows)
    ]


def _warnings(snapshot: Snapshot) -> pd.DataFrame:
    """Those that came with this release or concern the day; latest first."""
    rows = snapshot.findings.drop(snapshot.held_back.index).query("action == 'warning'")
    is_current = rows["release"] == snapshot.release.manifest.release
    is_current |= rows["kind"].isin(_TRUE_ONLY_WHILE_LISTED)
    rows = rows[(is_current & snapshot.is_latest) | (rows["end"] >= snapshot.day)]
    return rows.sort_values("date", ascending=False, na_position="first", kind="stable")


def or_empty(tables: Tables, types: dict[str, dict[str, str]]) -> Tables:
    """A view's tables or, where it has nothing to say, tables of those columns with no rows."""
    return tables or {
        name: pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in columns.items()})
        for name, columns in types.items()
    }
