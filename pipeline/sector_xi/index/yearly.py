"""A long table that is kept, and read, a calendar year at a time."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import pandas as pd

from sector_xi.market.blocks import by_year
from sector_xi.shelf import Shelf

Reader = Callable[[], pd.DataFrame]
Day = pd.Timestamp | None


class YearlyTable:
    """Its rows are sorted by `date`, or by `month`."""

    def __init__(self, years: Mapping[int, Reader] | None = None) -> None:
        self.years = dict(years or {})
        self._shelf = Shelf()
        # The last year's many small files are cut from one table.
        self._read = lru_cache(maxsize=1)(lambda reader: reader())

    @classmethod
    def of(cls, table: pd.DataFrame) -> "YearlyTable":
        """From all its rows."""
        yearly = cls()
        yearly.put(table)
        return yearly

    def put(self, table: pd.DataFrame) -> None:
        """Take these rows instead of any others of their years."""
        for year, rows in by_year(_dates(table).to_numpy()):
            part = table.iloc[rows]
            self.years[year] = self._shelf.put(part, int(part.memory_usage(index=False).sum()))

    def parts(
        self, first: Day = None, last: Day = None, columns: list[str] | None = None
    ) -> list[pd.DataFrame]:
        """The rows from one day to another, for each year that may have any."""
        parts = []
        for year, reader in sorted(self.years.items()):
            if (first is None or first.year <= year) and (last is None or year <= last.year):
                part = between(self._read(reader), first, last)
                parts.append(part[columns] if columns else part)
        return parts

    def table(self, first: Day = None, last: Day = None) -> pd.DataFrame:
        """Those rows as one table."""
        return joined(self.parts(first, last) or [self._read(self.years[max(self.years)])[:0]])


def between(table: pd.DataFrame, first: Day, last: Day) -> pd.DataFrame:
    """A long table's rows from one day to another, both included. None leaves that side open."""
    if first is None and last is None:
        return table
    dates = _dates(table)
    start = 0 if first is None else dates.searchsorted(first)
    stop = len(table) if last is None else dates.searchsorted(last, "right")
    return table.iloc[start:stop]


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """One table, whose tickers and sectors are still categories."""
    if len(parts) == 1:
        return parts[0].reset_index(drop=True)
    types = {}
    for name in parts[0].select_dtypes("category"):
        labels = {label for part in parts for label in part[name].cat.categories.tolist()}
        types[name] = pd.CategoricalDtype(pd.Index(sorted(labels), dtype="str"))
    return pd.concat([part.astype(types) for part in parts], ignore_index=True)


def _dates(table: pd.DataFrame) -> pd.Series:
    return table["date" if "date" in table else "month"]
