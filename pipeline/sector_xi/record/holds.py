"""Decide whether a delivery is so unlike the record that a person should look at it first."""

import numpy as np
import pandas as pd

from sector_xi.errors import name_some
from sector_xi.findings import Finding
from sector_xi.market.universe import EXPECTED_FOR, OUTSIDE, Universe
from sector_xi.record.members import Move
from sector_xi.record.values import MergedReturns

HELD = "delivery_held"
# One missing sector is withheld and the others go out, unless it is this much of the market.
_LARGEST_SECTOR = 0.35
# So many may come and go on one evening for ordinary reasons, however small the market.
_ORDINARY_ABSENCES = 2
_ORDINARY_MOVES = 3
_MOST_REVISED = 0.5
_LEAST_COMPARED = 200


def active_members(returns: pd.DataFrame, universe: Universe, day: pd.Timestamp) -> pd.Series:
    """The sector codes, by ticker, of the members on a day that have traded lately."""
    recent = returns.loc[:day].dropna(how="all").iloc[-EXPECTED_FOR:]
    tickers = recent.columns[recent.notna().any()]
    codes = universe.sector_codes(pd.DatetimeIndex([day]), tickers)[0][0]
    return pd.Series(codes[codes != OUTSIDE], tickers[codes != OUTSIDE])


def too_many_absent(active: pd.Series, absent: pd.Index, least: float) -> str | None:
    by_sector = np.bincount(active[absent], minlength=1)
    elsewhere = len(absent) - by_sector.max()
    ordinary = min(_ORDINARY_ABSENCES, _LARGEST_SECTOR * len(active))
    allowed = max(ordinary, (1 - least) * len(active))
    is_one_sector = (
        by_sector.max() > 0.5 * (active == by_sector.argmax()).sum()
        and elsewhere <= allowed
        and len(absent) <= _LARGEST_SECTOR * len(active)
    )
    if is_one_sector or len(absent) <= allowed:
        return None
    return f"its prices lack {len(absent)} of the {len(active)} stocks ({name_some(absent, 4)})"


def too_many_moves(active: pd.Series, moves: list[Move], least: float) -> str | None:
    moved = sorted({move.ticker for move in moves if move.before} & set(active.index))
    if len(moved) <= max(_ORDINARY_MOVES, (1 - least) * len(active)):
        return None
    return (
        f"its lists drop or move {len(moved)} of the {len(active)} stocks at once "
        f"({name_some(moved, 4)})"
    )


def too_many_revisions(merged: MergedReturns) -> str | None:
    """Such as columns that have shifted by one, or another market's file."""
    revised = int(merged.revised["before"].count())
    if merged.compared < _LEAST_COMPARED or revised <= _MOST_REVISED * merged.compared:
        return None
    return f"{revised:,} of its {merged.compared:,} past returns differ from those recorded"


def held_finding(reason: str, since: pd.Timestamp) -> Finding:
    message = (
        f"The delivery is held: {reason}. Nothing of it is used. Run again with the whole, "
        "right file, or with --accept if the change is intended."
    )
    return Finding(HELD, "held_back", message, date=since)
