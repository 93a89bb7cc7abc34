"""Split a release's long tables into a file a year. Closed years are taken over unread."""

from collections.abc import Callable, Iterable, Iterator

import pandas as pd

from sector_xi.job.history import History
from sector_xi.store.publishing import File


def whole(name: str, table: pd.DataFrame, key: str, history: History) -> Iterator[File]:
    """For a table that holds the kept rows as well as the new ones."""
    closed, _ = _stored_years(name, history)
    yield from ((_path(name, year), None) for year in closed)
    yield from (
        (_path(name, year), rows) for year, rows in _split(table, key) if year not in closed
    )


def extended(
    name: str,
    new: Iterable[pd.DataFrame],
    history: History,
    keeps: Callable[[pd.Series], pd.Series],
) -> Iterator[File]:
    """For new rows alone, which join the stored ones whose dates `keeps` chooses."""
    closed, still_open = _stored_years(name, history)

    def kept(year: int) -> pd.DataFrame:
        assert history.continued is not None
        stored = history.continued.yearly(name, [year])
        return stored[keeps(stored["date"])]

    yield from ((_path(name, year), None) for year in closed)
    for year, rows in (part for table in new for part in _split(table, "date")):
        if year in still_open:
            still_open.remove(year)
            rows = pd.concat([kept(year), rows.astype({"ticker": "str", "sector": "str"})])
            rows = rows.sort_values("date", kind="stable")
        if year not in closed:
            yield _path(name, year), rows
    yield from ((_path(name, year), rows) for year in still_open if len(rows := kept(year)))


def _stored_years(name: str, history: History) -> tuple[list[int], list[int]]:
    """Those that this run cannot change, and the others."""
    if history.continued is None or history.after is None:
        return [], []
    years, first_open = history.continued.years(name), history.after.year
    return [y for y in years if y < first_open], [y for y in years if y >= first_open]


def _split(table: pd.DataFrame, key: str) -> Iterator[tuple[int, pd.DataFrame]]:
    """The table is sorted by `key`."""
    years = table[key].to_numpy().astype("datetime64[Y]").astype(int) + 1970
    for year in pd.unique(years).tolist():
        yield year, table.iloc[years.searchsorted(year) : years.searchsorted(year, "right")]


def _path(name: str, year: int) -> str:
    return f"{name}/{year}.parquet"
