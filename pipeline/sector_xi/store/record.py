"""The record of the inputs as a release's tables, and back.

Two small tables outline the returns: how many each day has, and each stock's days in each year.
With them, a run reads a stored year only when it needs its values.
"""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.market.grid import Block, Grid, Values
from sector_xi.market.precision import NO_PRECISION
from sector_xi.market.universe import Universe
from sector_xi.market.yearly import Day, by_year
from sector_xi.quality.acceptances import no_acceptances
from sector_xi.record.record import Record
from sector_xi.store.release import Release
from sector_xi.tables import sorted_codes

OUTLINE = ("input_days", "input_stocks")
# The tables that hold the universe, and their fields in it.
_LISTS = {
    "sectors": "spells",
    "membership": "membership",
    "market_caps": "caps",
    "absences": "absences",
    "companies": "companies",
}
# A month's return needs the daily factors from before its date.
_FACTORS_BEFORE_RETURNS = pd.Timedelta(days=40)
# A run reads the latest years more than once, and the screens' stretches overlap.
_YEARS_AT_HAND = 5


def record_tables(record: Record) -> dict[str, pd.DataFrame]:
    """All but the `inputs`, which `return_rows` gives a file at a time."""
    universe = record.universe
    factors = record.factors
    if factors is not None:
        factors = factors.loc[record.returns.dates[0] - _FACTORS_BEFORE_RETURNS :]
    tables = {}
    for name, field in _LISTS.items():
        if (table := getattr(universe, field)) is not None:
            order = [column for column in ("ticker", "date", "start") if column in table]
            tables[name] = table.sort_values(order, na_position="first")
    return tables | {
        "renames": record.renames,
        "factors": _long(factors, "factor", "value"),
        "closes": _long(record.closes, "ticker", "close"),
        "proxies": _long(record.proxies, "ticker", "return"),
        **_outline_of_grid(record.returns),
    }


def return_rows(record: Record, first: Day, last: Day) -> pd.DataFrame:
    """`date`, `ticker`, `return` and `precision`."""
    dates = record.returns.dates
    dates = dates[dates.slice_indexer(first, last)]
    tickers = record.returns.tickers_during(dates).sort_values()
    values = np.ascontiguousarray(record.returns.frame(dates, tickers).to_numpy())
    precision = np.ascontiguousarray(record.precision.frame(dates, tickers).to_numpy())
    present = ~np.isnan(values)
    stocks = np.broadcast_to(np.arange(len(tickers), dtype=np.int32), present.shape)
    return pd.DataFrame(
        {
            "date": dates.repeat(np.count_nonzero(present, axis=1)),
            "ticker": pd.Categorical.from_codes(stocks[present], tickers),
            "return": values[present],
            "precision": precision[present],
        },
        copy=False,
    )


def stored_record(release: Release) -> Record:
    """The record that a release holds."""
    names = release.names & {*_LISTS, "factors", "proxies", "closes"}
    tables = {name: release.table(name) for name in names}
    lists: dict[str, Any] = {field: tables.get(name) for name, field in _LISTS.items()}
    return Record(
        *_stored_grids(release),
        _wide(tables["factors"]),
        _wide(tables.get("proxies")),
        Universe(**lists, largest=release.manifest.method["data.largest"]),
        release.table("renames"),
        release.manifest.frequency,
        _wide(tables.get("closes")),
    )


def stored_acceptances(release: Release | None) -> pd.DataFrame:
    """What the user or a later file has said to be right."""
    if release is None or "acceptances" not in release.names:
        return no_acceptances()
    return release.table("acceptances")


def outline_of_inputs(release: Release) -> dict[str, pd.DataFrame]:
    """For a release that lacks its outline. Every year of the returns is read."""
    days, stocks = [], []
    for read in release.yearly("inputs", compact=True).years.values():
        rows = read()
        days.append(rows.groupby("date").size().reset_index(name="count"))
        lives = rows.groupby("ticker")["date"].agg(first="min", last="max", count="size")
        stocks.append(lives.reset_index().astype({"ticker": "str"}).sort_values("ticker"))
    return dict(zip(OUTLINE, map(pd.concat, (days, stocks)), strict=True))


def _outline_of_grid(returns: Grid) -> dict[str, pd.DataFrame]:
    counts = returns.counts[returns.counts > 0]
    rank = returns.tickers.argsort().argsort()
    parts = []
    for _, block in sorted(returns.blocks.items()):
        order = rank[block.stocks].argsort()
        columns = (block.stocks, block.first, block.last, block.stock_counts)
        parts.append([column[order] for column in columns])
    stocks, first, last, count = map(np.concatenate, zip(*parts, strict=True))
    tickers = pd.Categorical.from_codes(stocks, returns.tickers)
    return {
        "input_days": pd.DataFrame({"date": counts.index, "count": counts.to_numpy()}),
        "input_stocks": pd.DataFrame(
            {"ticker": tickers, "first": first, "last": last, "count": count}
        ),
    }


def _stored_grids(release: Release) -> tuple[Grid, Grid]:
    """The returns and their precision, of which no year is read yet."""
    if set(OUTLINE) <= release.names:
        days, stocks = (release.table(name, compact=True) for name in OUTLINE)
    else:
        days, stocks = outline_of_inputs(release).values()
    years = release.yearly("inputs", compact=True).years
    dates = pd.DatetimeIndex(days["date"], name="date")
    codes, tickers = sorted_codes(stocks["ticker"])
    tickers = pd.Index(tickers, dtype="str")
    days_of = dict(by_year(dates))
    stocks_of = dict(by_year(stocks["first"].to_numpy()))

    @lru_cache(_YEARS_AT_HAND)
    def arrays(year: int) -> tuple[Values, Values]:
        return _arrays(years[year](), dates[days_of[year]], tickers[codes[stocks_of[year]]])

    def read(year: int, which: int) -> Values:
        return arrays(year)[which]

    blocks = {
        year: Block(
            dates.to_numpy()[days_of[year]],
            codes[rows].astype(np.intp),
            partial(read, year, 0),
            days["count"].to_numpy()[days_of[year]],
            stocks["count"].to_numpy()[rows],
            stocks["first"].to_numpy()[rows],
            stocks["last"].to_numpy()[rows],
        )
        for year, rows in stocks_of.items()
    }
    of_precision = {
        year: replace(block, read=partial(read, year, 1)) for year, block in blocks.items()
    }
    return Grid(dates, tickers, blocks=blocks), Grid(dates, tickers, NO_PRECISION, of_precision)


def _arrays(rows: pd.DataFrame, days: pd.Index, tickers: pd.Index) -> tuple[Values, Values]:
    """Tickers by days."""
    ticker = rows["ticker"].astype("category").cat
    stock = tickers.get_indexer(ticker.categories)[ticker.codes.to_numpy()]
    cells = stock * len(days) + days.to_numpy().searchsorted(rows["date"].to_numpy())
    values = np.full((len(tickers), len(days)), np.nan)
    precision = np.full(values.shape, NO_PRECISION)
    values.ravel()[cells] = rows["return"]
    precision.ravel()[cells] = rows["precision"]
    return values, precision


def _long(wide: pd.DataFrame | None, name: str, value: str) -> pd.DataFrame:
    """`date`, the column's name and its value, without the empty cells."""
    wide = pd.DataFrame(index=pd.DatetimeIndex([])) if wide is None else wide.sort_index(axis=1)
    values = wide.to_numpy(dtype=float)
    row, column = np.nonzero(~np.isnan(values))
    names = wide.columns[column].astype("str")
    return pd.DataFrame({"date": wide.index[row], name: names, value: values[row, column]})


def _wide(table: pd.DataFrame | None) -> pd.DataFrame | None:
    if table is None or table.empty:
        return None
    date, name, value = table.columns
    return table.pivot(index=date, columns=name, values=value).rename_axis(columns=None)
