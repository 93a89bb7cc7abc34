"""Take a caller's table in any ordinary form. Every public function starts here."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some

Labelled = TypeVar("Labelled", pd.Series, pd.DataFrame)

_DATE_NAMES = ("date", "dates", "datetime", "day", "time", "timestamp")
_YEAR_FIRST = r"\d{4}[-/]\d\d?([-/]\d\d?([ T].*)?)?|(19|20)\d\d[01]\d[0-3]\d"
_YEAR_LAST = r"(\d{1,2}[-/. ]+\w+|[A-Za-z]+[-/. ]+\d{1,2})[-/., ]+\d\d.*|[A-Za-z]{3,}[- ]\d{4}"
_FLOAT = np.dtype(float)
_COMPACT_DATES = (19000101, 21001231)


def as_pandas(data: Any) -> Any:
    """A polars or Arrow table as pandas; anything else as it is."""
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):
        data = data.collect()
    is_foreign = not isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, "to_pandas")
    return data.to_pandas() if is_foreign else data


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """A pandas frame in the caller's order of rows, with a column of dates moved to its index."""
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame | pd.Series | np.ndarray | Mapping | list | tuple):
        raise InputError(f"{name} must be a table, not a {type(data).__name__}.")
    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except ValueError as error:
        raise InputError(f"{name} must be a table: {error}") from None
    if isinstance(frame.index, pd.MultiIndex) and any(
        isinstance(level, pd.DatetimeIndex) for level in frame.index.levels
    ):
        raise InputError(f"{name} must have one row for each date. Unstack the other labels.")
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) or frame.empty:
        return frame
    for position in np.flatnonzero(frame.dtypes.to_numpy() != _FLOAT).tolist():
        label, column = frame.columns[position], frame.iloc[:, position]
        is_named = str(label).casefold() in _DATE_NAMES
        may_be_dates = is_named or not pd.api.types.is_numeric_dtype(column)
        if may_be_dates and (holds_dates(pd.Index(column)) or (is_named and column.dtype == "str")):
            others: pd.DataFrame = frame.iloc[:, np.arange(frame.shape[1]) != position]
            return others.set_axis(as_dates(column, f"The column {label} of {name}").rename("date"))
    return frame


def as_numbers(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Plain floats, with NaN for every kind of missing value."""
    if (frame.dtypes.to_numpy() == _FLOAT).all():
        return frame
    for label, dtype in frame.dtypes.items():
        if dtype.kind in "mM":
            raise InputError(f"{name} must hold numbers, and its column {label} holds dates.")
    try:
        return frame.fillna(np.nan).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None


def as_long_table(
    table: Any,
    name: str,
    labels: Sequence[str],
    numbers: Sequence[str],
    numbered_days: bool = False,
) -> pd.DataFrame:
    """The columns `date`, `labels` and `numbers`, with one row for a date and its first label."""
    table, origin = as_pandas(table), f"the table `{name}` of realized_xi's result"
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{name} must be a DataFrame, {origin}, not {type(table).__name__}.")
    columns = ["date", *labels, *numbers]
    if lacking := [column for column in columns if column not in table]:
        raise InputError(f"{name} lacks the column {name_some(lacking)}. Pass {origin}.")
    rows: pd.DataFrame = table[columns].reset_index(drop=True)
    for column in ("date", *labels):
        if rows[column].hasnans:
            raise InputError(f"{name} has no {column} in row {rows[column].isna().argmax()}.")
        if isinstance(rows[column].dtype, pd.CategoricalDtype):
            # Groups come in the order of the categories, which polars lists as they appear.
            in_order = sorted(rows[column].cat.categories, key=str)
            rows[column] = rows[column].cat.reorder_categories(in_order)
    codes, dates = pd.factorize(rows["date"])
    if holds_dates(dates) or not pd.api.types.is_numeric_dtype(dates) or not numbered_days:
        rows["date"] = as_dates(dates, f"The column date of {name}")[codes]
    for column in numbers:
        try:
            rows[column] = rows[column].astype(float)
        except (TypeError, ValueError):
            raise InputError(f"The column {column} of {name} must hold numbers.") from None
        refuse_rows(rows, np.isinf(rows[column]), f"{name} has an infinite {column}")
    refuse_rows(rows, rows.duplicated(["date", labels[0]]), f"{name} has a second row")
    return rows


def refuse_rows(table: pd.DataFrame, faulty: pd.Series, problem: str) -> None:
    """Name the first faulty row of a table from `as_long_table`."""
    if faulty.any():
        date, label = table[faulty].iloc[0, :2]
        raise InputError(f"{problem} for {label} on {str(date)[:10]}.")


def as_dates(labels: "pd.Index[Any] | pd.Series[Any]", name: str) -> pd.DatetimeIndex:
    """Calendar dates without a zone. Text must be ISO: pandas would guess 01/02 cell by cell."""
    index = pd.Index(labels)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    elif pd.api.types.is_numeric_dtype(index):
        index = index.map(lambda number: f"{number:.0f}", na_action="ignore")
    elif index.inferred_type == "string":
        # The offset changes with the season, and only the local date matters.
        index = index.str.replace(r"[ T]\d\d:.*", "", regex=True)
    try:
        dates = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must hold dates, or text such as 2020-01-31, not {name_some(index, 3)}."
        ) from None
    return dates.tz_localize(None).normalize().as_unit("ns")


def holds_dates(labels: "pd.Index[Any]") -> bool:
    """Timestamps, periods, `datetime.date`, ISO text, or numbers such as 20200131."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    known = labels[:0] if isinstance(labels, pd.MultiIndex | pd.RangeIndex) else labels.dropna()
    if known.empty:
        return False
    if known.inferred_type == "string":
        return bool(known.str.fullmatch(_YEAR_FIRST).all())
    if known.inferred_type == "integer":
        return bool(_COMPACT_DATES[0] <= known.min() and known.max() <= _COMPACT_DATES[1])
    return isinstance(known[0], dt.date)


def oldest_first(table: Labelled, name: str = "the data") -> Labelled:
    """Sorted if its rows are labelled by date, and otherwise as it is. The labels stay."""
    labels = table.index
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return table.sort_index(kind="stable")
    if labels.inferred_type == "string" and labels.str.fullmatch(_YEAR_LAST).all():
        raise InputError(
            f"The index of {name} must hold dates, or text such as 2020-01-31, not {labels[0]}."
        )
    if not holds_dates(labels):
        return table
    dates = as_dates(labels, f"The index of {name}")
    # Within a day, the labels' own order is that of their times.
    return table.iloc[np.lexsort((labels.argsort().argsort(), dates.to_numpy()))]


def sorted_codes(labels: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the labels that occur, and those labels in their order."""
    codes, found = pd.factorize(labels)
    names = pd.Index(found.tolist())
    order = names.argsort() if names.inferred_type != "mixed-integer" else names.map(str).argsort()
    return order.argsort()[codes], names[order]


def is_among(texts: pd.Series | pd.Index, others: pd.Series | pd.Index) -> np.ndarray:
    """As `isin`, which takes far longer on text where there are thousands of `others`."""
    return np.asarray(pd.Index(others).unique().get_indexer(pd.Index(texts)) >= 0)
