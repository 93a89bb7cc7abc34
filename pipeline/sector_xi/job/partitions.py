"""Split a release's long tables into files, so that a new day rewrites little."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from sector_xi.store.publishing import File
from sector_xi.store.release import Release

Rows = Callable[[pd.Timestamp, pd.Timestamp], pd.DataFrame]
"""A table's rows from one day to another, both included."""


@dataclass(frozen=True)
class Partitioned:
    name: str
    dates: pd.DatetimeIndex
    rows: Rows
    changed_days: pd.DatetimeIndex | None = None
    """Those on which the table differs from the stored one. None: it may on any."""
    finer_at_the_end: bool = False
    """Give the last year a file for each month, and the last month one for each day."""

    def files(self, previous: Release | None) -> Iterator[File]:
        """A file with no changed day is linked from the last release, not rewritten."""
        stored = previous.manifest.files if previous else {}
        for period in self._periods():
            path, first, last = f"{self.name}/{period}.parquet", period.start_time, period.end_time
            changed = self.changed_days
            if (
                path in stored
                and changed is not None
                and not ((changed >= first) & (changed <= last)).any()
            ):
                yield path, None
            elif len(rows := self.rows(first, last)):
                yield path, rows

    def _periods(self) -> list[pd.Period]:
        dates = self.dates.unique().sort_values()
        if dates.empty or not self.finer_at_the_end:
            return list(dates.to_period("Y").unique())
        month = dates[-1].replace(day=1)
        year = month.replace(month=1)
        return [
            *dates[dates < year].to_period("Y").unique(),
            *dates[(dates >= year) & (dates < month)].to_period("M").unique(),
            *dates[dates >= month].to_period("D"),
        ]


def between(
    table: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp, key: str = "date"
) -> pd.DataFrame:
    """The table is sorted by `key`."""
    dates = table[key]
    return table.iloc[dates.searchsorted(first) : dates.searchsorted(last.floor("D"), "right")]
