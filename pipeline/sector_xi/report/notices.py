"""What a reader must know about the data before trusting the day's numbers."""

import csv
from typing import NamedTuple

import pandas as pd

from sector_xi.findings import HELD, UNRESOLVED
from sector_xi.report.snapshot import Snapshot

_MOST_SHOWN = 3


class Notice(NamedTuple):
    label: str
    messages: list[str]
    more: int
    """How many further messages are left to the health section."""
    is_severe: bool

    @property
    def text(self) -> str:
        more = f" {self.more} more in the report's health section." if self.more else ""
        return f"{self.label}: {' '.join(self.messages)}{more}"


def notices(snapshot: Snapshot) -> list[Notice]:
    """The gravest first. A hold stays here while it lasts; a warning only while it is news."""
    held = snapshot.held_back
    doubts = held[held["kind"].isin(UNRESOLVED)]
    held = held.drop(doubts.index)
    is_delivery = held["kind"] == HELD
    is_later = ~is_delivery & (held["date"] > snapshot.day)
    is_portfolio = held["portfolio"].notna() & ~is_delivery & ~is_later
    groups = [
        ("Not up to date", pd.concat([held[is_delivery], held[is_later]]), True),
        ("In doubt", doubts, True),
        ("Withheld", held[~is_delivery & ~is_later & ~is_portfolio], True),
        # On its own, so that many withheld sectors cannot push it off the first screen.
        ("Portfolio withheld", held[is_portfolio], True),
        ("Suspect price", snapshot.suspects, False),
        ("Data warning", snapshot.warnings, False),
    ]
    return [
        Notice(label, list(rows["message"][:_MOST_SHOWN]), max(0, len(rows) - _MOST_SHOWN), severe)
        for label, rows, severe in groups
        if len(rows)
    ]


def correction_lines(findings: pd.DataFrame) -> list[str]:
    """One line for each suspect price, however often it is flagged."""
    flagged = findings["correction"][findings["action"] == "flagged"].dropna()
    lines = [line for correction in flagged for line in correction.splitlines()]
    by_price = {
        tuple(cells[:2]): line for cells, line in zip(csv.reader(lines), lines, strict=True)
    }
    return list(by_price.values())


def withheld_reason(snapshot: Snapshot, sector: str) -> str | None:
    """Why a sector, or the market, has no value on the day; None if it was not withheld."""
    held = snapshot.held_back
    own = held[(held["sector"] == sector) & ~(held["date"] > snapshot.day)]
    return next(iter(own["message"]), None)
