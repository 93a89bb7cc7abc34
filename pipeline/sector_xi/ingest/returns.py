"""From prices to returns."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, overload

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest.arguments import as_dates
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.panel import Panel
from sector_xi.ingest.files.units import apparent_kind
from sector_xi.ingest.quality.runs import describe_runs

_FEW_PRICES = 12
_YEAR_LAST = r"(\d{1,2}[-/. ]+\w+|[A-Za-z]+[-/. ]+\d{1,2})[-/., ]+\d\d|[A-Za-z]{3,}[- ]\d{4}"


@overload
def simple_returns(prices: pd.Series) -> pd.Series: ...
@overload
def simple_returns(prices: pd.DataFrame | np.ndarray | Mapping[Any, Any]) -> pd.DataFrame: ...
def simple_returns(prices: Any) -> pd.DataFrame | pd.Series:
    """Turn prices into simple returns, ``P_t / P_{t-1} - 1``.

    A return needs a positive price in its row and in the row before. Nothing is filled forward, so
    a change across a gap never passes for one period's return.

    Parameters
    ----------
    prices : DataFrame, Series, array or mapping
        Prices adjusted for splits and dividends, with a column for each stock. The dates are the
        index or a column, in any order. A polars or Arrow table is fine. Rows without dates must be
        oldest first.

    Returns
    -------
    DataFrame, or Series for a Series
        Decimal returns, oldest first, without the first row.

    Raises
    ------
    InputError
        If a date occurs twice, or the values are not numbers or are returns already.

    Examples
    --------
    >>> import pandas as pd
    >>> days = pd.date_range("2024-01-02", periods=4)
    >>> simple_returns(pd.DataFrame({"A": [80, 100, 75, 75], "B": [10, None, 12, 15]}, days))
                   A     B
    2024-01-03  0.25   NaN
    2024-01-04 -0.25   NaN
    2024-01-05  0.00  0.25
    """
    table = _oldest_first(_as_table(prices))
    try:
        table = table.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"prices must hold numbers, a column for each stock: {error}") from None
    if apparent_kind(table) == "returns" and len(table) > _FEW_PRICES:
        raise InputError("prices are often negative, so they look like returns already.")
    returns = _changes(table)
    if isinstance(prices, pd.Series):
        return pd.Series(returns.to_numpy()[:, 0], returns.index, name=prices.name)
    return returns


def _as_table(prices: Any) -> pd.DataFrame:
    """A pandas frame, with a column of dates moved to its index."""
    if hasattr(prices, "to_pandas"):
        prices = prices.to_pandas()
    if not isinstance(prices, pd.DataFrame | pd.Series | np.ndarray | Mapping | list | tuple):
        raise InputError(
            f"prices must be a table, not a {type(prices).__name__}. For a file, use read_returns."
        )
    try:
        table = pd.DataFrame(prices)
    except ValueError as error:
        raise InputError(f"prices must be a table: {error}") from None
    for name, column in table.items():
        is_named = words.key(str(name)) in ("date", "dates", "datetime")
        if is_named or (len(column) and isinstance(column.iloc[0], dt.date)):
            return table.drop(columns=name).set_axis(as_dates(column, f"The column {name}"))
    return table


def _oldest_first(table: pd.DataFrame) -> pd.DataFrame:
    """ISO text sorts as its dates do; text such as 01/02/2020 does not."""
    labels = table.index
    if isinstance(labels, pd.MultiIndex):
        raise InputError("prices must have a row for each date. Unstack the tickers into columns.")
    if labels.inferred_type == "string" and labels.str.match(_YEAR_LAST).any():
        raise InputError(
            f"The index of prices must hold dates, or text such as 2020-01-31, not {labels[0]}."
        )
    if labels.has_duplicates:
        raise InputError(f"prices has {name_some(labels[labels.duplicated()].astype(str))} twice.")
    return table.iloc[labels.argsort()]


def _changes(prices: pd.DataFrame) -> pd.DataFrame:
    values = prices.to_numpy(dtype=float)
    values = np.where(values > 0, values, np.nan)
    returns = values[1:] / values[:-1]
    returns -= 1
    return pd.DataFrame(returns, prices.index[1:], prices.columns, copy=False)


def panel_returns(panel: Panel, findings: list[Finding]) -> pd.DataFrame:
    """The returns in a panel of either kind, listing any non-positive prices."""
    if panel.kind == "returns":
        return panel.values
    findings += describe_runs(
        panel.values <= 0, "non_positive_price", "left_out", "a price of zero or less"
    )
    return _changes(panel.values)
