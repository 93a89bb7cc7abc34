"""The table of holdings as arrays: each portfolio's amounts on any days."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.portfolios.holdings import BENCHMARK
from sector_xi.tables import sorted_codes

# So many share a product of matrices, and still stay in the processor's cache.
_BOOKS_IN_A_BATCH = 4


@dataclass(frozen=True)
class Book:
    """One portfolio's sets of holdings. Each holds from its start until the next."""

    starts: np.ndarray
    bases: Floats
    """For each set."""
    sets: Ints
    columns: Ints
    amounts: Floats
    """These three have an entry for each holding that bears risk, in the order of the sets."""
    width: int

    def on(self, days: np.ndarray) -> tuple[Floats, Floats]:
        """The amounts, days by tickers, and each day's base. Before the first set, 0 and NaN."""
        sets = self.starts.searchsorted(days, "right") - 1
        own = slice(*self.sets.searchsorted([sets[0], sets[-1] + 1]))
        table = np.zeros((sets[-1] - sets[0] + 1, self.width))
        np.add.at(table, (self.sets[own] - sets[0], self.columns[own]), self.amounts[own])
        return table[sets - sets[0]], np.where(sets >= 0, self.bases[sets], np.nan)


class Batch(NamedTuple):
    """Some portfolios on some days."""

    names: list[str]
    amounts: Floats
    """Portfolios by days by tickers."""
    bases: Floats
    """Portfolios by days, and NaN before the first weights."""


@dataclass(frozen=True)
class Books:
    """The portfolios of one table of holdings, on common columns."""

    by_name: dict[str, Book]
    tickers: pd.Index
    benchmark: str | None
    """The name of the one that the others are measured against."""

    @classmethod
    def of(cls, holdings: pd.DataFrame, more_tickers: pd.Index | None = None) -> "Books":
        """Only cash bears no risk, and gets no column. `more_tickers` get one each."""
        rows = holdings.fillna({"date": pd.Timestamp.min})
        is_risky = (rows["kind"] != "cash").to_numpy()
        labels = rows["ticker"]
        if (is_other := rows["kind"] == "other").any():
            # An option or a bond may go by its stock's ticker.
            labels = labels.mask(is_other, labels[is_other] + " (no stock)")
        codes, held = sorted_codes(labels[is_risky])
        tickers = held if more_tickers is None else held.union(more_tickers)
        columns = np.full(len(rows), -1)
        columns[is_risky] = tickers.get_indexer(held)[codes]

        dates, bases, amounts = (rows[name].to_numpy() for name in ("date", "base", "amount"))
        by_name = {}
        for name, positions in sorted(rows.groupby("portfolio").indices.items()):
            own = positions[dates[positions].argsort(kind="stable")]
            starts, firsts, sets = np.unique(dates[own], return_index=True, return_inverse=True)
            risky = is_risky[own]
            by_name[str(name)] = Book(
                starts=starts,
                bases=bases[own][firsts],
                sets=sets[risky],
                columns=columns[own][risky],
                amounts=amounts[own][risky],
                width=len(tickers),
            )
        benchmark = next(iter(rows["portfolio"][rows["role"] == BENCHMARK]), None)
        return cls(by_name, tickers, benchmark)

    def rows_held(self, dates: pd.DatetimeIndex) -> range:
        """Those of the dates from the first weights on."""
        first = min(book.starts[0] for book in self.by_name.values())
        return range(dates.to_numpy().searchsorted(first), len(dates))

    def batch(self, names: list[str], dates: pd.DatetimeIndex) -> Batch:
        """Those portfolios on those days."""
        days = dates.to_numpy()
        amounts, bases = zip(*(self.by_name[name].on(days) for name in names), strict=True)
        return Batch(names, np.array(amounts), np.array(bases))

    def batches(self, dates: pd.DatetimeIndex) -> Iterator[Batch]:
        """All portfolios, a few at a time."""
        names = list(self.by_name)
        for start in range(0, len(names), _BOOKS_IN_A_BATCH):
            yield self.batch(names[start : start + _BOOKS_IN_A_BATCH], dates)

    def unit_benchmark(self, dates: pd.DatetimeIndex) -> Floats:
        """The amounts of a batch of the benchmark alone, for a base of 1. Without one, zeros."""
        if self.benchmark is None:
            return np.zeros((1, len(dates), len(self.tickers)))
        _, amounts, bases = self.batch([self.benchmark], dates)
        return np.nan_to_num(amounts / bases[..., None])

    def net_of_benchmark(self, dates: pd.DatetimeIndex) -> Iterator[Batch]:
        """Less the benchmark's own amounts. Bases are NaN for itself, and before its first set."""
        if self.benchmark is None:
            yield from self.batches(dates)
            return
        theirs = self.batch([self.benchmark], dates)
        for names, amounts, bases in self.batches(dates):
            is_wanted = (np.array(names) != self.benchmark)[:, None] & ~np.isnan(theirs.bases)
            yield Batch(names, amounts - theirs.amounts, np.where(is_wanted, bases, np.nan))
