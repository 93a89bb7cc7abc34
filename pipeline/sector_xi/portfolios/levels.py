"""A portfolio's level and its parts: the index's measures, with weights."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import InputError
from sector_xi.index.contributions import signed_surprises
from sector_xi.index.stress import LEAST_FOR_PERCENTILE
from sector_xi.market.renames import none_applied
from sector_xi.outlook.variances import StockPanel
from sector_xi.portfolios.holdings import added_up, sets_of_weights
from sector_xi.portfolios.weights import Weights, as_holdings, match_weights
from sector_xi.store.history import History, Tables, View
from sector_xi.tables import as_long_table, refuse_rows

_MEASURES = ["level", "move", "dispersion", "level_robust", "level_typical"]
_TYPES = {"date": "datetime64[ns]", "portfolio": "str", "n_stocks": "int64"}
_TYPES |= dict.fromkeys(["coverage", *_MEASURES, "top_share"], "float64") | {"top_ticker": "str"}

_log = logging.getLogger("sector_xi")


def portfolio_levels(
    contributions: pd.DataFrame, weights: Weights, *, robust_cap: float = 25.0
) -> pd.DataFrame:
    """Compute the index for a portfolio, as a run does for `data.portfolios`.

    Parameters
    ----------
    contributions : DataFrame
        The table of `realized_xi`, or of a history's `contributions()`.
    weights : Series, dict or DataFrame
        Weights or market values by ticker, in any unit; a short position is negative. A table has
        the columns `ticker` and `weight`, and optionally `portfolio` and the `date` from which a
        set of weights holds. Or it has a row for each such date and a column for each ticker.
    robust_cap : float, default 25
        The cap on each stock's ``Z² / h`` in `level_robust`.

    Returns
    -------
    DataFrame
        The columns of `portfolios.csv`, with a row for each day and portfolio. `coverage` is the
        share of the weight that has a surprise that day. `status` is missing where the
        contributions do not come from this library.

    Raises
    ------
    InputError
        If a weight is missing or no number, or no stock of a portfolio has contributions.

    Warns
    -----
    UserWarning
        If a ticker has no contributions, and so is left out.

    Notes
    -----
    With `e` the surprises, and the weights `w` of the day's stocks scaled to ``sum(|w|) = 1``,
    ``level² = sum(|w| e²)`` and ``move = sum(w e)``. Tickers are matched as in a run.

    Examples
    --------
    >>> import pandas as pd
    >>> day = pd.DataFrame({"date": "2024-01-02", "ticker": ["A", "B"], "residual": [0.03, -0.01]})
    >>> contributions = day.assign(contribution=[9.0, 1.0])
    >>> portfolio_levels(contributions, {"A": 3, "B": 5})[["coverage", "level", "move"]]
       coverage  level  move
    0       1.0    2.0   0.5
    """
    provisional_from = getattr(contributions, "attrs", {}).get("provisional_from")
    rows = as_long_table(contributions, "contributions", ["ticker"], ["residual", "contribution"])
    refuse_rows(rows, rows["contribution"] < 0, "contributions has a negative contribution")
    if not robust_cap > 0:
        raise InputError(f"robust_cap must be positive, not {robust_cap}.")
    rows["ticker"] = rows["ticker"].astype("category").cat.rename_categories(str)
    known = pd.Index(rows["ticker"].unique().tolist())
    holdings = added_up(match_weights(as_holdings(weights), known, none_applied(), "Left out of"))
    levels = with_percentiles(weighted_levels(rows, holdings, robust_cap))
    is_provisional = levels["date"] >= pd.Timestamp(provisional_from or pd.Timestamp.max)
    status = pd.Series(np.where(is_provisional, "provisional", "final"), dtype="str")
    return levels.assign(status=status.where(np.full(len(levels), provisional_from is not None)))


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


def no_levels() -> pd.DataFrame:
    """An empty table of portfolios' levels."""
    return pd.DataFrame(columns=list(_TYPES)).astype(_TYPES)


def weighted_levels(
    contributions: pd.DataFrame, holdings: pd.DataFrame, robust_cap: float
) -> pd.DataFrame:
    """A row for each date of `contributions` and each portfolio whose weights have begun."""
    dates = pd.DatetimeIndex(contributions["date"].unique()).as_unit("ns").sort_values()
    panel = StockPanel(contributions, dates, pd.Index(holdings["ticker"].unique()))
    surprises = panel.wide(signed_surprises(contributions))
    columns = panel.tickers.get_indexer(pd.Index(holdings["ticker"]))
    weights = holdings["weight"].where(holdings["kind"] == "stock", 0.0).to_numpy()
    tables = [no_levels()]
    for name, sets in sets_of_weights(holdings).items():
        # Each set of weights on its own, so that a later one cannot move even a last digit.
        for rows, days in sets.in_force(dates.to_numpy()):
            own, tickers = surprises[days, columns[rows]], panel.tickers[columns[rows]]
            measures = _measures(own, weights[rows], tickers, robust_cap)
            tables.append(pd.DataFrame({"date": dates[days], "portfolio": name, **measures}))
    return pd.concat(tables).sort_values("date", kind="stable", ignore_index=True).astype(_TYPES)


def with_percentiles(levels: pd.DataFrame) -> pd.DataFrame:
    """Rank each portfolio's level among those up to its day."""
    so_far = levels.groupby("portfolio")["level"].expanding(LEAST_FOR_PERCENTILE)
    return levels.assign(percentile=100 * so_far.rank(method="max", pct=True).droplevel(0))


def portfolio_stocks(contributions: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """One day's contributions of the holdings in force, each portfolio's largest share first."""
    stocks = held[(held["kind"] == "stock") & (held["weight"] != 0)]
    terms = stocks[["portfolio", "ticker", "weight"]].merge(contributions, on="ticker")
    weighted = terms["weight"].abs() * terms["contribution"]
    share = weighted / weighted.groupby(terms["portfolio"]).transform("sum")
    terms = terms.assign(share=share, sigmas=signed_surprises(terms))
    return terms.sort_values(["portfolio", "share"], ascending=[True, False], ignore_index=True)


def _measures(
    surprises: Floats, weights: Floats, tickers: pd.Index, robust_cap: float
) -> dict[str, object]:
    """`surprises` is dates by stocks. `portfolio_levels` has the formulas."""
    surprises = np.ascontiguousarray(surprises)
    sizes = np.where(np.isnan(surprises), 0.0, np.abs(weights))
    coverage = sizes.sum(axis=1)
    shares = sizes / np.where(coverage > 0, coverage, np.nan)[:, None]
    gains = np.sign(weights) * np.nan_to_num(surprises)

    def mean(values: Floats) -> Floats:
        return np.asarray((shares * values).sum(axis=1))

    squares = gains**2
    total = mean(squares)
    move = mean(gains)
    terms = shares * squares
    return {
        "n_stocks": np.count_nonzero(sizes, axis=1),
        "coverage": np.minimum(coverage, 1.0),
        "level": np.sqrt(total),
        "move": move,
        "dispersion": np.sqrt(mean((gains - move[:, None]) ** 2)),
        "level_robust": np.sqrt(mean(np.minimum(squares, robust_cap))),
        "level_typical": np.sqrt(np.pi / 2) * mean(np.abs(gains)),
        "top_share": terms.max(axis=1) / np.where(total > 0, total, np.nan),
        "top_ticker": tickers[terms.argmax(axis=1)].where(total > 0),
    }


def _unchanged_rows(history: History, holdings: pd.DataFrame) -> pd.DataFrame:
    kept = history.kept
    if kept is None or not {"holdings", "portfolios"} <= kept.names:
        return no_levels()
    if len(kept.source.table("renames")) != len(history.renames):
        return no_levels()
    columns = ["portfolio", "date", "ticker", "kind", "weight"]
    both = pd.concat([kept.source.table("holdings"), holdings])
    changed = both[columns].drop_duplicates(keep=False)
    first_change = min(changed["date"].fillna(pd.Timestamp.min), default=pd.Timestamp.max)
    rows = kept.source.table("portfolios", None, kept.day)
    return rows[rows["date"] < first_change]
