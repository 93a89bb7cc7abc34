"""The state that a sector is in, and lasting stress, in plain words."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.errors import count
from sector_xi.index.standing import percentiles
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.wording import day_text

STATES = ("lasting stress", "new stress", "elevated", "ordinary", "calm")
"""The gravest first. These words are of the smoothed level alone, and never of one day."""
NEW_FOR_DAYS = 10

_CALM_BELOW = 25
_ELEVATED_FROM = 75


def standings(snapshot: Snapshot) -> pd.DataFrame:
    """For each row of the index, where it stood in its history on its own day.

    `date`, `sector`, the level's `percentile`, and the smoothed level's `smooth_percentile`,
    `state` and `stress_days`.
    """
    stress = snapshot.stress
    level = snapshot.index["level_smooth"]
    percentile = snapshot.long(stress.percentiles)
    days = snapshot.long(stress.days.where(stress.days > 0)).where(level.notna())
    cases = {
        "lasting stress": days > snapshot.rows(NEW_FOR_DAYS),
        "new stress": days.notna(),
        "elevated": (percentile >= _ELEVATED_FROM) & (level >= 1),
        "calm": (percentile < _CALM_BELOW) & (level < 1),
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
    if curve[-1] < curve[peak]:
        height = f"down from {curve[peak]:.2f} on {day_text(dates[peak])}"
    else:
        height = how_high(smoothed, day, snapshot.unit)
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


def last_as_high(curve: pd.Series, before: pd.Timestamp) -> object:
    """The last day before another that showed as much as the curve's end does; or else NaT."""
    shown = curve.round(2)
    return curve.index[(shown >= shown.iloc[-1]) & (curve.index < before)].max()


def _as_shown(curve: pd.Series, day: pd.Timestamp) -> Floats:
    return np.asarray(curve.to_numpy()[: curve.index.searchsorted(day, "right")].round(2))
