"""How far the report's correlations can be trusted: `python -m benchmarks.correlations`."""

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sector_xi.arrays import Floats
from sector_xi.correlations import estimates as correlations
from sector_xi.correlations import links
from sector_xi.index.aggregation import by_sector
from sector_xi.store.workspace import Workspace

Random = np.random.Generator
SECTORS, RECENT, EARLIER, DAYS = 11, 65, 252, 400
CRISES: dict[str, Callable[[Floats], Floats]] = {
    "none": lambda t: 0 * t,
    "sudden, fading": lambda t: (t >= 0) * np.exp(-np.abs(t) / 30),
    "gradual": lambda t: np.exp(-((t / 15) ** 2)),
    "sudden start and end": lambda t: 1.0 * ((t >= 0) & (t < 30)),
}
"""The shape of a crisis, by the days since its start or peak."""


def persistent(shocks: Floats, persistence: float) -> Floats:
    """A stationary AR(1) with the variance of its shocks."""
    scaled = np.vstack([shocks[:1], shocks[1:] * np.sqrt(1 - persistence**2)])
    return lfilter([1], [1, -persistence], scaled, axis=0)


class Design(NamedTuple):
    """Log levels as a sum of parts, with these loadings."""

    lasting: float = 0.22
    passing: float = 0.1
    own: float = 0.3
    own_lasting: float = 0.0
    jumps: str = "none"
    """The part, `own` or `passing`, that is three times as large on one day in fifty."""


LOADINGS = [
    (0.22, 0.1, 0.3, 0.0),
    (0.3, 0.1, 0.2, 0.0),
    (0.4, 0.05, 0.1, 0.0),
    (0.1, 0.2, 0.3, 0.0),
    (0.2, 0.1, 0.2, 0.15),
]
DESIGNS = [Design(*row, jumps) for row in LOADINGS for jumps in ("none", "own", "passing")]


def steady_levels(
    random: Random, days: int, persistence: float, design: Design = DESIGNS[0], size: int = SECTORS
) -> pd.DataFrame:
    """Skewed levels of `size` sectors, whose correlation does not change."""
    lasting, passing = random.standard_normal((2, days, 1))
    own, own_lasting = random.standard_normal((2, days, size))
    if design.jumps != "none":
        jumpy = own if design.jumps == "own" else passing
        jumpy *= np.where(random.random(jumpy.shape) < 0.02, 3, 1)
    slow = persistent(design.lasting * lasting + design.own_lasting * own_lasting, persistence)
    return pd.DataFrame(np.exp(slow + design.passing * passing + design.own * own))


@cache
def true_correlation(design: Design, method: str) -> float:
    """From a million independent days: persistence does not change it."""
    levels = steady_levels(np.random.default_rng(0), 1_000_000, 0.0, design, size=2)
    return float(levels.corr(method).to_numpy()[0, 1])


def coverage(
    design: Design, method: str, days: int, persistence: float, samples: int, size: int = 4
) -> tuple[float, float]:
    """The share of pairs that get an interval, and the share of those that hold the truth."""
    random = np.random.default_rng([DESIGNS.index(design), days, round(1000 * persistence)])
    pairs = np.triu_indices(size, 1)
    tables = [
        correlations.with_intervals(steady_levels(random, days, persistence, design, size), method)
        for _ in range(samples)
    ]
    low = np.array([table.low[pairs] for table in tables])
    high = np.array([table.high[pairs] for table in tables])
    truth = true_correlation(design, method)
    shown = ~np.isnan(low)
    return float(shown.mean()), float(((low < truth) & (truth < high))[shown].mean())


def intervals() -> None:
    print(f"Over {len(DESIGNS)} designs and both methods: shown, least and mean coverage")
    least = correlations.LEAST_FOR_INTERVAL
    for days, persistence in ((least, 0.9), (least, 0.98), (least, 0.995), (2 * least, 0.995)):
        cells = [
            coverage(design, method, days, persistence, 300)
            for design in DESIGNS
            for method in correlations.METHODS
        ]
        shown, covered = np.transpose(cells)
        figures = f"{shown.mean():.0%} | {covered.min():.1%} | {covered.mean():.1%}"
        print(f"| {days} | {persistence} | {figures} |", flush=True)


def crisis_levels(random: Random, crisis: str, shocks_last: bool, falls: bool) -> pd.DataFrame:
    """Shocks correlate at 0.3, but the first two sectors' at 0.7, or at 0 lately if it `falls`.

    The crisis triples every level, at a random place among the days compared.
    """
    common, own = random.standard_normal((DAYS, 1)), random.standard_normal((DAYS, SECTORS))
    shocks = np.sqrt(0.3) * common + np.sqrt(0.7) * own
    tie = np.where(falls & (np.arange(DAYS) >= DAYS - RECENT), 0, 0.7)
    shocks[:, 1] = tie * shocks[:, 0] + np.sqrt(1 - tie**2) * own[:, 1]
    if shocks_last:
        logs = 0.3 * persistent(shocks, 0.9)
    else:
        logs = 0.27 * shocks + 0.2 * persistent(random.standard_normal((DAYS, 1)), 0.97)
        logs += 0.1 * persistent(random.standard_normal((DAYS, SECTORS)), 0.98)
    since = np.arange(DAYS) - random.integers(DAYS - RECENT - EARLIER, DAYS - 10)
    return pd.DataFrame(np.exp(logs + np.log(3) * CRISES[crisis](since)[:, None]))


def alarm_rate(crisis: str, shocks_last: bool, falls: bool, samples: int, draws: int) -> float:
    """How often the pair that fell is found or, where none did, any pair."""
    random, alarms = np.random.default_rng(2), 0
    for _ in range(samples):
        levels = crisis_levels(random, crisis, shocks_last, falls)
        table = links.changed_pairs(levels, RECENT, EARLIER, draws)
        found = table[table["beyond_noise"]]
        alarms += (
            ((found["first"] == 0) & (found["second"] == 1)).any() if falls else len(found) > 0
        )
    return alarms / samples


def false_link_rate(days: int, samples: int) -> float:
    """How often sectors that are persistent but independent get any link."""
    random = np.random.default_rng(3)
    logs = (persistent(random.standard_normal((days, SECTORS)), 0.9) for _ in range(samples))
    tables = (links.direct_links(pd.DataFrame(np.exp(0.3 * each))) for each in logs)
    return float(np.mean([table["beyond_noise"].any() for table in tables]))


def simulated() -> None:
    intervals()
    print("Changed pairs: false alarms and falls found, with passing and with lasting shocks")
    for crisis in CRISES:
        cells = [
            f"{alarm_rate(crisis, shocks_last, falls, 300, 500):.1%}"
            for shocks_last in (False, True)
            for falls in (False, True)
        ]
        print(f"| {crisis} | {' | '.join(cells)} |", flush=True)
    for days in (252, 2000):
        print(f"Any link among independent sectors, {days} days: {false_link_rate(days, 300):.1%}")


def replication(workspace: Path) -> None:
    """Do the tables from two halves of each sector's stocks, or of the period, agree?"""
    release = Workspace(workspace).release()
    terms = release.table("contributions", compact=True)
    stocks = terms[["sector", "ticker"]].drop_duplicates().sample(frac=1, random_state=0)
    terms = terms.merge(stocks.assign(half=stocks.groupby("sector").cumcount() % 2))
    terms["size"] = np.sqrt(terms["contribution"])
    means = terms.groupby(["half", "date", "sector"])[["contribution", "size"]].mean()

    def agreement(first: pd.DataFrame, second: pd.DataFrame) -> float:
        pairs = np.triu_indices(first.shape[1], 1)
        return np.corrcoef(first.corr().to_numpy()[pairs], second.corr().to_numpy()[pairs])[0, 1]

    for name, values in (("level", means["contribution"] ** 0.5), ("level_typical", means["size"])):
        first, second = (values[half].unstack() for half in (0, 1))
        years = [str(year) for year in first.index.year.unique()]
        mean = np.mean([agreement(first.loc[year], second.loc[year]) for year in years])
        print(f"Yearly tables of {name} from two halves of the stocks agree at {mean:.2f}")

    levels = by_sector(release.index, "level_typical").drop(columns="Market")
    early, late = (
        links.direct_links(part).set_index(["first", "second"])["partial"]
        for part in (levels[: len(levels) // 2], levels[len(levels) // 2 :])
    )
    print(f"Direct links of the two halves of the period agree at {early.corr(late):.2f}")
    stops = range(len(levels), RECENT + EARLIER, -RECENT)
    alarms = [
        f"{levels.index[stop - 1]:%Y-%m}"
        for stop in stops
        if links.changed_pairs(levels[:stop], RECENT, EARLIER, 500)["beyond_noise"].any()
    ]
    print(f"A pair changed in {len(alarms)} of {len(stops)} quarters: {', '.join(alarms)}")


if __name__ == "__main__":
    replication(Path(sys.argv[1])) if len(sys.argv) > 1 else simulated()
