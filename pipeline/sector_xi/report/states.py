"""In plain words: what kind of day a row of the index was, and what state its sector is in."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import count
from sector_xi.index.stress import percentiles
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.wording import day_text, fixed, records

Way = Literal["rose", "fell"]

STATES = ("lasting stress", "new stress", "elevated", "ordinary", "calm")
"""The gravest first. These words are of the smoothed level alone, and never of one day."""
NEW_FOR_DAYS = 10
LOW_BELOW, RAISED_FROM = 25, 75  # Percentiles.

_MOSTLY_TOGETHER = 1 / 2
_MOSTLY_ONE_STOCK = 1 / 3
_TIMES_AN_EQUAL_SHARE = 1.6  # Among a few stocks, a third is no more than an equal share.
_WORTH_NAMING = 1 / 5
_JUMP_SIGMAS = 3.0


class Cause(NamedTuple):
    """A `label` for a table's cell, and a `clause` to follow a name and its level in a sentence."""

    kind: Way | Literal["one_stock", "apart", "quiet", "none"]
    label: str
    clause: str


def cause_of(row: "Mapping[Any, Any] | pd.Series[Any]") -> Cause:
    """Say what made a level: the stocks moving as one, one stock, or many moving apart.

    Since ``level² = move² + dispersion²``, the common move has the share ``move² / level²``. The
    stocks moved *as one* if that is at least half. It was *one stock* if that makes up a third and
    1.6 times an equal share; where both hold, the larger share wins. Otherwise *many moved apart*.
    A level under 1 is *quiet*, unless that one stock's surprise was three standard deviations.

    Parameters
    ----------
    row : mapping or Series
        A row of the index, or of an industry, with `level`, `move`, `top_share`, `n_stocks` and
        `top_ticker`. With `return` and `top_return`, the words agree with those too.

    Returns
    -------
    Cause
        `kind` for programs, a short `label`, and a `clause` for a sentence.

    Examples
    --------
    >>> row = {"level": 2.0, "move": -1.8, "top_share": 0.1, "n_stocks": 25, "top_ticker": "ABC"}
    >>> cause_of(row).label, cause_of(row | {"return": 0.02}).label
    ('fell as one', 'lagged as one')
    >>> cause_of(row | {"move": 0.3, "top_share": 0.9, "top_return": -0.2}).clause
    'ABC (-20.0%) alone makes up 90% of it'
    """
    level, n, top = row["level"], row["n_stocks"], row["top_share"]
    if math.isnan(level):
        return Cause("none", "no value", "it has no value")
    is_quiet = round(level, 2) < 1
    together = (row["move"] / level) ** 2 if level else 0.0
    is_as_one = together >= _MOSTLY_TOGETHER
    dominates = top >= max(_MOSTLY_ONE_STOCK, _TIMES_AN_EQUAL_SHARE / n)
    is_one_stock = n == 1 or (dominates and (top >= together or not is_as_one))
    ticker = row.get("top_ticker")
    stock = ticker if isinstance(ticker, str) else "one of them"
    stock += f" ({fixed(row['top_return'], '+.1%')})" if "top_return" in row else ""

    has_jumped = level * math.sqrt(top * n) >= _JUMP_SIGMAS
    if is_one_stock and (has_jumped or not is_quiet):
        label = f"one stock: {ticker}" if isinstance(ticker, str) else "one stock"
        opening = "" if "top_return" in row else "one stock jumped, and "
        return Cause("one_stock", label, f"{opening}{stock} alone makes up {top:.0%} of it")
    if is_quiet:
        return Cause("quiet", "quiet", "its stocks moved less than expected")
    if not is_as_one:
        leader = f", led by {stock} with {top:.0%} of it" if top >= _WORTH_NAMING else ""
        return Cause("apart", "many moved apart", f"many stocks moved apart{leader}")

    # The move is net of the factors, so on a wild day it may go against the return.
    kind: Way = "rose" if row["move"] > 0 else "fell"
    if "return" not in row:
        return Cause(kind, f"{kind} as one", f"its stocks {kind} as one, net of the factors")
    if round(row["return"], 3) * row["move"] > 0:
        return Cause(kind, f"{kind} as one", f"its stocks {kind} as one")
    verb, side = ("held up", "ahead of") if kind == "rose" else ("lagged", "behind")
    return Cause(kind, f"{verb} as one", f"its stocks {verb} as one, {side} the factors")


def with_causes(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each row's `kind`, its label as `cause`, and its clause as `story`."""
    causes = [cause_of(row) for row in records(rows.drop(columns="date"))]
    return rows.join(pd.DataFrame(causes, rows.index, ["kind", "cause", "story"], dtype="str"))


def standings(snapshot: Snapshot) -> pd.DataFrame:
    """For each row of the index, where it stood in its history on its own day."""
    stress = snapshot.stress
    level = snapshot.index["level_smooth"]
    percentile = snapshot.long(stress.percentiles)
    days = snapshot.long(stress.days.where(stress.days > 0)).where(level.notna())
    cases = {
        "lasting stress": days > snapshot.rows(NEW_FOR_DAYS),
        "new stress": days.notna(),
        "elevated": (percentile >= RAISED_FROM) & (level >= 1),
        "calm": (percentile < LOW_BELOW) & (level < 1),
        "ordinary": percentile.notna(),
    }
    words = pd.array([*cases, ""], "str")
    return snapshot.index[["date", "sector"]].assign(
        percentile=snapshot.long(percentiles(snapshot.levels)),
        smooth_percentile=percentile,
        state=words.take(np.select(list(cases.values()), range(len(cases)), len(cases))),
        stress_days=days,
    )


def describe_episode(sector: str, snapshot: Snapshot) -> str:
    """To follow a sector's name: how long a current episode has lasted, and how high it is."""
    return f"has been under stress {episode_facts(sector, snapshot, snapshot.day)}."


def episode_facts(sector: str, snapshot: Snapshot, day: pd.Timestamp) -> str:
    """To follow "under stress": the length and the height of the episode that a day is in."""
    smoothed = snapshot.smoothed[sector]
    dates, curve = smoothed.index, _as_shown(smoothed, day)
    days = int(snapshot.stress.days[sector].to_numpy()[len(curve) - 1])
    first = len(curve) - days
    peak = first + int(np.nanargmax(curve[first:]))
    fall = f"down from {curve[peak]:.2f} on {day_text(dates[peak])}"
    height = fall if curve[-1] < curve[peak] else how_high(smoothed, day, snapshot.unit)
    unit = "trading day" if snapshot.unit == "day" else snapshot.unit
    return (
        f"for {count(days, unit)}, since {day_text(dates[first])}, "
        f"with a {snapshot.smoothing} level of {curve[-1]:.2f}, {height}"
    )


def how_high(curve: pd.Series, day: pd.Timestamp, unit: str) -> str:
    """Such as `its highest since 2 Sep 2020`, by the two decimals that a reader can look up."""
    values = _as_shown(curve, day)
    as_high = np.flatnonzero(values[:-1] >= values[-1])
    if not len(as_high):
        return "its highest on record"
    if as_high[-1] == len(values) - 2:
        return f"after {values[-2]:.2f} the {unit} before"
    return f"its highest since {day_text(curve.index[as_high[-1]])}"


def _as_shown(curve: pd.Series, day: pd.Timestamp) -> Floats:
    return np.asarray(curve.to_numpy()[: curve.index.searchsorted(day, "right")].round(2))
