"""A caller's own weights as holdings, and their levels."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.market.renames import none_applied
from sector_xi.portfolios.books import Books
from sector_xi.portfolios.holdings import BENCHMARK, added_up, match_holdings
from sector_xi.portfolios.levels import weighted_levels, with_percentiles
from sector_xi.portfolios.past import Past
from sector_xi.tables import as_dates, as_frame, as_long_table, as_numbers, as_pandas, refuse_rows

Weights: TypeAlias = pd.Series | Mapping[Any, float] | pd.DataFrame

_BENCHMARK_NAME = "the benchmark"


def portfolio_levels(
    contributions: pd.DataFrame,
    weights: Weights,
    *,
    robust_cap: float = 25.0,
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
    holdings = added_up(_matched(_as_holdings(weights), known, none_applied(), "Left out of"))
    levels = with_percentiles(weighted_levels(rows, holdings, robust_cap))
    is_provisional = levels["date"] >= pd.Timestamp(provisional_from or pd.Timestamp.max)
    status = pd.Series(np.where(is_provisional, "provisional", "final"), dtype="str")
    return levels.assign(status=status.where(np.full(len(levels), provisional_from is not None)))


def given_books(
    past: Past, weights: Weights, benchmark: Weights | None, more_tickers: pd.Index | None = None
) -> Books:
    """The arguments of `forecast_risk`, matched to the past's tickers."""
    rows = _as_holdings(weights)
    if benchmark is not None:
        theirs = _as_holdings(benchmark)
        if theirs["portfolio"].nunique() > 1:
            names = name_some(theirs["portfolio"].unique())
            raise InputError(f"benchmark must be one portfolio, and has {names}.")
        theirs = theirs.assign(portfolio=_BENCHMARK_NAME, role=BENCHMARK)
        rows = pd.concat([rows, theirs], ignore_index=True)
    holdings = _matched(rows, past.tickers, past.renames, "Counted as typical stocks in")
    return Books.of(holdings.assign(amount=holdings["weight"], base=1.0), more_tickers)


def _matched(
    rows: pd.DataFrame, known: pd.Index, renames: pd.DataFrame, treatment: str
) -> pd.DataFrame:
    """Warns of the `treatment` of unknown tickers."""
    tickers = pd.Index(rows["ticker"].unique())
    if tickers.isin(known).all() and not tickers.isin(renames["old"]).any():
        holdings = rows.assign(kind="stock")
    else:
        holdings = match_holdings(rows, known, renames)[0]
    counts = (holdings["kind"] == "stock") & (holdings["weight"] != 0)
    lacking = holdings[holdings["kind"] == "unknown"].groupby("portfolio")["ticker"].unique()
    for name, has_stocks in counts.groupby(holdings["portfolio"]).any().items():
        unknown = name_some(lacking.get(name, []))
        if not has_stocks:
            problem = f"contributions lacks {unknown}" if unknown else "none has a weight"
            raise InputError(f"No stock of {name} counts: {problem}.")
        if unknown:
            message = f"{treatment} {name}, as contributions lacks them: {unknown}."
            warnings.warn(message, stacklevel=3)
    return holdings


def _as_holdings(weights: Any) -> pd.DataFrame:
    table = _as_rows(as_pandas(weights))
    if table.empty:
        raise InputError("weights is empty.")
    rows = pd.DataFrame(
        {
            "portfolio": table.get("portfolio", "portfolio"),
            "date": as_dates(table.reindex(columns=["date"])["date"], "The column date of weights"),
            "ticker": table["ticker"],
            "weight": as_numbers(table[["weight"]], "weights")["weight"],
        }
    )
    if rows[["portfolio", "ticker"]].isna().to_numpy().any():
        raise InputError("weights has a row without a ticker or a portfolio.")
    if len(faulty := rows["ticker"][~np.isfinite(rows["weight"])]):
        raise InputError(f"The weight of {name_some(faulty)} is missing or infinite.")
    if (rows["date"].isna().groupby(rows["portfolio"]).nunique() > 1).any():
        raise InputError("weights has a portfolio with dates in some rows and none in others.")
    return rows.astype({"portfolio": "str", "ticker": "str"}).assign(is_stock=True, role="")


def _as_rows(weights: Any) -> pd.DataFrame:
    """A table with the columns `ticker` and `weight`."""
    if isinstance(weights, pd.Series | Mapping) and "ticker" not in weights:
        series = pd.Series(weights)
        name = series.name if isinstance(series.name, str) and series.name != "weight" else None
        rows = {"ticker": series.index, "weight": series.to_numpy()}
        return pd.DataFrame(rows).assign(portfolio=name or "portfolio")
    if not isinstance(weights, pd.DataFrame | Mapping):
        raise InputError(
            f"weights must be a Series, a dict or a table, not {type(weights).__name__}."
        )
    table = pd.DataFrame(weights)
    named = table.rename(columns=lambda name: str(name).casefold())
    if "weight" in named:
        has_labels = any(named.index.names)
        named = (
            named.reset_index(drop=not has_labels)
            if "ticker" in named or has_labels
            else named.reset_index(names="ticker")
        )
        named = named.rename(columns=lambda name: str(name).casefold())
        if "ticker" in named:
            return named
    elif isinstance((wide := as_frame(table, "weights")).index, pd.DatetimeIndex):
        long = wide.rename_axis("date").melt(
            var_name="ticker", value_name="weight", ignore_index=False
        )
        return long.dropna().reset_index()
    raise InputError(
        f"weights needs the columns ticker and weight; it has {name_some(table.columns)}."
    )
