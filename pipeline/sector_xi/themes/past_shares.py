"""View: the leading components' shares in each month's window, to rank today's among."""

import numpy as np
import pandas as pd

from sector_xi.frequency import to_rows
from sector_xi.store.history import History, Tables, View
from sector_xi.themes.components import leading_shares
from sector_xi.themes.surprises import COLUMNS, Surprises
from sector_xi.threads import one_thread

_TYPES = {"date": "datetime64[ns]", "theme": "int64", "share": "float64"}
_QUARTER = 65
_LEAST_ROWS = 24
_WINDOWS_READ_TOGETHER = 18
_LEAST_FOR_PERCENTILE = 12
_DIGITS = 6


def window_rows(history: History) -> int:
    """A quarter, or as many weeks or months as a theme needs."""
    return max(to_rows(_QUARTER, history.manifest.frequency), _LEAST_ROWS)


@one_thread()
def theme_shares_stage(history: History) -> Tables:
    """A window ends on each month's first day. Those of the last release are kept."""
    rows = window_rows(history)
    dates = pd.DatetimeIndex(history.rows["date"].unique())
    ends = np.flatnonzero(~dates.to_period("M").duplicated())
    kept = _kept_rows(history)
    due = ends[(ends >= rows - 1) & ~dates[ends].isin(kept["date"])]
    found = []
    for start in range(0, len(due), _WINDOWS_READ_TOGETHER):
        chosen = due[start : start + _WINDOWS_READ_TOGETHER]
        first = dates[chosen[0] - rows + 1]
        # Under the tickers as published, so that a later rename changes no row.
        contributions = history.source.table(
            "contributions", first, dates[chosen[-1]], COLUMNS, compact=True
        )
        surprises = Surprises.of(contributions)
        for day in dates[chosen]:
            stop = int(surprises.dates.searchsorted(day, "right"))
            shares = leading_shares(surprises.directions[max(0, stop - rows) : stop])
            # The last digits depend on which windows were read together.
            shares = shares.round(_DIGITS)
            found += [(day, theme, share) for theme, share in enumerate(shares, 1)]
    table = pd.concat([kept, _as_table(found)]).sort_values(["date", "theme"], ignore_index=True)
    return {"theme_shares": table} if len(table) else {}


THEME_SHARES = View(("theme_shares",), theme_shares_stage, is_daily=True)


def share_percentiles(shares: pd.Series, history: History, before: pd.Timestamp) -> pd.Series:
    """By theme: the percentage of the windows that ended `before` a day, with a share no higher.

    The first theme is ranked among first components, the second among second ones.
    """
    past = THEME_SHARES.of(history).get("theme_shares", _as_table([]))
    past = past[past["date"] < before]
    is_lower = (past["share"] <= past["theme"].map(shares)).groupby(past["theme"])
    percentiles = 100 * is_lower.mean().where(is_lower.size() >= _LEAST_FOR_PERCENTILE)
    return percentiles.reindex(shares.index)


def _kept_rows(history: History) -> pd.DataFrame:
    kept = history.kept
    if kept is None or "theme_shares" not in kept.names:
        return _as_table([])
    return kept.source.table("theme_shares", None, kept.day)


def _as_table(rows: list[tuple[pd.Timestamp, int, float]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(_TYPES)).astype(_TYPES)
