"""A caller's own weights as a table of holdings."""

import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.portfolios.holdings import match_holdings
from sector_xi.tables import as_dates, as_frame, as_numbers, as_pandas

Weights: TypeAlias = pd.Series | Mapping[Any, float] | pd.DataFrame


def as_holdings(weights: Weights) -> pd.DataFrame:
    """Checked rows, like those of a file."""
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


def match_weights(
    rows: pd.DataFrame, known: pd.Index, renames: pd.DataFrame, treatment: str
) -> pd.DataFrame:
    """As `match_holdings`, but raises for a portfolio without stocks, and warns of unknown ones."""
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
