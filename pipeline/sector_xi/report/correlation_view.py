"""What a report says about how its sectors move together."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sector_xi.report import correlations, links
from sector_xi.report.correlations import LEAST_DAYS, METHODS, Table
from sector_xi.report.snapshot import Snapshot

MEASURES = {"level": "Level", "level_typical": "Typical level"}
"""The columns of the index that are correlated, and their titles."""

_QUARTER, _YEAR = 65, 252
_LEAST_RECENT_ROWS = 24


@dataclass(frozen=True)
class Window:
    key: str
    label: str
    levels: dict[str, pd.DataFrame]
    """By measure."""

    @property
    def dates(self) -> pd.Index:
        return self.levels["level"].index

    @cached_property
    def tables(self) -> dict[tuple[str, str], Table]:
        """By measure and method."""
        return {
            (measure, method): correlations.with_intervals(levels, method)
            for measure, levels in self.levels.items()
            for method in METHODS
        }


@dataclass(frozen=True)
class CorrelationView:
    """With one sector or under ten days there are no `windows`, and nothing else to ask for."""

    snapshot: Snapshot

    @cached_property
    def levels(self) -> dict[str, pd.DataFrame]:
        """Dates by sectors, without the market, for each measure."""
        return {name: self.snapshot.wide(name)[self.snapshot.sectors] for name in MEASURES}

    @cached_property
    def windows(self) -> list[Window]:
        """The whole period, and the last year and 65 days where those are shorter."""
        snapshot, (days, sectors) = self.snapshot, self.levels["level"].shape
        if sectors < 2 or days < LEAST_DAYS:
            return []
        quarter = snapshot.rows(_QUARTER)
        shorter = [
            ("year", "Last year", snapshot.rows(_YEAR)),
            ("recent", f"Last {quarter} {snapshot.unit}s", quarter),
        ]
        spans = [("all", "Whole period", days), *(s for s in shorter if LEAST_DAYS <= s[2] < days)]
        return [
            Window(key, label, {name: table.iloc[-rows:] for name, table in self.levels.items()})
            for key, label, rows in spans
        ]

    @property
    def recent_rows(self) -> int:
        return max(self.snapshot.rows(_QUARTER), _LEAST_RECENT_ROWS)

    @property
    def earlier_rows(self) -> int:
        wanted = max(self.snapshot.rows(_YEAR), 2 * self.recent_rows)
        return min(wanted, len(self.snapshot.levels) - self.recent_rows)

    @cached_property
    def average(self) -> dict[str, pd.Series]:
        """The mean correlation over pairs, through time, for each measure."""
        return {
            name: correlations.average_correlation(levels, self.recent_rows).dropna()
            for name, levels in self.levels.items()
        }

    @cached_property
    def changed_pairs(self) -> pd.DataFrame:
        if self.earlier_rows < self.recent_rows:
            return pd.DataFrame()
        draws = self.snapshot.options.bootstrap
        levels = self.levels["level_typical"]
        return links.changed_pairs(levels, self.recent_rows, self.earlier_rows, draws)

    @cached_property
    def links(self) -> pd.DataFrame:
        """Every pair that could be tested, strongest first."""
        return links.direct_links(self.levels["level_typical"])

    @cached_property
    def real_links(self) -> pd.DataFrame:
        return self.links[self.links["beyond_noise"].astype(bool)]

    @cached_property
    def strongest_links(self) -> pd.DataFrame:
        """Each `sector`, with the `partner` and `partial` of its strongest link beyond noise."""
        real = self.real_links
        both_ways = pd.concat(
            real.rename(columns={own: "sector", other: "partner"})
            for own, other in (("first", "second"), ("second", "first"))
        )
        strongest = both_ways.sort_index().drop_duplicates("sector").set_index("sector")
        sectors = pd.Index(self.snapshot.sectors, name="sector")
        table = strongest.reindex(sectors)[["partner", "partial"]].astype({"partial": float})
        is_tested = sectors.isin([*self.links["first"], *self.links["second"]])
        return table.assign(tested=is_tested).reset_index()
