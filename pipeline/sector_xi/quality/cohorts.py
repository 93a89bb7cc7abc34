"""Screen a whole file with hindsight, a group of stocks at a time.

Stocks that are listed in one year share most of their days, so a group's table is small and full.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sector_xi.config.method import Quality
from sector_xi.findings import Finding
from sector_xi.market.grid import Grid
from sector_xi.quality.flags import flag_returns
from sector_xi.quality.screens import screen, twins

_TWINS = 0


def findings_in_hindsight(returns: Grid, quality: Quality) -> list[Finding]:
    """What the screens leave out, by kind and ticker, and then what they flag, by ticker."""
    faults = []
    flags = []
    for cohort in _cohorts(returns, quality):
        everyone = np.ones(cohort.shape, dtype=bool)
        usable, _, found = screen(cohort, everyone, quality, hindsight=True)
        faults += found
        flags += flag_returns(usable)
    faults.sort(key=lambda fault: (fault.kind, fault.ticker))
    flags.sort(key=lambda flag: str(flag.ticker))
    return [*(fault.finding() for fault in faults), *flags]


def _cohorts(returns: Grid, quality: Quality) -> Iterator[pd.DataFrame]:
    """By first year. Stocks that repeat each other form one group, as they must be compared."""
    lives = returns.lives
    group = lives["first"].dt.year
    for year in returns.years(rows_before=quality.duplicate_days):
        group[twins(year, quality)] = _TWINS
    for _, own in lives.groupby(group):
        days = returns.dates.slice_indexer(own["first"].min(), own["last"].max())
        yield returns.frame(returns.dates[days], own.index)
