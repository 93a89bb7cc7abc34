"""Check the tables that a caller passes to the forecasts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.arguments import as_dates


def as_table(
    table: pd.DataFrame, name: str, labels: Sequence[str], numbers: Sequence[str]
) -> pd.DataFrame:
    """The columns `date`, `labels` and `numbers`, with one row for a date and its first label."""
    origin = f"the table `{name}` of realized_xi's result"
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{name} must be a DataFrame, {origin}, not {type(table).__name__}.")
    columns = ["date", *labels, *numbers]
    if lacking := [column for column in columns if column not in table]:
        raise InputError(f"{name} lacks the column {name_some(lacking)}. Pass {origin}.")
    table = table[columns].reset_index(drop=True)
    for column in ("date", *labels):
        if table[column].hasnans:
            raise InputError(f"{name} has no {column} in row {table[column].isna().argmax()}.")
    codes, dates = pd.factorize(table["date"])
    table["date"] = as_dates(dates, f"The column date of {name}")[codes]
    for column in numbers:
        try:
            table[column] = table[column].astype(float)
        except (TypeError, ValueError):
            raise InputError(f"The column {column} of {name} must hold numbers.") from None
        refuse_rows(table, np.isinf(table[column]), f"{name} has an infinite {column}")
    refuse_rows(table, table.duplicated(["date", labels[0]]), f"{name} has a second row")
    return table


def refuse_rows(table: pd.DataFrame, faulty: pd.Series, problem: str) -> None:
    """Name the first faulty row of a table from `as_table`."""
    if faulty.any():
        date, label = table[faulty].iloc[0, :2]
        raise InputError(f"{problem} for {label} on {date:%Y-%m-%d}.")
