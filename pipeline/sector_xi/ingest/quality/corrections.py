"""Corrections as data: returns to drop or replace, each with its reason."""

import csv
import io
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from sector_xi.findings import Finding
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.records import open_records
from sector_xi.ingest.files.source import Source

CORRECTIONS_HEADER = "ticker,date,action,value,observed,reason"
_SAME_RETURN = 1e-3
_ORDINARY_MOVES = 6


class Correction(NamedTuple):
    ticker: str
    date: pd.Timestamp
    action: Literal["drop", "replace"]
    value: float
    observed: float
    """The faulty return, or NaN if it was not noted."""
    reason: str


def correction_line(ticker: str, day: pd.Timestamp, observed: float, reason: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([ticker, f"{day:%Y-%m-%d}", "drop", "", f"{observed:.4f}", reason])
    return line.getvalue().rstrip("\r\n")


def read_corrections(source: Source) -> list[Correction]:
    with open_records(source, allow_empty=True) as records:
        date, action, reason, value, observed = (
            words.find(records.header, names)
            for names in (
                words.DATE,
                ["action"],
                ["reason", "comment", "note"],
                ["value", "return", "replacement"],
                ["observed"],
            )
        )
        if date is None or action is None or reason is None:
            raise source.error(f"the header must be {CORRECTIONS_HEADER}.")
        rows = zip(
            records.tickers,
            records.dates(date)[0],
            [text.lower() for text in records.texts(action)],
            [records.fraction(value, row) for row in range(len(records.cells))],
            [records.fraction(observed, row) for row in range(len(records.cells))],
            records.texts(reason),
            strict=True,
        )
        corrections = [Correction._make(row) for row in rows]
    seen = set()
    for position, correction in enumerate(corrections):
        if problem := _problem(correction, correction[:2] in seen):
            raise records.error(problem, position)
        seen.add(correction[:2])
    return corrections


def to_manifest(corrections: list[Correction]) -> list[dict[str, Any]]:
    return [
        {name: value for name, value in one._asdict().items() if pd.notna(value)}
        | {"date": f"{one.date:%Y-%m-%d}"}
        for one in corrections
    ]


def from_manifest(entries: list[dict[str, Any]]) -> list[Correction]:
    unknown: dict[str, Any] = {"value": np.nan, "observed": np.nan}
    return [Correction(**unknown | one | {"date": pd.Timestamp(one["date"])}) for one in entries]


def apply_corrections(
    returns: pd.DataFrame, corrections: list[Correction]
) -> tuple[pd.DataFrame, list[Finding]]:
    corrected, findings = returns.copy(deep=False), []
    for ticker, day, action, value, observed, reason in corrections:
        where = f"{ticker} on {day:%Y-%m-%d}"
        if ticker not in returns.columns or day not in returns.index:
            message = f"The correction for {where} matches no stock and trading day."
            findings.append(Finding("unused_correction", "warning", message, ticker, day, day))
            continue
        series = returns[ticker]
        current = float(series[day])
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
            gone = not abs(current) > _ORDINARY_MOVES * series.abs().median()
        if gone:
            message = (
                f"The fault corrected for {where} seems to have gone: the data now has {was}. "
                "The correction still applies until you remove its line."
            )
            findings.append(Finding("fault_gone", "warning", message, ticker, day, day, current))
    return corrected, findings


def _problem(correction: Correction, repeated: bool) -> str:
    if repeated:
        return "a second correction for this ticker and day."
    if pd.isna(correction.date):
        return "the date is missing."
    if correction.action not in ("drop", "replace"):
        return f"the action must be drop or replace, not {correction.action!r}."
    if correction.action == "replace" and not -1 <= correction.value <= 1:
        return "replace needs the right return as its value, such as 0.034 or 3.4%, within ±100%."
    if correction.action == "drop" and not np.isnan(correction.value):
        return "drop takes no value."
    return "" if correction.reason else "every correction needs a reason."
