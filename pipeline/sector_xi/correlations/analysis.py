"""View: how the sectors move together, over the windows that a report shows."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sector_xi.correlations import estimates, links
from sector_xi.correlations.estimates import LEAST_DAYS, METHODS, Table
from sector_xi.frequency import PERIOD_NAMES, Frequency, to_rows

MEASURES = {"level": "Level", "level_typical": "Typical level"}
"""The columns of the index that are correlated, and their titles."""
USUAL_METHODS = {"level": "pearson", "level_typical": "spearman"}
"""The paper's table, and the recommended one: a false return moves one rank, and nothing else."""

_QUARTER = 65
_YEAR = 252
_LEAST_RECENT_ROWS = 24


@dataclass(frozen=True)
class Window:
    """The levels over one of the periods that a report shows."""

    key: str
    label: str
    levels: dict[str, pd.DataFrame]
    """By measure."""

    @property
    def dates(self) -> pd.Index:
        """The days in the period."""
        return self.levels["level"].index

    @cached_property
    def tables(self) -> dict[tuple[str, str], Table]:
        """By measure and method."""
        return {
            (measure, method): estimates.with_intervals(levels, method)
            for measure, levels in self.levels.items()
            for method in METHODS
        }


@dataclass(frozen=True)
class Correlations:
    """With one sector or under ten days there are no `windows`, and nothing else to ask for."""

    levels: dict[str, pd.DataFrame]
    """Dates by sectors, without the market, for each of the `MEASURES`."""
    frequency: Frequency
    draws: int
    """Of the bootstrap."""

    @cached_property
    def windows(self) -> list[Window]:
        """The whole period, and the last year and 65 days where those are shorter."""
        days, sectors = self.levels["level"].shape
        if sectors < 2 or days < LEAST_DAYS:
            return []
        quarter = to_rows(_QUARTER, self.frequency)
        shorter = [
            ("year", "Last year", to_rows(_YEAR, self.frequency)),
            ("recent", f"Last {quarter} {PERIOD_NAMES[self.frequency]}s", quarter),
        ]
        spans = [("all", "Whole period", days), *(s for s in shorter if LEAST_DAYS <= s[2] < days)]
        return [
            Window(key, label, {name: table.iloc[-rows:] for name, table in self.levels.items()})
            for key, label, rows in spans
        ]

    @property
    def recent_rows(self) -> int:
        """How many of the last rows count as now."""
        return max(to_rows(_QUARTER, self.frequency), _LEAST_RECENT_ROWS)

    @property
    def earlier_rows(self) -> int:
        """How many rows before those they are compared with."""
        wanted = max(to_rows(_YEAR, self.frequency), 2 * self.recent_rows)
        return min(wanted, len(self.levels["level_typical"]) - self.recent_rows)

    @cached_property
    def average(self) -> dict[str, pd.Series]:
        """The mean correlation over pairs, through time, for each measure by its usual method."""
        return {
            name: estimates.average_correlation(
                levels, self.recent_rows, USUAL_METHODS[name]
            ).dropna()
            for name, levels in self.levels.items()
        }

    @cached_property
    def changed_pairs(self) -> pd.DataFrame:
        """Each pair now and before, surest change first. Empty if the history is too short."""
        if self.earlier_rows < self.recent_rows:
            columns = ["first", "second", "before", "now", "change", "p_value", "beyond_noise"]
            return pd.DataFrame(columns=columns)
        levels = self.levels["level_typical"]
        return links.changed_pairs(levels, self.recent_rows, self.earlier_rows, self.draws)

    @cached_property
    def links(self) -> pd.DataFrame:
        """Every pair that could be tested, strongest first."""
        return links.direct_links(self.levels["level_typical"])

    @cached_property
    def real_links(self) -> pd.DataFrame:
        """The `links` that are beyond noise."""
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
        sectors = pd.Index(self.levels["level"].columns, name="sector")
        table = strongest.reindex(sectors)[["partner", "partial"]].astype({"partial": float})
        is_tested = sectors.isin([*self.links["first"], *self.links["second"]])
        return table.assign(tested=is_tested).reset_index()
