"""The tables that the page, the workbook and the summaries share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.ingest.universe import MARKET
from sector_xi.report import correlations
from sector_xi.report.correlations import LEAST_DAYS, METHODS
from sector_xi.report.snapshot import Snapshot

SINGLE_NAME_SHARE = 1 / 3
_WEEK, _MONTH, _QUARTER, _YEAR = 5, 21, 65, 252
_EXTREME_DAYS = 20
_LEAST_FOR_PERCENTILE = 20


@dataclass(frozen=True)
class Window:
    key: str
    label: str
    levels: pd.DataFrame

    @cached_property
    def correlations(self) -> dict[str, pd.DataFrame]:
        return {method: correlations.correlation(self.levels, method) for method in METHODS}


@dataclass(frozen=True)
class Analysis:
    snapshot: Snapshot

    @cached_property
    def today(self) -> pd.DataFrame:
        """The market, then the sectors from the highest level down."""
        snapshot = self.snapshot
        levels, smoothed = snapshot.levels, snapshot.smoothed
        rows = snapshot.index[snapshot.index["date"] == snapshot.day].set_index("sector")
        latest = levels.iloc[-1]
        percentile = 100 * levels.le(latest).sum() / levels.count()
        rows["percentile"] = percentile.where(
            latest.notna() & (levels.count() >= _LEAST_FOR_PERCENTILE)
        )
        for name, days in (("week", _WEEK), ("month", _MONTH)):
            change = smoothed.iloc[-1] / smoothed.shift(snapshot.rows(days)).iloc[-1] - 1
            rows[f"{name}_change"] = (
                np.nan if (name, snapshot.unit) == ("week", "month") else change
            )
        sectors = rows.drop(index=MARKET).sort_values("level", ascending=False)
        return pd.concat([rows.loc[[MARKET]], sectors]).reset_index()

    @cached_property
    def sector_levels(self) -> pd.DataFrame:
        return self.snapshot.levels[self.snapshot.sectors]

    @cached_property
    def correlation(self) -> pd.DataFrame:
        """Pearson, over the whole period."""
        return correlations.correlation(self.sector_levels)

    @property
    def recent_rows(self) -> int:
        return max(self.snapshot.rows(_QUARTER), 24 * (self.snapshot.unit != "day"))

    @cached_property
    def windows(self) -> list[Window]:
        """The whole period, and the last year and 65 days where those are shorter."""
        snapshot, levels = self.snapshot, self.sector_levels
        if levels.shape[1] < 2 or len(levels) < LEAST_DAYS:
            return []
        quarter = snapshot.rows(_QUARTER)
        spans = [("all", "Whole period", len(levels))] + [
            span
            for span in (
                ("year", "Last year", snapshot.rows(_YEAR)),
                ("recent", f"Last {quarter} {snapshot.unit}s", quarter),
            )
            if LEAST_DAYS <= span[2] < len(levels)
        ]
        return [Window(key, label, levels[-n:]) for key, label, n in spans]

    @cached_property
    def average_correlation(self) -> pd.Series:
        if not self.windows:
            return pd.Series(dtype=float)
        return correlations.average_correlation(self.sector_levels, self.recent_rows).dropna()

    @property
    def earlier_rows(self) -> int:
        wanted = max(self.snapshot.rows(_YEAR), 2 * self.recent_rows)
        return min(wanted, len(self.sector_levels) - self.recent_rows)

    @cached_property
    def changed_pairs(self) -> pd.DataFrame:
        if not self.windows or self.earlier_rows < self.recent_rows:
            return pd.DataFrame()
        levels = self.sector_levels[-(self.earlier_rows + self.recent_rows) :]
        return correlations.changed_pairs(levels, self.recent_rows, self.snapshot.options.bootstrap)

    @cached_property
    def drivers(self) -> dict[str, pd.DataFrame]:
        """The day's three largest contributions to each sector that has a value."""
        terms = self.snapshot.release.contributions(self.snapshot.day)
        total = terms.groupby("sector")["contribution"].transform("sum")
        terms = terms.assign(
            share=terms["contribution"] / total, sigmas=terms["residual"] / terms["variance"] ** 0.5
        )
        leading = terms.sort_values("contribution", ascending=False).groupby("sector").head(3)
        valued = self.today["sector"][
            self.today["level"].notna() & (self.today["sector"] != MARKET)
        ]
        return {name: leading[leading["sector"] == name] for name in valued}

    @cached_property
    def extreme_days(self) -> pd.DataFrame:
        index = self.snapshot.index
        days = (
            index[index["sector"] == MARKET].dropna(subset="level").nlargest(_EXTREME_DAYS, "level")
        )
        levels = self.sector_levels.loc[days["date"]]
        return days.assign(
            kind=np.where(days["top_share"] >= SINGLE_NAME_SHARE, "single-name", "broad"),
            highest_sector=[
                str(row.idxmax()) if row.count() else "" for _, row in levels.iterrows()
            ],
        )
