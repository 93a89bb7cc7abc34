"""Read sectors, index membership and market capitalisations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.errors import name_some
from sector_xi.ingest.files import vocabulary as words
from sector_xi.ingest.files.dates import is_whole_month
from sector_xi.ingest.files.numbers import looks_missing
from sector_xi.ingest.files.snapshots import SNAPSHOT_ADVICE, spells_of_snapshots
from sector_xi.ingest.files.source import Source
from sector_xi.ingest.files.ticker_rows import TickerRows, open_ticker_rows
from sector_xi.market.names import canonical_sectors, is_known_sector, morningstar_among_gics

_ADVICE = "If they say from when to when a row holds, name the columns start and end."
_COMPANY = ("security", "company", "companyname", "securityname", "issuername", "comnam", "name")
_INDUSTRY = ("gicssubindustry", "subindustry", "gicsindustry", "industry", "industryname")
# A list of this many stocks, with this many sectors for each, groups nothing.
_FEWEST_STOCKS = 5
_MOST_SECTORS_PER_STOCK = 0.8


def read_sector_spells(source: Source) -> pd.DataFrame:
    """`ticker`, `sector`, `start`, `end`. Both dates count; NaT is open."""
    with open_ticker_rows(source) as every_row:
        listed = _stocks_only(every_row)
        column = listed.value_column(words.SECTOR, "sectors")
        spells = _spells(listed).assign(sector=listed.texts(column))
    source.understood["layout"] = (
        f"tickers in {listed.header[listed.ticker_column]!r}, sectors in {listed.header[column]!r}"
    )
    # NA may well be a user's name for North America.
    blank = spells["sector"].map(lambda text: text != "NA" and looks_missing(text)).astype(bool)
    if blank.all():
        raise source.error(
            f"no row has both a ticker and a sector: the column {listed.header[column]!r} is "
            f"empty. Use another list, or set {source.setting('value_column')} to one of "
            f"{name_some(filter(None, listed.header), 12)}."
        )
    if blank.any():
        names = name_some(spells["ticker"][blank])
        source.remark("no_sector", "warning", f"{blank.sum()} rows have no sector: {names}.")
    spells = spells[~blank]
    spells = spells.assign(sector=canonical_sectors(spells["sector"]))
    _require_groups(spells, listed, column)
    spells = _without_namesakes(_in_one_scheme(spells, source), listed)
    spells = _settle_conflicts(spells.drop_duplicates(), listed)
    return spells[["ticker", "sector", "start", "end"]].reset_index(drop=True)


def read_companies(source: Source) -> pd.DataFrame | None:
    """`ticker`, `name` and `industry` from a list of sectors; None if it has neither column."""
    # What there is to say about the file is said when its sectors are read.
    with open_ticker_rows(replace(source, findings=[])) as listed:
        listed = listed.only(listed.shares())
        taken = {listed.ticker_column, listed.value_column(words.SECTOR, "sectors")}
        header = ["" if column in taken else text for column, text in enumerate(listed.header)]
        name, industry = (words.find(header, names) for names in (_COMPANY, _INDUSTRY))
        if name is None and industry is None:
            return None
        columns = {"name": listed.texts(name), "industry": listed.texts(industry)}
        companies = pd.DataFrame({"ticker": listed.tickers, **columns}, dtype="str")
    return companies.mask(companies == "").drop_duplicates("ticker", ignore_index=True)


def read_column(source: Source, *headings: str) -> dict[str, str]:
    """By ticker, a list's text under the first of these headings; empty if it has none."""
    with open_ticker_rows(source) as listed:
        column = words.find(listed.header, [words.key(heading) for heading in headings])
        return dict(zip(listed.tickers, listed.texts(column), strict=True))


def read_membership(source: Source) -> pd.DataFrame:
    """`ticker`, `start`, `end`, from spells or from the whole list on each of several dates."""
    with open_ticker_rows(source) as listed:
        if (spells := spells_of_snapshots(listed)) is not None:
            return spells
        undated = words.find(listed.header, (*words.START, *words.END)) is None
        if undated and (unread := _unread_dates(listed)):
            problem = f"cannot tell what the dates in {name_some(unread)} are."
            raise source.error(f"{problem} {_ADVICE} {SNAPSHOT_ADVICE}")
        return _spells(listed)


def read_market_caps(source: Source) -> pd.DataFrame:
    """`ticker`, `date` (NaT in an undated table), `cap`."""
    with open_ticker_rows(source) as listed:
        column = listed.value_column(words.MARKET_CAP, "market capitalisations")
        date = words.chosen_column(listed.header, source, "date_column", words.DATE)
        [dates] = listed.dates(date)
        values = listed.amounts(column)
    caps = pd.DataFrame({"ticker": listed.tickers, "date": dates, "cap": values})
    caps = caps.dropna(subset="cap").drop_duplicates()
    rule, repeated = source.options.duplicates, caps.duplicated(["ticker", "date"])
    if rule != "error":
        return caps.drop_duplicates(["ticker", "date"], keep=rule)
    if repeated.any():
        position = caps.index[repeated][0]
        raise listed.error(
            f"{caps['ticker'][position]} has a second, different value. Remove one, or set "
            f"{source.setting('duplicates')} to first or last.",
            position,
        )
    return caps


def _stocks_only(listed: TickerRows) -> TickerRows:
    is_share = listed.shares()
    if is_share.all():
        return listed
    source = listed.table.source
    if not is_share.any():
        raise source.error("holds no stocks, only cash, bonds or derivatives.")
    others = name_some(dict.fromkeys(listed.only(~is_share).tickers))
    source.remark("skipped_rows", "note", f"not stocks, so not read: {others}.")
    return listed.only(is_share)


def _require_groups(spells: pd.DataFrame, listed: TickerRows, column: int) -> None:
    """Company names or weights, taken for sectors, would give a sector for each stock."""
    source, names = listed.table.source, spells["sector"].unique()
    stocks, unknown = spells["ticker"].nunique(), [n for n in names if not is_known_sector(n)]
    if stocks < _FEWEST_STOCKS or len(unknown) <= _MOST_SECTORS_PER_STOCK * stocks:
        return
    problem = (
        f"the column {listed.header[column]!r} has {len(names)} different values for {stocks} "
        f"stocks ({name_some(unknown, 3)}), so it hardly holds sectors."
    )
    if source.options.value_column:
        source.remark("many_sectors", "warning", problem)
        return
    raise source.error(
        f"{problem} The columns are {name_some(filter(None, listed.header), 12)}. Use a list "
        f"with sectors, or set {source.setting('value_column')} to their heading."
    )


def _in_one_scheme(spells: pd.DataFrame, source: Source) -> pd.DataFrame:
    if not (gics := morningstar_among_gics(spells["sector"].unique())):
        return spells
    pairs = ", ".join(f"{old} as {new}" for old, new in gics.items())
    source.remark("mixed_sectors", "note", f"mixes Morningstar's names with GICS's. Read {pairs}.")
    return spells.assign(sector=spells["sector"].replace(gics))


def _without_namesakes(spells: pd.DataFrame, listed: TickerRows) -> pd.DataFrame:
    """A fund with several markets may hold two companies under one ticker, such as MRK."""
    source = listed.table.source
    is_fund = words.find(listed.header, words.ASSET_CLASS) is not None
    if not is_fund or source.options.duplicates != "error" or spells["start"].notna().any():
        return spells
    shared = spells.groupby("ticker")["sector"].transform("nunique") > 1
    if shared.any():
        source.remark(
            "no_sector",
            "warning",
            f"left out, as each stands for companies in different sectors: "
            f"{name_some(spells['ticker'][shared].unique())}. To keep one market's rows, set "
            f"{source.setting('keep_rows')}, for example to 'Location=Germany'.",
        )
    return spells[~shared]


def _spells(listed: TickerRows) -> pd.DataFrame:
    columns = [words.find(listed.header, names) for names in (words.START, words.END)]
    start, end = listed.dates(*columns)
    source = listed.table.source
    whole_month = [is_whole_month(text, source) for text in listed.texts(columns[0])]
    start = start.where(~np.array(whole_month), start.to_period("M").start_time)
    if unread := _unread_dates(listed):
        message = f"the dates in {name_some(unread)} are not used. {_ADVICE}"
        source.remark("skipped_columns", "warning", message)
    if (end < start).any():
        raise listed.error("the end is before the start.", int((end < start).argmax()))
    return pd.DataFrame({"ticker": listed.tickers, "start": start, "end": end})


def _unread_dates(listed: TickerRows) -> list[str]:
    # The usual S&P 500 list says when a stock joined the index, which does not date its sector.
    harmless = ("dateadded", "datefirstadded") if listed.table.source.role == "sectors" else ()
    return [
        name
        for column, name in enumerate(listed.header)
        if words.key(name) not in (*words.START, *words.END, *words.TICKER, *harmless)
        and listed.holds_dates(column)
    ]


def _settle_conflicts(spells: pd.DataFrame, listed: TickerRows) -> pd.DataFrame:
    """One ticker in two sectors at once. A spell may start on the day that another ends."""
    source = listed.table.source
    bounded = spells.fillna({"start": pd.Timestamp.min, "end": pd.Timestamp.max}).reset_index()
    pairs = bounded.merge(bounded, on="ticker").query(
        "index_x < index_y and sector_x != sector_y and start_x < end_y and start_y < end_x"
    )
    if len(pairs) and source.options.duplicates == "error":
        pair = pairs.iloc[0]
        if spells["ticker"].nunique() < min(len(spells) / 2, len(spells) - _FEWEST_STOCKS):
            raise listed.error(
                f"most tickers stand in several rows with different sectors, as {pair['ticker']} "
                f"does. The columns are {name_some(filter(None, listed.header), 12)}. Check "
                f"{source.setting('ticker_column')} and {source.setting('value_column')}. "
                f"{_ADVICE}",
                pair["index_y"],
            )
        raise listed.error(
            f"{pair['ticker']} is in {pair['sector_y']}, but {listed.place(pair['index_x'])} "
            f"has it in {pair['sector_x']}. Give the rows start and end dates, or set "
            f"{source.setting('duplicates')} to first or last.",
            pair["index_y"],
        )
    overruled = pairs["index_y" if source.options.duplicates == "first" else "index_x"]
    return spells.drop(index=overruled.tolist())
