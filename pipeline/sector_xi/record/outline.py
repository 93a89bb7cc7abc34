"""The recorded returns as grids that read a stored year only when its values are needed.

Two small tables outline the returns: how many each day has, and each stock's days in each year.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from sector_xi.market.blocks import Block, Values, by_year
from sector_xi.market.grid import Grid
from sector_xi.market.precision import NO_PRECISION
from sector_xi.tables import sorted_codes

DAYS = "input_days"
STOCKS = "input_stocks"
OUTLINE = (DAYS, STOCKS)
# A run reads the latest years more than once, and the screens' stretches overlap.
_YEARS_AT_HAND = 5


def outline_of(returns: Grid) -> dict[str, pd.DataFrame]:
    """The two tables, by name."""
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
        DAYS: pd.DataFrame({"date": counts.index, "count": counts.to_numpy()}),
        STOCKS: pd.DataFrame({"ticker": tickers, "first": first, "last": last, "count": count}),
    }


def grids_of_rows(years: Iterable[pd.DataFrame]) -> tuple[Grid, Grid]:
    """The returns and their precision, from tables like `return_rows` that share no year."""
    returns = Grid(pd.DatetimeIndex([], name="date").as_unit("ns"), pd.Index([], dtype="str"))
    precision = Grid(returns.dates, returns.tickers, NO_PRECISION)
    for rows in years:
        days = pd.DatetimeIndex(rows["date"].unique()).sort_values()
        tickers = pd.Index(rows["ticker"].unique().tolist(), dtype="str")
        dates = returns.dates.union(days).rename("date")
        known = returns.tickers.union(tickers).sort_values()
        returns, precision = (
            grid.on(dates).among(known).with_years(pd.DataFrame(values.T, days, tickers))
            for grid, values in zip((returns, precision), _arrays(rows, days, tickers), strict=True)
        )
    return returns, precision


def outlined_grids(
    days: pd.DataFrame, stocks: pd.DataFrame, read_year: Callable[[int], pd.DataFrame]
) -> tuple[Grid, Grid]:
    """The same from the outline, without reading any year yet."""
    dates = pd.DatetimeIndex(days["date"], name="date")
    codes, tickers = sorted_codes(stocks["ticker"])
    tickers = pd.Index(tickers, dtype="str")
    days_of = dict(by_year(dates))
    stocks_of = dict(by_year(stocks["first"].to_numpy()))

    @lru_cache(_YEARS_AT_HAND)
    def arrays(year: int) -> tuple[Values, Values]:
        return _arrays(read_year(year), dates[days_of[year]], tickers[codes[stocks_of[year]]])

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
