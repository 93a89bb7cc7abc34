"""The index's members over a stretch of days, without a column for every stock there ever was."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Ints, Mask
from sector_xi.market.universe import OUTSIDE, Universe, in_force, rows_of


@dataclass(frozen=True)
class Members:
    universe: Universe
    first_days: pd.Series
    """By ticker, for all stocks with prices and a sector. None is a member before its first."""
    sectors: list[str]

    @classmethod
    def of(cls, universe: Universe, first_days: pd.Series) -> "Members":
        """Only the stocks that have a first day are ranked by size."""
        tickers = first_days.index
        if universe.caps is not None:
            universe = replace(universe, caps=rows_of(universe.caps, tickers))
        return cls(universe, first_days, universe.sector_names(tickers))

    def codes(self, dates: pd.Index, tickers: pd.Index) -> NDArray[np.int16]:
        """Dates by tickers: the position among the `sectors`, or `OUTSIDE`."""
        universe, ranked = self._during(dates)
        # Whether a stock is among the largest depends on the others.
        everyone = tickers if ranked is None else tickers.union(ranked, sort=False)
        first = dates.searchsorted(self.first_days[everyone].to_numpy())
        has_begun = (first[:, None] <= np.arange(len(dates))).T
        codes, _ = universe.sector_codes(dates, everyone, has_begun, self.sectors)
        return codes[:, : len(tickers)]

    def counts(self, dates: pd.Index, tickers: pd.Index, codes: NDArray[np.int16]) -> Ints:
        """Dates by sectors and their total, given the `codes` of all stocks that trade then."""
        universe, ranked = self._during(dates)
        idle = self.first_days.index[self.first_days <= dates[-1]].difference(tickers)
        rows = np.arange(len(dates))
        if ranked is None:
            # An idle stock's place changes only where its lists say so.
            lists = (universe.spells, universe.membership, universe.absences)
            spells = pd.concat([rows_of(table, idle) for table in lists if table is not None])
            starts = dates.searchsorted(spells["start"].dropna().to_numpy())
            stops = dates.searchsorted(spells["end"].dropna().to_numpy(), "right")
            rows = np.intersect1d(rows, np.r_[0, starts, stops])
        else:
            idle = idle.intersection(ranked.tolist())
        counts = count_by_sector(None, codes, len(self.sectors))
        if len(idle):
            others = count_by_sector(None, self.codes(dates[rows], idle), len(self.sectors))
            counts += others.repeat(np.diff(rows, append=len(dates)), axis=0)
        return counts

    def _during(self, dates: pd.Index) -> tuple[Universe, pd.Index | None]:
        """The lists that hold on those dates, and the stocks that they rank by size, if they do."""
        if self.universe.caps is None or not self.universe.largest:
            return self.universe, None
        caps = in_force(self.universe.caps, dates)
        return replace(self.universe, caps=caps), pd.Index(caps["ticker"].unique())


def count_by_sector(marked: Mask | None, sector_codes: NDArray[np.int16], sectors: int) -> Ints:
    """The members that are `marked`, or all: dates by sectors, and then their total."""
    member = sector_codes != OUTSIDE
    marked = member if marked is None else marked & member
    counts = np.zeros((len(marked), sectors + 1), np.int64)
    is_used = marked.any(axis=0)
    # Most stocks keep their sector, so each sector needs only a few of the columns.
    highest = sector_codes.max(axis=0, initial=OUTSIDE)
    has_moved = (marked & (sector_codes != highest)).any(axis=0)
    for code in range(sectors):
        stocks = np.flatnonzero(is_used & ((highest == code) | has_moved))
        inside = marked[:, stocks] & (sector_codes[:, stocks] == code)
        counts[:, code] = np.count_nonzero(inside, axis=1)
    counts[:, -1] = counts.sum(axis=1)
    return counts
