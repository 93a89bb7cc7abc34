"""The record of the inputs as a release's tables, and back.

Two small tables count the returns by day, and by stock and year, as a `Grid` does. With them, a run
reads a stored year only when it needs its values.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.findings import no_acceptances
from sector_xi.market.grid import DAY, SPAN, Grid, GridYear, Values
from sector_xi.market.units import NO_PRECISION
from sector_xi.market.universe import Universe
from sector_xi.market.yearly import Day, by_year
from sector_xi.record.record import Record
from sector_xi.store.release import Release
from sector_xi.tables import sorted_codes

INPUT_COUNTS = ("input_days", "input_stocks")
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
        **_counts_of_grid(record.returns),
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


def count_inputs(release: Release) -> dict[str, pd.DataFrame]:
    """The `INPUT_COUNTS` of a release that lacks them. Every year of the returns is read."""
    days, stocks = [], []
    for read in release.yearly("inputs", compact=True).years.values():
        rows = read()
        days.append(rows.groupby("date").size().reset_index(name="count"))
        lives = rows.groupby("ticker")["date"].agg(first="min", last="max", count="size")
        stocks.append(lives.reset_index().astype({"ticker": "str"}).sort_values("ticker"))
    return {"input_days": pd.concat(days), "input_stocks": pd.concat(stocks)}


def _counts_of_grid(returns: Grid) -> dict[str, pd.DataFrame]:
    days = returns.counts[returns.counts > 0].rename_axis("date").reset_index(name="count")
    spans = returns.spans.rename(columns={"stock": "ticker"})
    stocks = spans["ticker"].to_numpy()
    spans["ticker"] = pd.Categorical.from_codes(stocks, returns.tickers)
    alphabetical = returns.tickers.argsort().argsort()[stocks]
    order = np.lexsort([alphabetical, spans["first"].dt.year])
    return {"input_days": days, "input_stocks": spans.iloc[order]}


def _stored_grids(release: Release) -> tuple[Grid, Grid]:
    """The returns and their precision, of which no year is read yet."""
    if set(INPUT_COUNTS) <= release.names:
        days, stocks = (release.table(name, compact=True) for name in INPUT_COUNTS)
    else:
        days, stocks = count_inputs(release).values()
    codes, tickers = sorted_codes(stocks["ticker"])
    tickers = pd.Index(tickers, dtype="str")
    by_day = np.array(days.to_records(index=False), DAY)
    spans = np.array(stocks.assign(ticker=codes).to_records(index=False), SPAN)
    days_of = {year: by_day[rows] for year, rows in by_year(by_day["date"])}
    spans_of = {year: spans[rows] for year, rows in by_year(spans["first"])}
    readers = release.yearly("inputs", compact=True).years

    @lru_cache(_YEARS_AT_HAND)
    def arrays(year: int) -> tuple[Values, Values]:
        return _arrays(readers[year](), days_of[year]["date"], tickers[spans_of[year]["stock"]])

    def read(year: int, which: int) -> Values:
        return arrays(year)[which]

    returns, precision = (
        {year: GridYear(partial(read, year, n), days_of[year], spans_of[year]) for year in days_of}
        for n in range(2)
    )
    dates = pd.DatetimeIndex(days["date"], name="date")
    return Grid(dates, tickers, parts=returns), Grid(dates, tickers, NO_PRECISION, precision)


def _arrays(rows: pd.DataFrame, days: Values, tickers: pd.Index) -> tuple[Values, Values]:
    """Tickers by days."""
    ticker = rows["ticker"].astype("category").cat
    stock = tickers.get_indexer(ticker.categories)[ticker.codes.to_numpy()]
    cells = stock * len(days) + days.searchsorted(rows["date"].to_numpy())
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
