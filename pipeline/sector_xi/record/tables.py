"""The record as the long tables of a release, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.frequency import Frequency
from sector_xi.market.grid import Grid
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
    dates = record.returns.dates
    dates = dates[dates.slice_indexer(first, last)]
    tickers = record.returns.tickers_during(dates).sort_values()
    values = np.ascontiguousarray(record.returns.frame(dates, tickers).to_numpy())
    precision = np.ascontiguousarray(record.precision.frame(dates, tickers).to_numpy())
    present = ~np.isnan(values)
    stocks = np.broadcast_to(np.arange(len(tickers), dtype=np.int32), present.shape)
    return pd.DataFrame(
        {
            "date": dates.repeat(np.count_nonzero(present, axis=1)),
            "ticker": pd.Categorical.from_codes(stocks[present], tickers),
            "return": values[present],
            "precision": precision[present],
        },
        copy=False,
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
        factors = factors.loc[record.returns.dates[0] - _FACTORS_BEFORE_RETURNS :]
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
    grids: tuple[Grid, Grid],
    tables: Mapping[str, pd.DataFrame],
    largest: int | None,
    frequency: Frequency,
) -> Record:
    """From the returns with their precision, and what `small_tables` gave."""
    lists: dict[str, Any] = {field: tables.get(name) for name, field in LISTS.items()}
    return Record(
        *grids,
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
