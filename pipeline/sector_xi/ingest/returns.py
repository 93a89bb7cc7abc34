"""From prices to returns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, overload

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.findings import Finding
from sector_xi.ingest.files.panel import Panel
from sector_xi.market import units
from sector_xi.market.grid import Grid
from sector_xi.market.runs import faults_in
from sector_xi.tables import as_frame, as_numbers, oldest_first

_FEW_PRICES = 12
RECENT_CLOSES = 10
# Later dividends rescale a new name's history and not the old one's.
_SAME_SCALE_FOR = 5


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
    if units.apparent_kind(table) == "returns" and len(table) > _FEW_PRICES:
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
    returns, faulty = Grid(prices.dates[1:], prices.tickers), set()
    for year in prices.years(rows_before=1):
        returns = returns.with_years(_changes(year))
        faulty |= set(year.columns[(year <= 0).any()])
    for band in prices.bands(prices.tickers[prices.tickers.isin(faulty)]):
        faults = faults_in(band <= 0, "non_positive_price", "a price of zero or less")
        findings += [fault.finding() for fault in faults]
    return returns


def bridge_renames(panel: Panel, renames: pd.DataFrame) -> Panel:
    """Give a new name the old one's last price, so that its first day has a return."""
    if panel.kind != "prices":
        return panel
    prices = panel.values
    for old, new in zip(renames["old"], renames["new"], strict=True):
        if old in prices.tickers and new in prices.lives.index:
            first = int(prices.dates.searchsorted(prices.lives["first"][new]))
            if first > 0 and first >= len(prices) - _SAME_SCALE_FOR:
                around = prices.frame(prices.dates[first - 1 : first + 1], [old])
                if pd.isna(around[old].iloc[1]):
                    prices = prices.updated(around[:1].set_axis([new], axis=1))
    return replace(panel, values=prices)


def linking_closes(panel: Panel) -> pd.DataFrame | None:
    """The prices by which this delivery is linked to the last one, and the next one to this."""
    if panel.kind != "prices":
        return None
    rows = np.unique(np.r_[0, np.arange(len(panel.values))[-RECENT_CLOSES:]])
    closes = panel.values.frame(panel.values.dates[rows])
    return closes.where(closes > 0)


def return_precision(panel: Panel, returns: Grid) -> Grid:
    """The precision of each of the panel's `returns`, in binary places."""
    values = panel.values
    rows, order = np.unique(units.rows_to_judge(len(values)), return_inverse=True)
    sample = values.frame(values.dates[rows]).to_numpy()[order]
    half_steps = units.rounding_of_sample(sample).astype(np.float32)

    def of_year(year: pd.DataFrame) -> pd.DataFrame:
        errors = np.broadcast_to(half_steps[values.tickers.get_indexer(year.columns)], year.shape)
        if panel.kind == "prices":
            with np.errstate(all="ignore"):
                relative = errors / year.to_numpy(np.float32)
                year = _changes(year)
                errors = (relative[1:] + relative[:-1]) * (1 + year.to_numpy(np.float32))
        _, exponents = np.frexp(np.fmin(np.fmax(errors, 2.0 ** -(units.FINEST + 1)), 0.5))
        return pd.DataFrame(-exponents.astype(np.int8), year.index, year.columns, copy=False)

    years = values.years(rows_before=int(panel.kind == "prices"))
    return Grid(returns.dates, returns.tickers, units.NO_PRECISION).refilled(map(of_year, years))
