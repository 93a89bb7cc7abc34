"""How a release's long tables are split into files, so that a new day rewrites little."""

from functools import cache
from pathlib import PurePosixPath

import pandas as pd

from sector_xi.index.yearly import Day


def table_of(file: str) -> str:
    """The table to which a release's file belongs."""
    return file.partition("/")[0].removesuffix(".parquet")


@cache
def days_of(file: str) -> tuple[Day, Day]:
    """The first and the last day that a file can hold. None for a table that is one file."""
    if "/" not in file:
        return None, None
    period = pd.Period(PurePosixPath(file).stem)
    return period.start_time, period.end_time.floor("D")


def overlaps(file: str, first: Day, last: Day) -> bool:
    """Whether a file can hold any day from `first` to `last`."""
    start, end = days_of(file)
    return not ((first and end and end < first) or (last and start and start > last))


def files_for(name: str, dates: pd.Index, finer_at_the_end: bool) -> list[str]:
    """A file for each year; if finer, for each month of the last year and day of the last month."""
    days = pd.DatetimeIndex(dates.unique()).sort_values()
    periods = list(days.to_period("Y").unique())
    if len(days) and finer_at_the_end:
        month = days[-1].replace(day=1)
        this_year = days[(days >= month.replace(month=1)) & (days < month)]
        periods[-1:] = [*this_year.to_period("M").unique(), *days[days >= month].to_period("D")]
    return [f"{name}/{period}.parquet" for period in periods]
