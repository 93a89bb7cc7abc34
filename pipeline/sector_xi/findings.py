"""What a run noticed about its data and models."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Literal

import pandas as pd

Action = Literal["note", "warning", "flagged", "left_out", "corrected", "held_back"]

GAP = "delivery_gap"
IMPLAUSIBLE = "implausible_returns"
UNCONFIRMED = "unconfirmed_price"
FINAL_DAY_WRONG = "final_day_wrong"
OVERWRITTEN = "overwritten"
FACTORS_HELD = "factors_held"
LISTS_HELD = "lists_held"
UNRESOLVED = (GAP, IMPLAUSIBLE, UNCONFIRMED, FINAL_DAY_WRONG, OVERWRITTEN, FACTORS_HELD, LISTS_HELD)
"""Kinds that put published values in doubt. While one is listed, `status` fails."""


@dataclass(frozen=True)
class Finding:
    """One observation, what was done about it, and where it applies."""

    kind: str
    action: Action
    message: str
    ticker: str | None = None
    date: pd.Timestamp | None = None
    end: pd.Timestamp | None = None
    value: float | None = None
    correction: str | None = None
    """A line for the corrections file, where one would remove the fault."""
    sector: str | None = None
    portfolio: str | None = None
    remark: str | None = None
    """The message without the name of the file or portfolio with which it opens."""


def findings_table(findings: Iterable[Finding]) -> pd.DataFrame:
    """One row a finding, with the same column types whether or not there are any."""
    types = {field.name: "str" for field in fields(Finding)}
    types |= {"date": "datetime64[ns]", "end": "datetime64[ns]", "value": "float64"}
    rows = [vars(finding) for finding in dict.fromkeys(findings)]
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def stored_findings(findings: Iterable[Finding], release: int) -> pd.DataFrame:
    """The table as a release holds it, with the `release` in which each finding was new."""
    table = findings_table(findings)
    table.insert(list(table).index("sector"), "release", release)
    return table


def last_days(findings: pd.DataFrame) -> pd.Series:
    """The last day to which each row of a table of findings applies; NaT if it has no days."""
    return findings["end"].fillna(findings["date"])
