"""Corrections as data: returns to drop or replace, each with its reason."""

import csv
import io
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from sector_xi.findings import Finding
from sector_xi.market.grid import Grid
from sector_xi.market.renames import current_tickers

CORRECTIONS_HEADER = "ticker,date,action,value,observed,reason"
_SAME_RETURN = 1e-3
_ORDINARY_MOVES = 6


class Correction(NamedTuple):
    """One row of the corrections file."""

    ticker: str
    date: pd.Timestamp
    action: Literal["drop", "replace"]
    value: float
    observed: float
    """The faulty return, or NaN if it was not noted."""
    reason: str


def correction_line(ticker: str, day: pd.Timestamp, observed: float, reason: str) -> str:
    """The line of a corrections file that would drop this return."""
    line = io.StringIO()
    csv.writer(line).writerow([ticker, f"{day:%Y-%m-%d}", "drop", "", f"{observed:.4f}", reason])
    return line.getvalue().rstrip("\r\n")


def to_manifest(corrections: list[Correction]) -> list[dict[str, Any]]:
    """The corrections as JSON can hold them, without their missing numbers."""
    return [
        {name: value for name, value in one._asdict().items() if pd.notna(value)}
        | {"date": f"{one.date:%Y-%m-%d}"}
        for one in corrections
    ]


def from_manifest(entries: list[dict[str, Any]]) -> list[Correction]:
    """The inverse of `to_manifest`."""
    unknown: dict[str, Any] = {"value": np.nan, "observed": np.nan}
    return [Correction(**unknown | one | {"date": pd.Timestamp(one["date"])}) for one in entries]


def apply_corrections(returns: Grid, corrections: list[Correction]) -> tuple[Grid, list[Finding]]:
    """The corrected returns, with a finding for each correction and for any that is obsolete."""
    days = pd.DatetimeIndex([one.date for one in corrections]).intersection(returns.dates)
    tickers = returns.tickers.intersection([one.ticker for one in corrections])
    recorded = returns.frame(days.sort_values(), tickers)
    corrected = recorded.copy()
    findings = []
    for ticker, day, action, value, observed, reason in corrections:
        where = f"{ticker} on {day:%Y-%m-%d}"
        if ticker not in tickers or day not in days:
            message = f"The correction for {where} matches no stock and trading day."
            findings.append(Finding("unused_correction", "warning", message, ticker, day, day))
            continue
        current = float(recorded[ticker][day])
        corrected.loc[day, ticker] = value
        outcome = "dropped" if action == "drop" else f"replaced by {value:+.2%}"
        was = "no return" if np.isnan(current) else f"{current:+.2%}"
        message = f"{where}: {was} {outcome} ({reason})."
        findings.append(Finding("correction", "corrected", message, ticker, day, day, current))
        if not np.isnan(observed):
            gone = not abs(current - observed) <= _SAME_RETURN
        elif action == "replace":
            gone = abs(current - value) <= _SAME_RETURN
        else:
            usual = returns.frame(None, [ticker])[ticker].abs().median()
            gone = not abs(current) > _ORDINARY_MOVES * usual
        if gone:
            message = (
                f"The fault corrected for {where} seems to have gone: the data now has {was}. "
                "The correction still applies until you remove its line."
            )
            findings.append(Finding("fault_gone", "warning", message, ticker, day, day, current))
    return returns.updated(corrected) if corrected.size else returns, findings


def under_current_tickers(
    corrections: list[Correction], renames: pd.DataFrame, returns: Grid
) -> list[Correction]:
    """The corrections of renamed stocks, for the names that the `returns` have today."""
    table = pd.DataFrame(corrections, columns=Correction._fields).astype({"date": "datetime64[ns]"})
    tickers = current_tickers(table["ticker"], table["date"], renames, returns.tickers)

    def distance(one: Correction, ticker: str) -> float:
        value = returns.frame([one.date], [ticker]).to_numpy().item()
        misfit = -abs(value) if np.isnan(one.observed) else abs(value - one.observed)
        return float(np.nan_to_num(misfit, nan=np.inf))

    # A ticker that another company has taken may mean either: it is the one with the fault.
    return [
        one
        if renamed == one.ticker
        else one._replace(ticker=min(renamed, one.ticker, key=partial(distance, one)))
        for one, renamed in zip(corrections, tickers, strict=True)
    ]
