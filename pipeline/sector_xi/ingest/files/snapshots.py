"""Membership given as the whole list of members on each of several dates."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.ticker_rows import TickerRows
from sector_xi.market.names import canonical_ticker

SNAPSHOT_ADVICE = (
    "If each date has the whole list, name its column date, and give a row for each stock."
)
_SEPARATORS = re.compile(r"[,;|\n]")
# Fewer words than this may be one ticker, such as BRK B US Equity.
_FEWEST_BETWEEN_SPACES = 5


def spells_of_snapshots(listed: TickerRows) -> pd.DataFrame | None:
    """`ticker`, `start`, `end`; None if the table is of another kind.

    A date has a row for each member, or one cell with them all. Its list holds until the next.
    """
    source = listed.table.source
    column = words.chosen_column(listed.header, source, "date_column", (*words.DATE, *words.START))
    members = [_members(text) for text in listed.texts(listed.ticker_column)]
    has_lists = np.mean([len(names) > 1 for names in members]) > 0.5
    if not has_lists and (column is None or words.find(listed.header, words.END) is not None):
        return None
    if column is None:
        raise listed.error(
            "a cell holds several tickers, but no column says from when they are members. "
            f"Set {source.setting('date_column')}, or give a row for each stock.",
            0,
        )
    [dates] = listed.dates(column)
    rows = (
        pd.DataFrame({"date": dates, "ticker": members}).explode("ticker").dropna(subset="ticker")
    )
    is_start = words.key(listed.header[column]) in words.START
    if not (has_lists or source.options.date_column is not None) and (is_start or not _recur(rows)):
        return None
    if dates.hasnans:
        raise listed.error("the row has no date. Fill it in.", int(dates.isna().argmax()))
    return _spells(rows.drop_duplicates())


def _members(text: str) -> list[str]:
    """From `A,B`, `A B ...` or a program's `['A', 'B']`."""
    parts = _SEPARATORS.split(text.strip("[]{}"))
    if len(parts) == 1 and len(text.split()) >= _FEWEST_BETWEEN_SPACES and text.isupper():
        parts = text.split()
    return [canonical_ticker(name) for part in parts if (name := part.strip(" \r'\""))]


def _recur(rows: pd.DataFrame) -> bool:
    """Whether most of a date's members are there on the next. In a list of changes, few are."""
    lists = [set(tickers) for _, tickers in rows.groupby("date")["ticker"]]
    kept = [len(one & other) / max(len(one), len(other)) for one, other in pairwise(lists)]
    return bool(kept) and bool(np.median(kept) >= 0.5) and min(map(len, lists)) > 1


def _spells(rows: pd.DataFrame) -> pd.DataFrame:
    number, dates = pd.factorize(rows["date"], sort=True)
    rows = rows.assign(number=number).sort_values(["ticker", "number"], ignore_index=True)
    is_new = (rows["ticker"] != rows["ticker"].shift()) | (rows["number"].diff() != 1)
    spells = rows.groupby(is_new.cumsum()).agg(
        ticker=("ticker", "first"), start=("date", "first"), last=("number", "last")
    )
    eves = pd.Series(dates).shift(-1) - pd.Timedelta(days=1)
    spells["end"] = eves.to_numpy()[spells.pop("last")]
    return spells.astype({"ticker": "str"}).reset_index(drop=True)
