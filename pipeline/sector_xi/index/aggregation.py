"""Stage: sum the stocks' contributions by day and sector."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Ints
from sector_xi.errors import InputError, name_some
from sector_xi.index.schedule import Block
from sector_xi.index.standardisation import FOURTH_POWER
from sector_xi.ingest.universe import MARKET, OUTSIDE, Sectors, Universe, as_spells

_VALUES = ["xi2", "xi", "level", "level_robust", "top_share"]


def aggregate(
    residuals: pd.DataFrame,
    variance: pd.DataFrame,
    sectors: Sectors,
    *,
    min_stocks: int = 3,
    robust_cap: float = 25.0,
) -> pd.DataFrame:
    """`xi2 = sum(Z² / h)` over each sector's stocks observed that day, and over all as `Market`.

    Also `xi = sqrt(xi2)`, `level = sqrt(xi2 / n)`, `level_robust` with each term capped, and
    `top_share`, the largest term's share. Below `min_stocks` they are NaN.
    """
    for lacking in (
        residuals.columns.difference(variance.columns),
        residuals.index.difference(variance.index),
    ):
        if len(lacking):
            raise InputError(f"variance lacks {name_some(lacking.astype(str))}.")
    if len(faulty := variance.columns[(variance <= 0).any()]):
        raise InputError(f"The variance of {name_some(faulty)} is not positive.")
    squares = (residuals**2 / variance).rename(columns=str).sort_index().sort_index(axis=1)
    universe = Universe(as_spells(sectors))
    if len(unplaced := squares.columns.difference(pd.Index(universe.spells["ticker"]))):
        raise InputError(f"No sector for {name_some(unplaced)}.")
    codes, names = universe.sector_codes(squares.index, squares.columns)
    day, stock = np.nonzero(squares.notna().to_numpy() & (codes != OUTSIDE))
    terms = pd.DataFrame(
        {
            "date": squares.index[day],
            "ticker": pd.Categorical.from_codes(stock, squares.columns),
            "sector": pd.Categorical.from_codes(codes[day, stock], pd.Index(names)),
            "contribution": squares.to_numpy()[day, stock],
            FOURTH_POWER: np.nan,
        }
    )
    rows = _sum_by_sector(terms, squares.index, codes, min_stocks, robust_cap)
    return rows[["date", "sector", "n_stocks", *_VALUES]]


def aggregate_block(block: Block, contributions: pd.DataFrame) -> pd.DataFrame:
    """The block's rows of the index, before smoothing. A day without any stock has none."""
    data, settings = block.data, block.method.index
    days = data.dates.get_indexer(pd.Index(contributions["date"].unique()))
    codes = data.sector_codes[:, days].T
    rows = _sum_by_sector(
        contributions, data.dates[days], codes, settings.min_stocks, settings.robust_cap
    )
    status = np.where(rows["date"] > data.official_until, "provisional", "final")
    return rows.assign(status=pd.array(status, "str"))


def _sum_by_sector(
    terms: pd.DataFrame, dates: pd.Index, codes: NDArray[np.int16], min_stocks: int, cap: float
) -> pd.DataFrame:
    names = [*terms["sector"].cat.categories, MARKET]
    width, size = len(names), len(dates) * len(names)
    day = dates.get_indexer(pd.Index(terms["date"]))
    # Every term counts twice: in its sector, and in the market.
    cell: Ints = np.r_[day * width + terms["sector"].cat.codes.to_numpy(), day * width + width - 1]
    term, fourth = (np.tile(terms[name].to_numpy(), 2) for name in ("contribution", FOURTH_POWER))
    count = np.bincount(cell, minlength=size)
    n = np.where(count >= min_stocks, count, np.nan)
    xi2 = np.where(np.isnan(n), np.nan, np.bincount(cell, term, size))

    largest, top = np.zeros(size), np.full(size, -1)
    np.maximum.at(largest, cell, term)
    leaders = np.flatnonzero(term == largest[cell])[::-1]
    top[cell[leaders]] = np.tile(terms["ticker"].cat.codes.to_numpy(), 2)[leaders]
    top[np.isnan(n)] = -1

    members = np.array([np.bincount(row[row != OUTSIDE], minlength=width) for row in codes])
    members = members.reshape(len(dates), width).astype(np.int64)
    members[:, -1] = members.sum(axis=1)
    rows = pd.DataFrame(
        {
            "date": dates.repeat(width),
            "sector": pd.array(names * len(dates), "str"),
            "n_stocks": count,
            "xi2": xi2,
            "xi": np.sqrt(xi2),
            "level": np.sqrt(xi2 / n),
            "level_robust": np.sqrt(np.bincount(cell, np.minimum(term, cap), size) / n),
            "top_share": largest / np.where(xi2 > 0, xi2, np.nan),
            "n_members": members.ravel(),
            "top_ticker": pd.Categorical.from_codes(top, terms["ticker"].cat.categories).astype(
                "str"
            ),
            # The mean fourth power over c(2, 1) = 3n / (n + 2).
            "theta2_daily": np.bincount(cell, fourth, size) / n * (n + 2) / (3 * n),
        }
    )
    return rows[rows["n_members"] > 0].reset_index(drop=True)
