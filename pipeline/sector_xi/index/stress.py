"""Where a level stands in its own history, and the episodes of stress in which it stays high."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.frequency import Frequency, infer_frequency, to_rows
from sector_xi.index.aggregation import by_sector

LEAST_FOR_PERCENTILE = 20


class Bar(NamedTuple):
    """A smoothed level clears it with `percentile` and `least` together, or with `enough` alone."""

    percentile: float
    least: float
    """In a calm history, a record is still no stress."""
    enough: float
    """In a short or stormy history, a crisis is no record."""
    robust: float
    """What the robust level must average in either case, so that one wrong price cannot do it."""


BEGINS = Bar(percentile=95, least=1.2, enough=1.5, robust=1.1)
# Lower, so that a curve which hovers around the first bar makes one episode.
GOES_ON = Bar(percentile=85, least=1.15, enough=1.35, robust=1.05)

_QUARTER = 65
_EPISODE_TYPES = {
    "sector": "str",
    "start": "datetime64[ns]",
    "end": "datetime64[ns]",
    "days": "int64",
    "is_over": "bool",
    "peak": "float64",
    "peak_day": "datetime64[ns]",
}


def percentiles(curves: pd.DataFrame) -> pd.DataFrame:
    """Dates by series: the percentage of the values up to each day that are no higher."""
    return 100 * curves.expanding(LEAST_FOR_PERCENTILE).rank(method="max", pct=True)


def changes(curves: pd.DataFrame, rows: int) -> pd.DataFrame:
    """Dates by series: the relative change over so many rows."""
    return curves / curves.shift(rows) - 1


@dataclass(frozen=True)
class Stress:
    """No day's verdict depends on a later day. The tables are dates by sectors."""

    smoothed: pd.DataFrame
    robust: pd.DataFrame
    """The daily `level_robust`."""
    frequency: Frequency

    @classmethod
    def of(cls, index: pd.DataFrame) -> "Stress":
        """From the rows of an index."""
        smoothed = by_sector(index, "level_smooth")
        return cls(smoothed, by_sector(index, "level_robust"), infer_frequency(smoothed.index))

    @cached_property
    def percentiles(self) -> pd.DataFrame:
        """Of each smoothed level, among those up to its day."""
        return percentiles(self.smoothed)

    @cached_property
    def days(self) -> pd.DataFrame:
        """How many rows the episode has lasted, and 0 outside one. A gap does not end one."""
        ends = ~self._clears(GOES_ON) & self.smoothed.notna()
        switches = pd.DataFrame(np.nan, self.smoothed.index, self.smoothed.columns)
        is_on = switches.mask(ends, 0.0).mask(self._clears(BEGINS), 1.0).ffill() == 1
        so_far = is_on.cumsum()
        return so_far - so_far.mask(is_on, 0).cummax()

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """`sector`, `start`, `end`, `days`, `is_over`, `peak` and `peak_day`."""
        rows = []
        for sector, curve in self.smoothed.items():
            days = self.days[sector].to_numpy()
            for stop in np.flatnonzero(np.diff(days, append=0) < 0) + 1:
                during = curve.iloc[stop - days[stop - 1] : stop]
                period = during.index[0], during.last_valid_index(), len(during)
                rows.append((sector, *period, stop < len(curve), during.max(), during.idxmax()))
        return pd.DataFrame(rows, columns=list(_EPISODE_TYPES)).astype(_EPISODE_TYPES)

    @cached_property
    def current(self) -> pd.DataFrame:
        """By sector, the episodes that go on. A sector without a value on the last day has none."""
        going_on = self.episodes[~self.episodes["is_over"]].set_index("sector")
        return going_on[going_on.index.isin(self.smoothed.iloc[-1].dropna().index)]

    def _clears(self, bar: Bar) -> pd.DataFrame:
        is_unusual = (self.percentiles >= bar.percentile) & (self.smoothed >= bar.least)
        robust = self.robust.rolling(to_rows(_QUARTER, self.frequency), min_periods=1).mean()
        return (is_unusual | (self.smoothed >= bar.enough)) & (robust >= bar.robust)
