"""Stage: sum the stocks' contributions by day and sector."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.config.loading import validate
from sector_xi.config.method import Index
from sector_xi.errors import InputError, name_some
from sector_xi.index.columns import MEASURES, Surprises, signed_surprises
from sector_xi.index.standardisation import FOURTH_POWER
from sector_xi.market.arguments import refuse_prices, require_unique_labels
from sector_xi.market.data import Timeline
from sector_xi.market.members import count_by_sector
from sector_xi.market.universe import MARKET, OUTSIDE, Sectors, Universe, as_spells
from sector_xi.tables import as_dates, as_frame, as_numbers, holds_dates


def aggregate(
    residuals: pd.DataFrame,
    variance: pd.DataFrame,
    sectors: Sectors,
    *,
    min_stocks: int = 3,
    robust_cap: float = 25.0,
) -> pd.DataFrame:
    """Sum the squared standardised residuals by day and sector.

    Parameters
    ----------
    residuals : DataFrame
        `Z`, dates by tickers, with NaN for a missing day.
    variance : DataFrame
        `h` for the same dates and tickers, such as that of `fit_arch`.
    sectors : mapping, Series or DataFrame
        As for `realized_xi`.
    min_stocks : int, default 3
        A sector with fewer stocks on a day has NaN for its values.
    robust_cap : float, default 25
        The cap on each stock's ``Z² / h`` in `level_robust`.

    Returns
    -------
    DataFrame
        A row for each date and sector, and for all stocks as `Market`: `date`, `sector`,
        `n_stocks`, `xi2`, `xi`, `level`, `level_robust`, `top_share`, `move`, `dispersion` and
        `level_typical`.

    Notes
    -----
    With ``e = Z / sqrt(h)`` for the `n` stocks observed that day, ``xi2 = sum(e²)`` and
    ``level = sqrt(xi2 / n)``. Its parts are ``move = mean(e)`` and the `dispersion` around that.

    Examples
    --------
    >>> import pandas as pd
    >>> z = pd.DataFrame({"A": [0.02], "B": [0.02], "C": [-0.01]}, ["2024-01-02"])
    >>> aggregate(z, z * 0 + 1e-4, {"Energy": ["A", "B", "C"]})[["sector", "xi2", "move"]]
       sector  xi2  move
    0  Energy  9.0   1.0
    1  Market  9.0   1.0
    """
    residuals = _by_date(residuals, "residuals")
    refuse_prices(residuals, "residuals")
    variance = _by_date(variance, "variance")
    settings = validate(
        Index, {"min_stocks": min_stocks, "robust_cap": robust_cap}, "the arguments"
    )
    for lacking in (
        residuals.columns.difference(variance.columns),
        residuals.index.difference(variance.index),
    ):
        if len(lacking):
            raise InputError(f"variance lacks {name_some(lacking.astype(str))}.")
    if len(faulty := variance.columns[(variance <= 0).any()]):
        raise InputError(f"The variance of {name_some(faulty)} is not positive.")
    squares = (residuals**2 / variance.reindex_like(residuals)).sort_index().sort_index(axis=1)
    signs = residuals.reindex_like(squares)
    universe = Universe(as_spells(sectors)).spelled_as(squares.columns, [])
    is_dated = universe.spells[["start", "end"]].notna().to_numpy().any()
    if is_dated and not isinstance(squares.index, pd.DatetimeIndex):
        raise InputError("The sectors have dates, so residuals must be indexed by date.")
    if len(unplaced := squares.columns.difference(pd.Index(universe.spells["ticker"]))):
        raise InputError(f"No sector for {name_some(unplaced)}.")
    codes, names = universe.sector_codes(squares.index, squares.columns)
    day, stock = np.nonzero(squares.notna().to_numpy() & (codes != OUTSIDE))
    terms = pd.DataFrame(
        {
            "date": squares.index[day],
            "ticker": pd.Categorical.from_codes(stock, squares.columns),
            "sector": pd.Categorical.from_codes(codes[day, stock], pd.Index(names)),
            "residual": signs.to_numpy()[day, stock],
            "contribution": squares.to_numpy()[day, stock],
            FOURTH_POWER: np.nan,
        }
    )
    members = count_by_sector(None, codes, len(names))
    rows = _sum_by_sector(terms, squares.index, members, settings.min_stocks, settings.robust_cap)
    return rows[["date", "sector", "n_stocks", *MEASURES]]


def _by_date(data: pd.DataFrame, name: str) -> pd.DataFrame:
    """Rows that are merely numbered stay so."""
    frame = as_numbers(as_frame(data, name), name).rename(columns=str)
    labels = frame.index
    is_plain = isinstance(labels, pd.DatetimeIndex) and labels.tz is None
    is_numbered = pd.api.types.is_numeric_dtype(labels) and not holds_dates(labels)
    if not (is_plain or is_numbered):
        frame = frame.set_axis(as_dates(labels, f"The index of {name}"))
    require_unique_labels(frame, name)
    return frame


def aggregate_year(data: Timeline, settings: Index, contributions: pd.DataFrame) -> pd.DataFrame:
    """Some days' rows of the index, before smoothing. A day without any stock has none."""
    days = data.dates.get_indexer(pd.Index(contributions["date"].unique()))
    rows = _sum_by_sector(
        contributions,
        data.dates[days],
        data.member_counts[days],
        settings.min_stocks,
        settings.robust_cap,
        data.withheld[days].ravel(),
    )
    status = np.where(rows["date"] > data.final_until, "provisional", "final")
    return rows.assign(status=pd.array(status, "str"))


def add_missing_measures(
    index: pd.DataFrame, contributions: pd.DataFrame, robust_cap: float
) -> pd.DataFrame:
    """Give stored rows the measures that were added after they were published."""
    dates = pd.Index(index["date"].unique())
    names = pd.Index([*contributions["sector"].cat.categories, MARKET])
    column = names.get_indexer(pd.Index(index["sector"]))
    rows = dates.get_indexer(pd.Index(index["date"])) * len(names) + column
    has_value = index["xi2"].notna().to_numpy()
    n = np.full(len(dates) * len(names), np.nan)
    n[rows[has_value]] = index["n_stocks"].to_numpy()[has_value]
    surprises = _surprises(contributions, _rows_entered(contributions, dates), n, robust_cap)
    missing = {
        name: np.where(has_value, measure(surprises)[rows], np.nan)
        for name, measure in MEASURES.items()
        if name not in index
    }
    return index.assign(**missing)


def _rows_entered(terms: pd.DataFrame, dates: pd.Index) -> Ints:
    """Every term counts twice: first in its sector's row, then in the market's."""
    width = len(terms["sector"].cat.categories) + 1
    first_row = dates.get_indexer(pd.Index(terms["date"])) * width
    return np.concatenate([first_row + terms["sector"].cat.codes.to_numpy(), first_row + width - 1])


def _surprises(terms: pd.DataFrame, row: Ints, n: Floats, robust_cap: float) -> Surprises:
    squares = terms["contribution"].to_numpy()
    values = signed_surprises(terms)
    return Surprises(np.tile(values, 2), np.tile(squares, 2), row, n, robust_cap)


def _sum_by_sector(
    terms: pd.DataFrame,
    dates: pd.Index,
    members: Ints,
    min_stocks: int,
    cap: float,
    withheld: Mask | bool = False,
) -> pd.DataFrame:
    names = [*terms["sector"].cat.categories, MARKET]
    width, size = len(names), len(dates) * len(names)
    row = _rows_entered(terms, dates)
    count = np.bincount(row, minlength=size)
    n = np.where((count < min_stocks) | withheld, np.nan, count)
    surprises = _surprises(terms, row, n, cap)

    top = np.full(size, -1)
    leaders = np.flatnonzero(surprises.squares == surprises.largest_square[row])[::-1]
    top[row[leaders]] = np.tile(terms["ticker"].cat.codes.to_numpy(), 2)[leaders]
    top[np.isnan(n)] = -1
    top_ticker = pd.Categorical.from_codes(top, terms["ticker"].cat.categories)

    fourth_powers = np.tile(terms[FOURTH_POWER].to_numpy(), 2)
    limited = np.bincount(row[np.isnan(fourth_powers)], minlength=size)
    p = np.where(n > limited, n - limited, np.nan)
    rows = pd.DataFrame(
        {
            "date": dates.repeat(width),
            "sector": pd.array(names * len(dates), "str"),
            "n_stocks": count,
            **{name: measure(surprises) for name, measure in MEASURES.items()},
            "n_members": members.ravel(),
            "top_ticker": top_ticker.astype("str"),
            # The mean fourth power over c(2, 1) = 3p / (p + 2).
            "theta2_daily": surprises.total(np.nan_to_num(fourth_powers)) / p * (p + 2) / (3 * p),
        }
    )
    return rows[rows["n_members"] > 0].reset_index(drop=True)
