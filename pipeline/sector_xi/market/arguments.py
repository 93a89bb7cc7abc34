"""Check the returns, factors and sectors that a caller of the library passes in."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from sector_xi.errors import InputError, name_some
from sector_xi.frequency import TRADING_DAYS, likely_frequency
from sector_xi.market.names import factor_name
from sector_xi.market.units import (
    HIGHEST_DAILY_RATE,
    apparent_kind,
    looks_like_percent,
    price_columns,
    prices_among,
)
from sector_xi.tables import as_dates, as_frame, as_numbers, as_pandas, holds_dates

Sectors = pd.DataFrame | pd.Series | Mapping[Any, str] | Mapping[str, Iterable[Any]]


def as_returns(data: Any, name: str) -> pd.DataFrame:
    """Returns in any unit, on sorted dates."""
    frame = as_dated_numbers(data, name)
    if apparent_kind(frame) == "prices":
        raise InputError(f"{name} are never negative, so they look like prices. Pass returns.")
    refuse_prices(frame, name)
    return frame


def refuse_prices(frame: pd.DataFrame, name: str) -> None:
    """Raise if a table of returns or residuals, in any unit, has a column of prices."""
    if len(priced := frame.columns[price_columns(frame.to_numpy(dtype=float))]):
        raise InputError(f"{name} holds prices in {name_some(priced)}. Pass returns.")


def as_decimal_returns(data: Any, name: str) -> pd.DataFrame:
    """Returns in decimals, on sorted dates, with text for tickers."""
    frame = as_returns(data, name).rename(columns=str)
    require_decimals(frame, name)
    if len(priced := prices_among(frame)):
        raise InputError(f"{name} holds prices in {name_some(priced)}. Pass returns.")
    return frame


def as_factors(factors: Any, returns: Any) -> pd.DataFrame | Literal["pca"] | None:
    """`"pca"`, None, or factor returns in any unit, on sorted dates, with the rate as `RF`.

    An array has no dates of its own, so its rows are those of `returns` as the caller gave them.
    """
    factors = as_pandas(factors)
    if factors is None or (isinstance(factors, str) and factors == "pca"):
        return "pca" if factors else None
    if isinstance(factors, str):
        raise InputError(f"factors must be a DataFrame, 'pca' or None, not {factors!r}.")
    table = as_frame(factors, "factors")
    if isinstance(factors, np.ndarray):
        dates = as_frame(returns, "returns").index
        if len(table) != len(dates):
            raise InputError(
                f"factors has {len(table)} rows and returns {len(dates)}. Give the factors as a "
                "DataFrame indexed by date."
            )
        table = table.set_axis(dates).rename(columns=lambda number: f"F{number + 1}")
    rate = {name: "RF" for name in table if factor_name(str(name)) == "RF"}
    table = as_dated_numbers(table.rename(columns=rate), "factors")
    # Single columns are judged later, once `factors.columns` has chosen among them.
    risky = table.drop(columns="RF", errors="ignore")
    if price_columns(risky.to_numpy()).all():
        refuse_prices(risky, "factors")
    _require_rate_per_period(table)
    return table


def as_dated_numbers(data: Any, name: str) -> pd.DataFrame:
    """Finite numbers or NaN, on sorted dates, with no date or column twice."""
    frame = as_frame(data, name)
    if pd.api.types.is_numeric_dtype(frame.index) and not holds_dates(frame.index):
        raise InputError(f"{name} must be a DataFrame indexed by date.")
    dates = as_dates(frame.index, f"The index of {name}").rename("date")
    if dates.hasnans:
        raise InputError(f"{name} has no date in row {int(dates.isna().argmax())}.")
    frame = as_numbers(frame, name).set_axis(dates).sort_index()
    require_unique_labels(frame, name)
    if len(infinite := frame.columns[np.isinf(frame.to_numpy()).any(axis=0)]):
        raise InputError(f"{name} has an infinite value in {name_some(infinite)}.")
    return frame


def as_spells(sectors: Sectors) -> pd.DataFrame:
    """From a mapping of ticker to sector, of sector to tickers, or a frame with `sector`."""
    table = as_pandas(sectors)
    if isinstance(table, pd.Series | Mapping):
        pairs = list(table.items())
        if any(is_list_like(value) for _, value in pairs):
            pairs = [
                (ticker, name)
                for name, tickers in pairs
                for ticker in (tickers if is_list_like(tickers) else [tickers])
            ]
        table = pd.DataFrame(pairs, columns=["ticker", "sector"])
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"sectors must map tickers to sectors, or be a DataFrame, not {type(table).__name__}."
        )
    if "sector" not in table:
        raise InputError(f"sectors needs a column 'sector'; it has {name_some(table.columns)}.")
    table = table if "ticker" in table else table.rename_axis("ticker").reset_index()
    table = table.dropna(subset=["ticker", "sector"]).astype({"ticker": "str", "sector": "str"})
    spells = _with_dates(table)[["ticker", "sector", "start", "end"]].drop_duplicates()
    twice = spells["ticker"][spells.duplicated(["ticker", "start", "end"])]
    if len(twice):
        raise InputError(f"In two sectors at once: {name_some(twice)}.")
    return spells


def as_membership(table: pd.DataFrame) -> pd.DataFrame:
    """A caller's table of members, with text for `ticker`, and `start` and `end` as dates."""
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"membership must be a DataFrame, not {type(table).__name__}.")
    if "ticker" not in table:
        raise InputError(f"membership needs a column 'ticker'; it has {name_some(table.columns)}.")
    return _with_dates(table.astype({"ticker": "str"}))


def _with_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Give a table `start` and `end` as timestamps, open where it has none."""
    table = table.rename(columns={"start_date": "start", "end_date": "end"})
    ends = table.reindex(columns=["start", "end"])
    return table.assign(
        **{name: as_dates(ends[name], f"The column {name}") for name in ends.columns}
    )


def require_unique_labels(frame: pd.DataFrame, name: str) -> None:
    """Raise if a row or a column is there twice."""
    for labels in (frame.index, frame.columns.map(str)):
        if labels.has_duplicates:
            twice = name_some(labels[labels.duplicated()].astype(str))
            raise InputError(f"{name} has {twice} twice.")


def require_decimals(frame: pd.DataFrame, name: str) -> None:
    """Raise if the returns look like percent."""
    if looks_like_percent(frame):
        raise InputError(f"{name} look like percent. Divide them by 100.")


def require_factor_returns(factors: pd.DataFrame) -> None:
    """A column with a large mean would leave it in the residuals, as the intercept stays."""
    if odd := [n for n in factors if n != "RF" and apparent_kind(factors[[n]]) == "prices"]:
        raise InputError(
            f"The factor {name_some(odd)} is hardly ever negative, so it is no factor return. "
            "Name it RF if it is the risk-free rate, or choose the others with factors.columns."
        )


def _require_rate_per_period(factors: pd.DataFrame) -> None:
    if "RF" not in factors:
        return
    days = TRADING_DAYS[likely_frequency(factors.index, None)]
    unit = 100 if looks_like_percent(factors.drop(columns="RF")) else 1
    # Not the median: a rate that was zero for years hides its unit.
    if (rate := factors["RF"].abs().quantile(0.95)) > HIGHEST_DAILY_RATE * days * unit:
        raise InputError(
            f"RF is too high, at up to {rate:.3g}. It must be a rate per period, in the factors' "
            "unit: divide percent by 100, and a yearly rate by the periods in a year."
        )
