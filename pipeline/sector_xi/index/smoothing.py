"""Stage: the trailing means, and the kernel-smoothed `theta2`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sector_xi.config.method import Method
from sector_xi.frequency import Frequency, to_rows
from sector_xi.index.columns import STORED_COLUMNS
from sector_xi.moments.kernel import kernel_smooth
from sector_xi.moments.observations import check_whole
from sector_xi.tables import as_long_table, as_pandas


def smooth(index: pd.DataFrame, window: int = 65) -> pd.DataFrame:
    """Add each sector's trailing means of `xi` and `level`.

    Parameters
    ----------
    index : DataFrame
        The columns `date`, `sector`, `xi` and `level`, as from `aggregate`.
    window : int, default 65
        The number of dates in a mean.

    Returns
    -------
    DataFrame
        `index`, with `xi_smooth` and `level_smooth`.

    Notes
    -----
    ``level_smooth_t = mean(level_{t-window+1}, ..., level_t)``. A mean needs `window` dates since
    the sector's first value, a value on the day itself, and values on at least half of its days.

    Examples
    --------
    >>> import pandas as pd
    >>> days = pd.date_range("2024-01-02", periods=3)
    >>> index = pd.DataFrame({"date": days, "sector": "Energy", "level": [1.0, 2.0, 4.0]})
    >>> smooth(index.assign(xi=3 * index["level"]), window=2)["level_smooth"].tolist()
    [nan, 1.5, 3.0]
    """
    table: pd.DataFrame = as_pandas(index)
    window = check_whole(window, "window")
    values = as_long_table(table, "index", ["sector"], ["xi", "level"], numbered_days=True)
    return table.assign(**_trailing_means(values, window))


def _trailing_means(index: pd.DataFrame, window: int) -> dict[str, np.ndarray]:
    means = {}
    for name in ("xi", "level"):
        wide = by_sector(index, name)
        mature = wide.notna().cummax().cumsum() >= window
        mean = wide.rolling(window, min_periods=(window + 1) // 2).mean()
        means[f"{name}_smooth"] = _by_row(mean.where(mature & wide.notna()), index)
    return means


def add_smoothed_columns(daily: pd.DataFrame, method: Method, frequency: Frequency) -> pd.DataFrame:
    """All stored columns, from a whole history of daily rows."""
    index = daily.assign(**_trailing_means(daily, to_rows(method.index.smoothing, frequency)))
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
