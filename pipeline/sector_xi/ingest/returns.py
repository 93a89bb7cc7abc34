"""From prices to returns."""

from collections.abc import Mapping
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats
from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest.files.panel import Panel
from sector_xi.market.grid import Grid
from sector_xi.market.precision import (
    FINEST,
    NO_PRECISION,
    Precision,
    rounding_of_sample,
    rows_to_judge,
)
from sector_xi.market.runs import faults_in
from sector_xi.market.units import apparent_kind
from sector_xi.tables import as_frame, as_numbers, oldest_first

_FEW_PRICES = 12
RECENT_CLOSES = 10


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
    table = oldest_first(as_numbers(as_frame(prices, "prices"), "prices"), "prices")
    if pd.api.types.is_numeric_dtype(table.index):
        table = table.sort_index()
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()].astype(str)
        raise InputError(f"prices has {name_some(twice)} twice.")
    if apparent_kind(table) == "returns" and len(table) > _FEW_PRICES:
        raise InputError("prices are often negative, so they look like returns already.")
    returns = _changes(table)
    if isinstance(prices, pd.Series):
        return pd.Series(returns.to_numpy()[:, 0], returns.index, name=prices.name)
    return returns


def _changes(prices: pd.DataFrame) -> pd.DataFrame:
    values = prices.to_numpy(dtype=float)
    values = np.where(values > 0, values, np.nan)
    returns = values[1:] / values[:-1]
    returns -= 1
    return pd.DataFrame(returns, prices.index[1:], prices.columns, copy=False)


def panel_returns(panel: Panel, findings: list[Finding]) -> Grid:
    """The returns in a panel of either kind, listing any non-positive prices."""
    prices = panel.values
    if panel.kind == "returns":
        return prices
    for band in prices.bands(prices.tickers_where(lambda year: year <= 0)):
        faults = faults_in(band <= 0, "non_positive_price", "a price of zero or less")
        findings += [fault.finding() for fault in faults]
    return Grid(prices.dates[1:], prices.tickers).refilled(map(_changes, prices.years(1)))


def linking_closes(panel: Panel) -> pd.DataFrame | None:
    """The prices by which this delivery is linked to the last one, and the next one to this."""
    if panel.kind != "prices":
        return None
    rows = np.unique(np.r_[0, np.arange(len(panel.values))[-RECENT_CLOSES:]])
    closes = panel.values.frame(panel.values.dates[rows])
    return closes.where(closes > 0)


def return_precision(panel: Panel, returns: Grid) -> Grid:
    """The precision of each of the panel's `returns`."""
    values = panel.values
    half_steps = _rounding_errors(values).astype(np.float32)

    def of_year(year: pd.DataFrame) -> pd.DataFrame:
        half_step = half_steps[values.tickers.get_indexer(year.columns)]
        if panel.kind == "returns":
            own = year
            errors = np.broadcast_to(half_step, year.shape)
        else:
            own = _changes(year)
            with np.errstate(all="ignore"):
                relative = half_step / year.to_numpy(np.float32)
                errors = (relative[1:] + relative[:-1]) * (1 + own.to_numpy(np.float32))
        return pd.DataFrame(_binary_places(errors), own.index, own.columns, copy=False)

    years = values.years(rows_before=int(panel.kind == "prices"))
    return Grid(returns.dates, returns.tickers, NO_PRECISION).refilled(map(of_year, years))


def _rounding_errors(values: Grid) -> Floats:
    rows = rows_to_judge(len(values))
    distinct, order = np.unique(rows, return_inverse=True)
    return rounding_of_sample(values.frame(values.dates[distinct]).to_numpy()[order])


def _binary_places(errors: NDArray[np.floating]) -> Precision:
    exponents = np.frexp(np.fmin(np.fmax(errors, 2.0 ** -(FINEST + 1)), 0.5))[1]
    return np.asarray(-exponents, np.int8)
