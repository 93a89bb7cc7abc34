"""Lasting stress: the episodes in which a sector's smoothed level stays high."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.frequency import Frequency, infer_frequency, to_rows
from sector_xi.index.smoothing import by_sector
from sector_xi.index.standing import percentiles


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
        rows = [
            self._episode(str(sector), last)
            for sector, days in self.days.items()
            for last in np.flatnonzero(np.diff(days.to_numpy(), append=0) < 0).tolist()
        ]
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

    def _episode(self, sector: str, last: int) -> dict[str, object]:
        curve = self.smoothed[sector]
        days = int(self.days[sector].iloc[last])
        first = last - days + 1
        during = curve.iloc[first : last + 1].dropna()
        return {
            "sector": sector,
            "start": curve.index[first],
            "end": during.index[-1],
            "days": days,
            "is_over": last < len(curve) - 1,
            "peak": during.max(),
            "peak_day": during.idxmax(),
        }
