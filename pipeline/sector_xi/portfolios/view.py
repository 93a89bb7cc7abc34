"""View: each portfolio's level on every day."""

import logging

import pandas as pd

from sector_xi.portfolios.holdings import first_difference
from sector_xi.portfolios.levels import no_levels, weighted_levels
from sector_xi.store.history import History, Tables, View

_log = logging.getLogger("sector_xi")


def portfolios_stage(history: History) -> Tables:
    """A kept row stays if neither its contributions nor its weights have changed."""
    holdings = history.source.table("holdings")
    days = pd.DatetimeIndex(history.rows["date"].unique())
    kept = _unchanged_rows(history, holdings)
    due = days[~days.isin(kept["date"]) & ~(days < holdings["date"].min(skipna=False))]
    # The holdings have today's tickers, whichever day the history ends on.
    whole = History(history.source)
    tables = [kept]
    for year in due.year.unique():
        wanted = due[due.year == year]
        contributions = whole.contributions(
            wanted[0], wanted[-1], columns=["residual", "contribution"], compact=True
        )
        levels = weighted_levels(contributions, holdings, history.settings.index.robust_cap)
        tables.append(levels[levels["date"].isin(wanted)])
    levels = pd.concat(tables).sort_values("date", kind="stable", ignore_index=True)
    _log.info("The portfolios have %d rows.", len(levels))
    return {"portfolios": levels}


PORTFOLIOS = View(("portfolios",), portfolios_stage, is_daily=True, needs=frozenset({"holdings"}))


def _unchanged_rows(history: History, holdings: pd.DataFrame) -> pd.DataFrame:
    kept = history.kept
    if kept is None or not {"holdings", "portfolios"} <= kept.names:
        return no_levels()
    if len(kept.source.table("renames")) != len(history.renames):
        return no_levels()
    rows = kept.source.table("portfolios", None, kept.day)
    return rows[rows["date"] < first_difference(kept.source.table("holdings"), holdings)]
