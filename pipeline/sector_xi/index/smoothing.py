"""Stage: the trailing means, and the kernel-smoothed `theta2`."""

import numpy as np
import pandas as pd

from sector_xi.config.method import Method
from sector_xi.frequency import Frequency, to_rows
from sector_xi.index.columns import STORED_COLUMNS
from sector_xi.moments.kernel import kernel_smooth
from sector_xi.moments.observations import check_whole


def smooth(index: pd.DataFrame, window: int = 65) -> pd.DataFrame:
    """Add `xi_smooth` and `level_smooth`: each sector's mean over the last `window` dates.

    A mean needs `window` dates since the sector's first value, a value on the day itself, and
    values on at least half of the window's days.
    """
    window, means = check_whole(window, "window"), {}
    for name in ("xi", "level"):
        wide = by_sector(index, name)
        mature = wide.notna().cummax().cumsum() >= window
        mean = wide.rolling(window, min_periods=(window + 1) // 2).mean()
        means[f"{name}_smooth"] = _by_row(mean.where(mature & wide.notna()), index)
    return index.assign(**means)


def add_smoothed_columns(daily: pd.DataFrame, method: Method, frequency: Frequency) -> pd.DataFrame:
    """All stored columns, from a whole history of daily rows."""
    index = smooth(daily, to_rows(method.index.smoothing, frequency))
    wide = by_sector(index, "theta2_daily")
    bandwidth, one_sided = (
        to_rows(method.moments.bandwidth, frequency),
        method.index.mode != "full-sample",
    )
    curves = wide.apply(
        lambda q: kernel_smooth(q.to_numpy(), bandwidth, method.moments.kernel, one_sided)
    )
    return index.assign(theta2=_by_row(curves.where(wide.notna()), index))[STORED_COLUMNS]


def by_sector(index: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column of the index, dates by sectors."""
    return index.pivot(index="date", columns="sector", values=column)


def _by_row(wide: pd.DataFrame, index: pd.DataFrame) -> np.ndarray:
    rows = wide.index.get_indexer(pd.Index(index["date"]))
    return np.asarray(wide.to_numpy()[rows, wide.columns.get_indexer(pd.Index(index["sector"]))])
