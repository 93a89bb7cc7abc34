"""Views: the themes at one day's close, and each month's shares, among which they are ranked."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.frequency import to_rows
from sector_xi.store.history import History, Tables, View
from sector_xi.themes.components import LEAST_DAYS, Window, leading_shares
from sector_xi.themes.finding import latest_themes
from sector_xi.threads import one_thread

THEME_TYPES = {
    "themes": {
        "theme": "int64",
        "start": "datetime64[ns]",
        "end": "datetime64[ns]",
        "share": "float64",
        "noise": "float64",
        "percentile": "float64",
        "status": "str",
        "overlap": "float64",
        "today_score": "float64",
        "today_share": "float64",
        "factor": "str",
        "factor_correlation": "float64",
    },
    "theme_loadings": {"theme": "int64", "ticker": "str", "sector": "str", "loading": "float64"},
    "theme_sectors": {"theme": "int64", "sector": "str", "share": "float64"},
}
_SHARE_TYPES = {"date": "datetime64[ns]", "theme": "int64", "share": "float64"}
_READ = ["date", "ticker", "sector", "residual", "contribution"]

_QUARTER = 65
_LEAST_ROWS = 24
_WINDOWS_READ_TOGETHER = 18
_LEAST_FOR_PERCENTILE = 12
_LEAST_CORRELATION = 0.5
_LEAST_STANDARD_ERRORS = 3

_log = logging.getLogger("sector_xi")


def window_rows(history: History) -> int:
    """A quarter, or as many weeks or months as a theme needs."""
    return max(to_rows(_QUARTER, history.manifest.frequency), _LEAST_ROWS)


def themes_stage(history: History) -> Tables:
    """The themes, their loadings, and their part in each sector. Without a theme, no rows."""
    rows = window_rows(history)
    dates = pd.DatetimeIndex(history.rows["date"].unique())[-2 * rows :]
    if len(dates) < LEAST_DAYS:
        return {}
    contributions = history.contributions(dates[0], columns=_READ, compact=True)
    found = latest_themes(Window.of(contributions), rows)
    _log.info("Found %d themes on %s.", len(found.table), history.day.date())
    start, end = found.scores.index[[0, -1]]
    themes = found.table.assign(start=start, end=end, noise=found.noise)
    themes["percentile"] = _percentiles(themes["share"], history, before=start)
    loadings = found.loadings.melt(value_name="loading", ignore_index=False)
    tables = {
        "themes": themes.join(_followed_factors(found.scores, history)),
        "theme_loadings": loadings.join(found.sectors, on="ticker"),
        "theme_sectors": found.sector_shares.melt(value_name="share", ignore_index=False),
    }
    return {
        name: tables[name].reset_index()[list(types)].astype(types)
        for name, types in THEME_TYPES.items()
    }


@one_thread()
def theme_shares_stage(history: History) -> Tables:
    """A window ends on each month's first day. Those of the last release are kept."""
    rows, kept = window_rows(history), history.kept
    found: list[tuple[Any, ...]] = []
    if kept is not None and "theme_shares" in kept.names:
        found = list(kept.source.table("theme_shares", None, kept.day).itertuples(index=False))
    dates = pd.DatetimeIndex(history.rows["date"].unique())
    ends = np.flatnonzero(~dates.to_period("M").duplicated())
    due = ends[(ends >= rows - 1) & ~dates[ends].isin([day for day, _, _ in found])]
    for start in range(0, len(due), _WINDOWS_READ_TOGETHER):
        chosen = due[start : start + _WINDOWS_READ_TOGETHER]
        first, last = dates[chosen[0] - rows + 1], dates[chosen[-1]]
        # Under the tickers as published, so that a later rename changes no row.
        whole = Window.of(history.source.table("contributions", first, last, _READ, compact=True))
        for day in dates[chosen]:
            stop = whole.dates.searchsorted(day, "right")
            shares = leading_shares(whole.directions[:stop][-rows:])
            # The last digits depend on which windows were read together.
            found += [(day, theme, share) for theme, share in enumerate(shares.round(6), 1)]
    table = pd.DataFrame(sorted(found), columns=list(_SHARE_TYPES)).astype(_SHARE_TYPES)
    return {"theme_shares": table} if found else {}


THEMES = View(tuple(THEME_TYPES), themes_stage)
THEME_SHARES = View(("theme_shares",), theme_shares_stage, is_daily=True)


def _percentiles(shares: pd.Series, history: History, before: pd.Timestamp) -> pd.Series:
    """The first theme is ranked among earlier first components, the second among second ones."""
    past = THEME_SHARES.of(history).get("theme_shares")
    if past is None:
        return shares * np.nan
    past = past[past["date"] < before]
    is_lower = (past["share"] <= past["theme"].map(shares)).groupby(past["theme"])
    percentiles = 100 * is_lower.mean().where(is_lower.size() >= _LEAST_FOR_PERCENTILE)
    return percentiles.reindex(shares.index)


def _followed_factors(scores: pd.DataFrame, history: History) -> pd.DataFrame:
    """By theme, the removed factor that its scores follow, if any: its loadings may be outdated."""
    official = history.source.table("factors")
    is_removed = official["factor"].isin(history.manifest.method["factors"])
    official = official[is_removed & official["date"].isin(scores.index)]
    factors = official.pivot(index="date", columns="factor", values="value").dropna()
    factors = factors.loc[:, factors.nunique() > 1]
    followed = {}
    if len(factors) >= LEAST_DAYS and not factors.empty:
        least = max(_LEAST_CORRELATION, _LEAST_STANDARD_ERRORS / np.sqrt(len(factors)))
        for theme, score in scores.loc[factors.index].items():
            # Ranks, so that one wild day cannot make the correlation.
            correlations = factors.rank().corrwith(score.rank())
            if correlations.abs().max() >= least:
                factor = str(correlations.abs().idxmax())
                followed[theme] = (factor, correlations[factor])
    return pd.DataFrame(followed.values(), list(followed), ["factor", "factor_correlation"])
