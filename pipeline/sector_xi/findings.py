"""What a run noticed about its data and models, and how long each kind of finding lasts."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from enum import Enum, auto
from typing import Literal

import numpy as np
import pandas as pd

Action = Literal["note", "warning", "flagged", "left_out", "corrected", "held_back"]


class Lasts(Enum):
    """What ends a finding. That of a kind which is not declared is made anew by every run."""

    FOR_GOOD = auto()
    UNTIL_SCREENED = auto()
    """It rests on the returns, so it stays until a run screens its days again."""
    UNTIL_DELIVERED = auto()
    """It was noticed in the delivered prices, and stays until a delivery has its days again."""
    UNTIL_COVERED = auto()
    """Until a longer file has the closes on both sides of its first day."""
    UNTIL_RESTATED = auto()
    UNTIL_MOVED_BACK = auto()
    ONE_RUN = auto()


@dataclass(frozen=True)
class Kind:
    lasts: Lasts = Lasts.ONE_RUN
    fails_status: bool = False
    accepted_in_turn: int | None = None
    """`--accept` takes one turn among the findings shown: the newest up to `ORDINARY_TURNS`, and
    otherwise the lowest."""


HELD = "delivery_held"
LISTS_HELD = "lists_held"
FACTORS_HELD = "factors_held"
FACTORS_UNUSABLE = "factors_unusable"
FACTORS_LEFT_OUT = "factors_left_out"
IMPLAUSIBLE = "implausible_returns"
RETURNS_LEFT_OUT = "returns_left_out"
UNCONFIRMED = "unconfirmed_price"
EXTREME = "extreme_return"
HUNDREDFOLD = "factor_of_100"
NO_TRADING_DAY = "no_trading_day"
DATE_REMOVED = "date_removed"
SPANNED = "day_spanned"
GAP = "delivery_gap"
MENDED = "close_mended"
GUESSED = "close_guessed"
GUESS_OVERDUE = "unconfirmed_guess"
FINAL_DAY_WRONG = "final_day_wrong"
OVERWRITTEN = "overwritten"
REVISED = "inputs_changed"
THIN = ("low_coverage", "sector_withheld")

ORDINARY_TURNS = 2
KINDS = {
    UNCONFIRMED: Kind(Lasts.ONE_RUN, True, 1),
    GAP: Kind(Lasts.UNTIL_COVERED, True, 1),
    GUESSED: Kind(Lasts.UNTIL_COVERED, False, 1),
    GUESS_OVERDUE: Kind(Lasts.UNTIL_COVERED, True, 1),
    FINAL_DAY_WRONG: Kind(Lasts.UNTIL_RESTATED, True, 6),
    OVERWRITTEN: Kind(Lasts.UNTIL_MOVED_BACK, True, 1),
    LISTS_HELD: Kind(Lasts.ONE_RUN, True, 2),
    NO_TRADING_DAY: Kind(Lasts.ONE_RUN, False, 2),
    HELD: Kind(Lasts.ONE_RUN, True, 2),
    IMPLAUSIBLE: Kind(Lasts.ONE_RUN, True, 3),
    **dict.fromkeys(THIN, Kind(Lasts.UNTIL_SCREENED, False, 4)),
    FACTORS_HELD: Kind(Lasts.ONE_RUN, True, 5),
    FACTORS_UNUSABLE: Kind(Lasts.ONE_RUN, True, 5),
    RETURNS_LEFT_OUT: Kind(Lasts.UNTIL_SCREENED, False, 7),
    FACTORS_LEFT_OUT: Kind(Lasts.UNTIL_SCREENED, False, 7),
    MENDED: Kind(Lasts.UNTIL_COVERED),
    REVISED: Kind(Lasts.UNTIL_RESTATED),
    **dict.fromkeys(
        (
            *("correction", "unused_correction", "fault_gone", "disturbed_variance"),
            *("standstill", "impossible_return", "stale_price", "duplicate"),
            *(HUNDREDFOLD, "reversed_spike", "split_like_jump", "dominant_stock", EXTREME),
            *("thin_day", "missing_returns", "stocks_given_up", "sector_empty"),
        ),
        Kind(Lasts.UNTIL_SCREENED),
    ),
    **dict.fromkeys(
        ("non_positive_price", "closed_day", "frozen_day", "missing_day"),
        Kind(Lasts.UNTIL_DELIVERED),
    ),
    **dict.fromkeys(
        (
            *("membership_changed", "renamed", "delivery_accepted", "correction_gone"),
            *(DATE_REMOVED, SPANNED, "removed", "levels_moved"),
        ),
        Kind(Lasts.FOR_GOOD),
    ),
}
UNRESOLVED = tuple(name for name, kind in KINDS.items() if kind.fails_status and name != HELD)
"""Kinds that put published values in doubt. Like a hold, they fail `status`."""
IN_DOUBT_AS = {EXTREME: UNCONFIRMED, RETURNS_LEFT_OUT: IMPLAUSIBLE, FACTORS_LEFT_OUT: FACTORS_HELD}
"""The judge's kinds of findings, and what each is called while a delivery may still mend it."""
ACCEPTANCE_COLUMNS = ["kind", "ticker", "date", "end", "value", "message", "evidence"]
# Rounding, and the French library's revisions, change a finding's value by less.
SAME_VALUE = 0.03


def lasting(lasts: Lasts) -> list[str]:
    """The kinds that last so long."""
    return [name for name, kind in KINDS.items() if kind.lasts == lasts]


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


def no_acceptances() -> pd.DataFrame:
    """An empty table of the findings that the user or a later file has said to be right."""
    return findings_table([]).assign(evidence="")[ACCEPTANCE_COLUMNS]


def is_accepted(finding: Finding, acceptances: pd.DataFrame) -> bool:
    """Whether it was accepted for the same stock and day, and with the same values."""
    if acceptances.empty:
        return False
    shown_as = GUESS_OVERDUE if finding.kind == GUESSED else IN_DOUBT_AS.get(finding.kind)
    is_same = acceptances["kind"].isin([finding.kind, shown_as])
    is_same &= acceptances["date"] == finding.date if finding.date else True
    is_same &= acceptances["ticker"] == finding.ticker if finding.ticker else True
    return bool(np.isclose(acceptances["value"][is_same], finding.value or 0, SAME_VALUE).any())
