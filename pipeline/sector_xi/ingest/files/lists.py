"""Read sectors, index membership and market capitalisations."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import is_whole_month
from sector_xi.ingest.files.numbers import looks_missing
from sector_xi.ingest.files.rows import Rows, read_list
from sector_xi.ingest.files.source import Source
from sector_xi.market.names import (
    canonical_sectors,
    canonical_ticker,
    is_known_sector,
    key,
    morningstar_among_gics,
)

_ADVICE = "If they say from when to when a row holds, name the columns start and end."
# A list of this many stocks, with this many sectors for each, groups nothing.
_FEWEST_STOCKS = 5
_MOST_SECTORS_PER_STOCK = 0.8
# Fewer words than this may be one ticker, such as BRK B US Equity.
_FEWEST_BETWEEN_SPACES = 5


def read_sector_spells(source: Source) -> pd.DataFrame:
    """`ticker`, `sector`, `start`, `end`. Both dates count; NaT is open."""
    rows = read_list(source, "sector")
    if not rows.is_share.any():
        raise source.error("holds no stocks, only cash, bonds or derivatives.")
    rows = rows.without(~rows.is_share, "rows that are no stocks")
    column = _value_column(rows, "sector", "sectors")
    heading = rows.header[column]
    tickers = rows.header[rows.ticker_column]
    source.understood["layout"] = f"tickers in {tickers!r}, sectors in {heading!r}"
    # The usual S&P 500 list says when a stock joined the index, which does not date its sector.
    spells = _spells(rows, rows.find("start"), rows.find("end"), "joined")
    spells = spells.assign(sector=_sectors(rows, column)).dropna(subset="sector")
    spells["sector"] = canonical_sectors(spells["sector"])
    _require_groups(spells, rows, heading)
    if gics := morningstar_among_gics(spells["sector"].unique()):
        pairs = ", ".join(f"{old} as {new}" for old, new in gics.items())
        message = f"mixes Morningstar's names with GICS's. Read {pairs}."
        source.remark("mixed_sectors", "note", message)
        spells["sector"] = spells["sector"].replace(gics)
    spells = _settle_conflicts(_without_namesakes(spells, rows).drop_duplicates(), rows)
    return spells[["ticker", "sector", "start", "end"]].reset_index(drop=True)


def read_companies(source: Source) -> pd.DataFrame | None:
    """`ticker`, `name` and `industry` from a list of sectors; None if it has neither column."""
    # What there is to say about the file is said when its sectors are read.
    rows = read_list(replace(source, findings=[]), "sector")
    rows = rows.only(rows.is_share)
    taken = {rows.ticker_column, _value_column(rows, "sector", "sectors")}
    rows = replace(rows, header=["" if i in taken else text for i, text in enumerate(rows.header)])
    if not rows.has("name", "industry"):
        return None
    columns = {"ticker": rows.tickers, "name": rows.text("name"), "industry": rows.text("industry")}
    companies = pd.DataFrame(columns)
    return companies.mask(companies == "").drop_duplicates("ticker", ignore_index=True)


def read_column(source: Source, *headings: str) -> dict[str, str]:
    """By ticker, a list's text under the first of these headings; empty if it has none."""
    rows = read_list(source, "sector")
    keys = list(map(key, rows.header))
    column = next((keys.index(name) for name in map(key, headings) if name in keys), None)
    return dict(zip(rows.tickers, rows.text(column), strict=True))


def read_membership(source: Source) -> pd.DataFrame:
    """`ticker`, `start`, `end`, from spells or from the whole list on each of several dates."""
    rows = read_list(source, "start")
    start = rows.find("start", "joined")
    end = rows.find("end", "left")
    # Without end dates, a column of 1 and 0, or of add and remove, may say who has left.
    for column, heading in enumerate(rows.header if end is None else ()):
        texts = rows.text(column).str.lower().str.removesuffix(".0")
        is_in = texts.isin(words.written("yes"))
        is_flag = texts.nunique() in (2, 3) and not texts[~is_in].str.match(r"[\d.]*[1-9]").any()
        is_other = not heading or column == rows.ticker_column or source.options.names(heading)
        if is_in.any() and is_flag and not is_other:
            raise source.error(
                f"by {heading!r}, some rows seem to be no members. If the rows are changes, give "
                "each member a start and an end instead. Otherwise set read.*.keep_rows to the "
                f"values that count, such as '{heading}={rows.text(column)[is_in].iloc[0]}'."
            )
    if (snapshots := _snapshots(rows, has_end=end is not None)) is not None:
        return _spells_of_snapshots(snapshots)
    if not rows.has("start", "end") and (unread := _unread_dates(rows, (start, end))):
        raise source.error(
            f"cannot tell what the dates in {name_some(unread)} are. {_ADVICE} If each date has "
            "the whole list, name its column date, and give a row for each stock."
        )
    return _spells(rows, start, end).reset_index(drop=True)


def read_market_caps(source: Source) -> pd.DataFrame:
    """`ticker`, `date` (NaT in an undated table), `cap`."""
    rows = read_list(source, "market_cap")
    values = rows.numbers(_value_column(rows, "market_cap", "market capitalisations"), strict=True)
    [dates] = rows.dates(words.chosen_column(rows.header, source, "date_column", "dates"))
    caps = pd.DataFrame({"ticker": rows.tickers, "date": dates, "cap": values})
    caps = caps.dropna(subset="cap").drop_duplicates()
    rule = source.options.duplicates
    is_repeat = caps.duplicated(["ticker", "date"], keep="last" if rule == "last" else "first")
    if rule == "error" and is_repeat.any():
        problem = f"{caps['ticker'][is_repeat].iloc[0]} has a second, different value."
        rows.refuse(is_repeat, f"{problem} Remove one, or set read.*.duplicates to first or last.")
    return caps[~is_repeat].reset_index(drop=True)


def _value_column(rows: Rows, meaning: str, what: str) -> int:
    """The column set by the user, named as usual, or the only one left."""
    column = words.chosen_column(rows.header, rows.source, "value_column", meaning)
    if column is not None:
        return column
    known = words.columns(rows.header, "start", "end", "dates", "identifiers")
    taken = {rows.ticker_column, *known}
    rest = [i for i, name in enumerate(rows.header) if name and i not in taken]
    if len(rest) != 1:
        problem = f"which of {rows.headings} holds the {what}? Set read.*.value_column."
        raise rows.source.error(problem)
    return rest[0]


def _sectors(rows: Rows, column: int) -> pd.Series:
    """NaN where a row has none. NA may well be a user's name for North America."""
    source = rows.source
    texts = rows.text(column)
    if (texts == "").all() and rows.titles.nunique() > 1:
        # An outline has each sector in a row of its own, above its stocks.
        return rows.titles.mask(rows.titles == "")
    sectors = texts.mask(rows.mapped(column, looks_missing) & (texts != "NA"))
    if sectors.isna().all():
        raise source.error(
            f"no row has both a ticker and a sector: the column {rows.header[column]!r} is empty. "
            f"Use another list, or set read.*.value_column to one of {rows.headings}."
        )
    is_once_each = sectors.count() == sectors.nunique() > 1
    if is_once_each and texts.iloc[0] and (texts == "").mean() >= 0.5:
        message = "each sector is written once, as merged cells leave it, so it is filled down."
        source.remark("merged_sectors", "note", message)
        return sectors.ffill()
    if len(names := rows.tickers[sectors.isna()]):
        message = f"{len(names)} rows have no sector: {name_some(names)}."
        if (texts == "").any():
            message += " If merged cells left them empty, fill the sector down."
        source.remark("no_sector", "warning", message)
    return sectors


def _require_groups(spells: pd.DataFrame, rows: Rows, heading: str) -> None:
    """Company names or weights, taken for sectors, would give a sector for each stock."""
    names = spells["sector"].unique()
    stocks = spells["ticker"].nunique()
    unknown = [name for name in names if not is_known_sector(name)]
    if stocks < _FEWEST_STOCKS or len(unknown) <= _MOST_SECTORS_PER_STOCK * stocks:
        return
    problem = (
        f"the column {heading!r} has {len(names)} different values for {stocks} stocks "
        f"({name_some(unknown, 3)}), so it hardly holds sectors."
    )
    if not rows.source.options.value_column:
        raise rows.source.in_doubt(problem, rows.header)
    rows.source.remark("many_sectors", "warning", problem)


def _without_namesakes(spells: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    """A fund with several markets may hold two companies under one ticker, such as MRK."""
    source = rows.source
    is_dated = spells["start"].notna().any()
    if not rows.has("asset_class") or source.options.duplicates != "error" or is_dated:
        return spells
    shared = spells.groupby("ticker")["sector"].transform("nunique") > 1
    if shared.any():
        names = name_some(spells["ticker"][shared].unique())
        message = f"left out, as each stands for companies in different sectors: {names}. To keep "
        message += "one market's rows, set read.*.keep_rows, for example to 'Location=Germany'."
        source.remark("no_sector", "warning", message)
    return spells[~shared]


def _spells(rows: Rows, start: int | None, end: int | None, *harmless: str) -> pd.DataFrame:
    first, last = rows.dates(start, end)
    is_month = rows.mapped(start, lambda text: is_whole_month(text, rows.source))
    first = first.mask(is_month, first.dt.to_period("M").dt.start_time)
    if unread := _unread_dates(rows, (start, end, *words.columns(rows.header, *harmless))):
        message = f"the dates in {name_some(unread)} are not used. {_ADVICE}"
        rows.source.remark("skipped_columns", "warning", message)
    rows.refuse(last < first, "the end is before the start.")
    return pd.DataFrame({"ticker": rows.tickers, "start": first, "end": last})


def _unread_dates(rows: Rows, read: tuple[int | None, ...]) -> list[str]:
    taken = {*read, rows.ticker_column, *words.columns(rows.header, "start", "end", "identifiers")}
    return [name for i, name in enumerate(rows.header) if i not in taken and rows.holds_dates(i)]


def _settle_conflicts(spells: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    """One ticker in two sectors at once. A spell may start on the day that another ends."""
    source = rows.source
    bounded = spells.fillna({"start": pd.Timestamp.min, "end": pd.Timestamp.max}).reset_index()
    pairs = bounded.merge(bounded, on="ticker").query(
        "index_x < index_y and sector_x != sector_y and start_x < end_y and start_y < end_x"
    )
    if pairs.empty or source.options.duplicates != "error":
        overruled = pairs["index_y" if source.options.duplicates == "first" else "index_x"]
        return spells.drop(index=overruled.tolist())
    pair = pairs.iloc[0]
    problem = (
        f"{pair['ticker']} is in {pair['sector_y']}, but {rows.table.place(pair['index_x'])} has "
        f"it in {pair['sector_x']}. Give the rows start and end dates, or set "
        "read.*.duplicates to first or last."
    )
    if spells["ticker"].nunique() < min(len(spells) / 2, len(spells) - _FEWEST_STOCKS):
        problem = (
            f"most tickers stand in several rows with different sectors, as {pair['ticker']} "
            f"does. The columns are {rows.headings}. Check read.*.ticker_column and "
            f"read.*.value_column. {_ADVICE}"
        )
    raise source.error(problem, rows.table.place(pair["index_y"]))


def _snapshots(rows: Rows, has_end: bool) -> pd.DataFrame | None:
    """`date` and `ticker`, if each date has all members: a row for each, or all in one cell."""
    source = rows.source
    column = words.chosen_column(rows.header, source, "date_column", "dates", "start")
    members = rows.mapped(rows.ticker_column, _members)
    has_lists = (members.map(len) > 1).mean() > 0.5
    if column is None and has_lists:
        raise source.error(
            "a cell holds several tickers, but no column says from when they are members. "
            "Set read.*.date_column, or give a row for each stock."
        )
    if column is None or (has_end and not has_lists):
        return None
    [dates] = rows.dates(column)
    table = pd.DataFrame({"date": dates, "ticker": members}).explode("ticker")
    table = table.dropna(subset="ticker").drop_duplicates()
    is_sure = has_lists or source.options.date_column
    if not is_sure and (words.means(rows.header[column], "start") or not _recur(table)):
        return None
    rows.refuse(dates.isna(), "the row has no date. Fill it in.")
    return table


def _members(text: str) -> list[str]:
    """From `A,B`, `A B ...` or a program's `['A', 'B']`."""
    parts = re.split(r"[,;|\n]", text.strip("[]{}"))
    if len(parts) == 1 and len(text.split()) >= _FEWEST_BETWEEN_SPACES and text.isupper():
        parts = text.split()
    return [canonical_ticker(name) for part in parts if (name := part.strip(" \r'\""))]


def _recur(table: pd.DataFrame) -> bool:
    """Whether most of a date's members are there on the next. In a list of changes, few are."""
    lists = [set(tickers) for _, tickers in table.groupby("date")["ticker"]]
    kept = [len(one & other) / max(len(one), len(other)) for one, other in pairwise(lists)]
    return bool(kept) and bool(np.median(kept) >= 0.5) and min(map(len, lists)) > 1


def _spells_of_snapshots(table: pd.DataFrame) -> pd.DataFrame:
    """Each date's list holds until the next."""
    number, dates = pd.factorize(table["date"], sort=True)
    table = table.assign(number=number).sort_values(["ticker", "number"], ignore_index=True)
    is_new = (table["ticker"] != table["ticker"].shift()) | (table["number"].diff() != 1)
    spells = table.groupby(is_new.cumsum()).agg(
        ticker=("ticker", "first"), start=("date", "first"), last=("number", "last")
    )
    eves = pd.Series(dates).shift(-1) - pd.Timedelta(days=1)
    spells["end"] = eves.to_numpy()[spells.pop("last")]
    return spells.astype({"ticker": "str"}).reset_index(drop=True)
