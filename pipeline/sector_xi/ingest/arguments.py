"""Check the frames that a caller of the library passes in."""

from typing import Any

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.ingest.files.factor_table import factor_name
from sector_xi.ingest.files.units import apparent_kind, looks_like_percent


def as_dates(labels: "pd.Index[Any] | pd.Series[Any]", name: str) -> pd.DatetimeIndex:
    """Calendar dates without a zone. Text must be ISO: pandas would guess 01/02 cell by cell."""
    index = pd.Index(labels)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    elif pd.api.types.is_numeric_dtype(index):
        index = index.map(lambda number: f"{number:.0f}", na_action="ignore")
    try:
        dates = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must hold dates, or text such as 2020-01-31, not {name_some(index, 3)}."
        ) from None
    return dates.tz_localize(None).normalize().as_unit("ns")


def as_returns(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Returns in any unit, on sorted dates."""
    frame = _dated(frame, name)
    if apparent_kind(frame) == "prices":
        raise InputError(f"{name} are never negative, so they look like prices. Pass returns.")
    return frame


def as_factors(factors: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Factor returns in any unit, on sorted dates, with the risk-free rate as `RF`."""
    rate = {name: "RF" for name in pd.DataFrame(factors) if factor_name(str(name)) == "RF"}
    return _dated(pd.DataFrame(factors).rename(columns=rate), "factors")


def require_decimals(frame: pd.DataFrame, name: str) -> None:
    if looks_like_percent(frame):
        raise InputError(f"{name} look like percent. Divide them by 100.")


def require_factor_returns(factors: pd.DataFrame) -> None:
    """A column with a large mean would leave it in the residuals, as the intercept stays."""
    if odd := [n for n in factors if n != "RF" and apparent_kind(factors[[n]]) == "prices"]:
        raise InputError(
            f"The factor {name_some(odd)} is hardly ever negative, so it is no factor return. "
            "Name it RF if it is the risk-free rate, or choose the others with factors.columns."
        )


def _dated(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame) or pd.api.types.is_numeric_dtype(frame.index):
        raise InputError(f"{name} must be a DataFrame indexed by date.")
    dates = as_dates(frame.index, f"The index of {name}").rename("date")
    if dates.hasnans:
        raise InputError(f"{name} has no date in row {int(dates.isna().argmax())}.")
    try:
        frame = frame.astype(float).set_axis(dates).sort_index()
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers, indexed by date: {error}") from None
    for labels in (frame.index, frame.columns.map(str)):
        if labels.has_duplicates:
            twice = name_some(labels[labels.duplicated()].astype(str))
            raise InputError(f"{name} has {twice} twice.")
    if len(infinite := frame.columns[np.isinf(frame.to_numpy()).any(axis=0)]):
        raise InputError(f"{name} has an infinite value in {name_some(infinite)}.")
    return frame
