"""The industries of a report: the day's table, and the one that made each day."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sector_xi.industries.levels import (
    COMPARED_DAYS,
    UNCLASSIFIED,
    percentiles_by_size,
    summed_by_industry,
)
from sector_xi.moves import Moves
from sector_xi.report.causes import with_causes
from sector_xi.report.snapshot import Snapshot

# On the S&P 500, these name an industry on about one day in ten.
_LEAST_LEVEL = 3.0
_LEAST_SHARE = 1 / 4
_TIMES_ITS_SECTOR = 1.1
_LEAST_STOCKS = 3


@dataclass(frozen=True)
class IndustriesView:
    """Without industries in the list of sectors, the tables are empty."""

    snapshot: Snapshot
    moves: Moves

    @cached_property
    def today(self) -> pd.DataFrame:
        """The rows of `industry_levels`, with their causes; the largest part of the day first."""
        year = self.snapshot.rows(COMPARED_DAYS)
        percentiles = percentiles_by_size(self._rows, year, only_last_day=True)
        rows = self._rows.assign(percentile=percentiles)[self._rows["date"] == self.snapshot.day]
        return with_causes(self._largest_first(rows))

    @cached_property
    def leading(self) -> pd.DataFrame:
        """At most one a day: high, much of its sector, and not through one stock."""
        rows = self._rows[self._rows["industry"] != UNCLASSIFIED]
        rows = rows[(rows["n_stocks"] >= _LEAST_STOCKS) & (rows["share"] >= _LEAST_SHARE)]
        rows = with_causes(self._largest_first(rows[rows["level"] >= _LEAST_LEVEL]))
        says_more = rows["level"] >= _TIMES_ITS_SECTOR * rows["sector_level"]
        return rows[says_more & (rows["kind"] != "one_stock")].drop_duplicates("date")

    def _largest_first(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Those of sectors that have a value, with that as `sector_level`."""
        sectors = self.moves.values[["date", "sector", "level"]]
        rows = rows.merge(sectors.rename(columns={"level": "sector_level"}))
        return rows.sort_values("xi2", ascending=False, kind="stable", ignore_index=True)

    @cached_property
    def _rows(self) -> pd.DataFrame:
        industries = self.snapshot.companies["industry"].dropna()
        stocks = self.moves.contributions
        return summed_by_industry(stocks if len(industries) else stocks.head(0), industries)
