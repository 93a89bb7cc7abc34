"""The table of holdings as arrays: each portfolio's amounts on any days."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.portfolios.holdings import BENCHMARK
from sector_xi.tables import sorted_codes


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

    def weights(self, dates: pd.DatetimeIndex) -> Floats:
        """Days by tickers, and 0 before the first set."""
        sets = self._sets_on(dates)
        own = slice(*self.sets.searchsorted([sets[0], sets[-1] + 1]))
        table = np.zeros((sets[-1] - sets[0] + 1, self.width))
        table[self.sets[own] - sets[0], self.columns[own]] = self.amounts[own]
        return np.asarray(table[sets - sets[0]])

    def base(self, dates: pd.DatetimeIndex) -> Floats:
        """What its percentages are of, on each day. NaN before the first set."""
        return np.asarray(np.append(self.bases, np.nan)[self._sets_on(dates)])

    def has_begun(self, dates: pd.DatetimeIndex) -> Mask:
        """For each day."""
        return self._sets_on(dates) >= 0

    def _sets_on(self, dates: pd.DatetimeIndex) -> Ints:
        return np.asarray(self.starts.searchsorted(dates.to_numpy(), "right") - 1)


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
        rows = rows.sort_values("date", kind="stable", ignore_index=True)
        is_risky = (rows["kind"] != "cash").to_numpy()
        # An option or a bond may go by its stock's ticker.
        labels = rows["ticker"].mask(rows["kind"] == "other", rows["ticker"] + " (no stock)")
        codes, held = sorted_codes(labels[is_risky])
        tickers = held if more_tickers is None else held.union(more_tickers)
        columns = np.full(len(rows), -1)
        columns[is_risky] = tickers.get_indexer(held)[codes]

        dates, bases, amounts = (rows[name].to_numpy() for name in ("date", "base", "amount"))
        by_name = {}
        for name, own in sorted(rows.groupby("portfolio").indices.items()):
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

    def unit_benchmark(self, dates: pd.DatetimeIndex) -> Floats:
        """Days by tickers: the benchmark's amounts for a base of 1. Zeros where there is none."""
        if self.benchmark is None:
            return np.zeros((len(dates), len(self.tickers)))
        book = self.by_name[self.benchmark]
        return np.nan_to_num(book.weights(dates) / book.base(dates)[:, None])

    def net_of_benchmark(self, dates: pd.DatetimeIndex) -> Iterator[tuple[str, Floats, Mask]]:
        """Each other portfolio's name, its amounts less the benchmark's, and the days with both."""
        theirs, has_begun = np.zeros(1), np.ones(len(dates), dtype=bool)
        if self.benchmark is not None:
            benchmark = self.by_name[self.benchmark]
            theirs, has_begun = benchmark.weights(dates), benchmark.has_begun(dates)
        for name, book in self.by_name.items():
            if name != self.benchmark and (days := has_begun & book.has_begun(dates)).any():
                yield name, book.weights(dates) - theirs, days
