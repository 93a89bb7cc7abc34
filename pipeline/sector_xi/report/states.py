"""The state that a sector is in, and lasting stress, in plain words."""

import math

import numpy as np
import pandas as pd

from sector_xi.errors import count
from sector_xi.index.standing import percentiles
from sector_xi.index.stress import Stress
from sector_xi.market.universe import MARKET
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.wording import day_text, listed

NEW_STRESS, LASTING_STRESS = "new stress", "lasting stress"

_NEW_FOR_DAYS = 10
_CALM_BELOW = 25
_ELEVATED_FROM = 75
_MOST_NAMED = 3
_OFF_THE_PEAK = 0.95
_WELL_OFF_THE_PEAK = 0.8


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
        LASTING_STRESS: days > snapshot.rows(_NEW_FOR_DAYS),
        NEW_STRESS: days.notna(),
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


def stress_verdict(stressed: list[str], sectors: int, stress: Stress) -> str:
    """One sentence that says who is under lasting stress, of so many sectors."""
    names = [name for name in stressed if name != MARKET]
    market = ["The market"] if MARKET in stressed else []
    if len(stressed) > _MOST_NAMED:
        every = "all" if market else "All"
        many = every if len(names) == sectors else f"{len(names)} of"
        names = [f"{many} {sectors} sectors"]
    verb = "is" if len(stressed) == 1 else "are"
    of_peak = stress.smoothed.iloc[-1][stressed] / stress.current["peak"][stressed]
    easing = ", well off its peak" if (of_peak < _WELL_OFF_THE_PEAK).all() else ""
    return f"{listed([*market, *names])} {verb} under {LASTING_STRESS}{easing}."


def describe_episode(sector: str, snapshot: Snapshot) -> str:
    """To follow a sector's name: how long a current episode has lasted, and how high it is."""
    stress = snapshot.stress
    episode = stress.current.to_dict("index")[sector]
    level = stress.smoothed[sector].iloc[-1]
    unit = "trading day" if snapshot.unit == "day" else snapshot.unit
    text = (
        f"has been under stress for {count(episode['days'], unit)}, since "
        f"{day_text(episode['start'])}. Its {snapshot.smoothing} level is {level:.2f}"
    )
    if level < _OFF_THE_PEAK * episode["peak"]:
        text += f", down from {episode['peak']:.2f} on {day_text(episode['peak_day'])}"
    elif (percentile := stress.percentiles[sector].iloc[-1]) >= _ELEVATED_FROM:
        share = min(99.9, math.floor(10 * percentile) / 10) if percentile >= 99 else int(percentile)
        text += f", above {share:g}% of its history"
    earlier = episode["last_as_high"]
    if pd.isna(earlier):
        return f"{text}; it was never this high before the episode."
    return f"{text}; before the episode it was last this high on {day_text(earlier)}."
