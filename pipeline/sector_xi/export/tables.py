"""The tables that a database gets, and their rows in a form that compares exactly."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import sqlalchemy as sa

from sector_xi.report.analysis import Analysis

Row = tuple[Any, ...]
RowsByDay = dict[dt.date | None, list[Row]]


def published_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """By their names in the database, from the objects that write the report's files."""
    history = analysis.snapshot.history
    return {
        "sector_xi_index": history.index,
        "sector_xi_outlook": analysis.outlook.forecasts,
        "sector_xi_stock_risk": analysis.outlook.stock_risk,
        "sector_xi_portfolios": analysis.portfolios.history,
        "sector_xi_findings": history.findings,
    }


def columns_of(frame: pd.DataFrame) -> list[sa.Column[Any]]:
    """A database column for each of the frame's. Its dates are whole days."""
    kinds: dict[str, Any] = {"M": sa.Date, "f": sa.Double, "i": sa.Integer, "b": sa.Boolean}
    return [
        sa.Column(str(name), kinds.get(column.dtype.kind, sa.UnicodeText))
        for name, column in frame.items()
    ]


def rows_of(frame: pd.DataFrame) -> list[Row]:
    """As a driver takes and gives them: dates, Python's own numbers, and None for no value."""
    columns = []
    for _, column in frame.items():
        values = column.dt.date if column.dtype.kind == "M" else column
        columns.append(values.astype(object).where(column.notna().to_numpy(), None).tolist())
    return list(zip(*columns, strict=True))


def by_day(rows: Iterable[Sequence[Any]], date_column: int) -> RowsByDay:
    """The rows of each day. A finding may have none."""
    days: RowsByDay = defaultdict(list)
    for row in rows:
        days[row[date_column]].append(tuple(row))
    return days
