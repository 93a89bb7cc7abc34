"""View: the themes at one day's close, as a release stores them and a report shows them."""

import logging

import numpy as np
import pandas as pd

from sector_xi.store.history import History, Tables, View
from sector_xi.themes.components import LEAST_DAYS
from sector_xi.themes.finding import latest_themes
from sector_xi.themes.past_shares import share_percentiles, window_rows
from sector_xi.themes.surprises import COLUMNS, Surprises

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
"""The columns of each stored table."""

_LEAST_CORRELATION = 0.5
_LEAST_STANDARD_ERRORS = 3

_log = logging.getLogger("sector_xi")


def themes_stage(history: History) -> Tables:
    """The themes, their loadings, and their part in each sector. Without a theme, no rows."""
    rows = window_rows(history)
    dates = pd.DatetimeIndex(history.rows["date"].unique())[-2 * rows :]
    if len(dates) < LEAST_DAYS:
        return {}
    contributions = history.contributions(dates[0], columns=COLUMNS, compact=True)
    found = latest_themes(Surprises.of(contributions), rows)
    _log.info("Found %d themes on %s.", len(found.table), history.day.date())
    start = found.scores.index[0]
    themes = found.table.assign(
        start=start,
        end=found.scores.index[-1],
        noise=found.noise,
        percentile=share_percentiles(found.table["share"], history, start),
    )
    loadings = _long(found.loadings, "loading")
    tables = {
        "themes": themes.join(_followed_factors(found.scores, history)).reset_index(),
        "theme_loadings": loadings.join(found.sectors, on="ticker"),
        "theme_sectors": _long(found.sector_shares, "share"),
    }
    return {name: tables[name][list(types)].astype(types) for name, types in THEME_TYPES.items()}


THEMES = View(tuple(THEME_TYPES), themes_stage)


def _long(by_theme: pd.DataFrame, name: str) -> pd.DataFrame:
    return by_theme.melt(value_name=name, ignore_index=False).reset_index()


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
