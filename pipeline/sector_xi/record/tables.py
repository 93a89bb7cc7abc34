"""The record as the long tables of a release, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.frequency import Frequency
from sector_xi.market.universe import Universe
from sector_xi.record.record import Record

LISTS = {
    "sectors": "spells",
    "membership": "membership",
    "market_caps": "caps",
    "absences": "absences",
    "companies": "companies",
}
"""The tables that hold the universe, and their fields in it."""
SMALL_TABLES = {*LISTS, "renames", "factors", "proxies", "closes"}
# A month's return needs the daily factors from before its date.
_FACTORS_BEFORE_RETURNS = pd.Timedelta(days=40)


def return_rows(
    record: Record, first: pd.Timestamp | None, last: pd.Timestamp | None
) -> pd.DataFrame:
    """`date`, `ticker`, `return` and `precision`."""
    returns = record.returns.loc[first:last]
    order = returns.columns.argsort()
    values = returns.to_numpy()[:, order]
    day, stock = np.nonzero(~np.isnan(values))
    precision = record.precision.loc[first:last].to_numpy(np.int8)
    return pd.DataFrame(
        {
            "date": returns.index[day],
            "ticker": pd.Categorical.from_codes(stock, returns.columns[order]),
            "return": values[day, stock],
            "precision": precision[day, order[stock]],
        }
    )


def _long(wide: pd.DataFrame | None, name: str, value: str) -> pd.DataFrame:
    """`date`, the column's name and its value, without the empty cells."""
    wide = pd.DataFrame(index=pd.DatetimeIndex([])) if wide is None else wide.sort_index(axis=1)
    values = wide.to_numpy(dtype=float)
    row, column = np.nonzero(~np.isnan(values))
    names = wide.columns[column].astype("str")
    return pd.DataFrame({"date": wide.index[row], name: names, value: values[row, column]})


def small_tables(record: Record) -> dict[str, pd.DataFrame]:
    """Those of the `SMALL_TABLES` that the record has."""
    universe = record.universe
    factors = record.factors
    if factors is not None:
        factors = factors.loc[record.returns.index[0] - _FACTORS_BEFORE_RETURNS :]
    tables = {}
    for name, field in LISTS.items():
        if (table := getattr(universe, field)) is not None:
            order = [column for column in ("ticker", "date", "start") if column in table]
            tables[name] = table.sort_values(order, na_position="first")
    return tables | {
        "renames": record.renames,
        "factors": _long(factors, "factor", "value"),
        "closes": _long(record.closes, "ticker", "close"),
        "proxies": _long(record.proxies, "ticker", "return"),
    }


def record_from(
    returns: pd.DataFrame,
    tables: Mapping[str, pd.DataFrame],
    largest: int | None,
    frequency: Frequency,
) -> Record:
    """From what `return_rows` and `small_tables` gave."""
    day, dates = pd.factorize(returns["date"], sort=True)
    ticker = returns["ticker"].astype("category").cat
    tickers = pd.Index(ticker.categories, dtype="str").sort_values()
    stock = tickers.get_indexer(ticker.categories)[ticker.codes.to_numpy()]
    # A stock's days lie together, as the screens and the models read them.
    values = np.full((len(dates), len(tickers)), np.nan, order="F")
    precision = np.zeros_like(values, np.int8)
    values[day, stock], precision[day, stock] = returns["return"], returns["precision"]
    index = pd.DatetimeIndex(dates, name="date")
    lists: dict[str, Any] = {field: tables.get(name) for name, field in LISTS.items()}
    return Record(
        pd.DataFrame(values, index, tickers, copy=False),
        pd.DataFrame(precision, index, tickers, copy=False),
        _wide(tables["factors"]),
        _wide(tables.get("proxies")),
        Universe(**lists, largest=largest),
        tables["renames"],
        frequency,
        _wide(tables.get("closes")),
    )


def _wide(table: pd.DataFrame | None) -> pd.DataFrame | None:
    if table is None or table.empty:
        return None
    date, name, value = table.columns
    return table.pivot(index=date, columns=name, values=value).rename_axis(columns=None)
