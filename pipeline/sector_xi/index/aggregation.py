"""The rows of the index: the stocks' contributions summed by day and sector, and then smoothed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.config.loading import validate
from sector_xi.config.method import Index, Method
from sector_xi.errors import InputError, check_whole, name_some
from sector_xi.frequency import Frequency, to_rows
from sector_xi.index.contributions import FOURTH_POWER, signed_surprises
from sector_xi.market.arguments import Sectors, as_spells, refuse_prices, require_unique_labels
from sector_xi.market.data import Timeline
from sector_xi.market.universe import MARKET, OUTSIDE, Universe, count_by_sector
from sector_xi.moments.through_time import kernel_smooth
from sector_xi.tables import as_dates, as_frame, as_long_table, as_numbers, as_pandas, holds_dates


@dataclass(frozen=True)
class Surprises:
    """The stocks' surprises `e = Z / sqrt(h)`, grouped by the row of the index that they enter."""

    values: Floats
    squares: Floats
    row: Ints
    n: Floats
    """The number of stocks in each row; NaN where the row has no value."""
    robust_cap: float

    def total(self, terms: Floats | Mask) -> Floats:
        return np.where(np.isnan(self.n), np.nan, np.bincount(self.row, terms, len(self.n)))

    def mean(self, terms: Floats) -> Floats:
        return self.total(terms) / self.n

    @cached_property
    def xi2(self) -> Floats:
        return self.total(self.squares)

    @cached_property
    def move(self) -> Floats:
        return self.mean(self.values)

    @cached_property
    def largest_square(self) -> Floats:
        largest = np.zeros(len(self.n))
        np.maximum.at(largest, self.row, self.squares)
        return largest


MEASURES: dict[str, Callable[[Surprises], Floats]] = {
    "xi2": lambda e: e.xi2,
    "xi": lambda e: np.sqrt(e.xi2),
    "level": lambda e: np.sqrt(e.xi2 / e.n),
    "level_robust": lambda e: np.sqrt(e.mean(np.minimum(e.squares, e.robust_cap))),
    "top_share": lambda e: e.largest_square / np.where(e.xi2 > 0, e.xi2, np.nan),
    "move": lambda e: e.move,
    "dispersion": lambda e: np.sqrt(e.mean((e.values - e.move[e.row]) ** 2)),
    "level_typical": lambda e: np.sqrt(np.pi / 2) * e.mean(np.abs(e.values)),
}
"""What is computed from one day's surprises. A store that lacks one gets it when it is read."""

# Programs may rely on this order, so later measures follow it.
_FIRST_MEASURES = ["xi2", "xi", "level", "level_robust", "top_share"]
_LATER_MEASURES = [name for name in MEASURES if name not in _FIRST_MEASURES]
_SMOOTHED = ["xi_smooth", "level_smooth", "theta2"]
_LABELS = ["date", "sector", "n_stocks"]
INDEX_COLUMNS = [*_LABELS, *_FIRST_MEASURES, *_SMOOTHED, "status", *_LATER_MEASURES]
# Kept in the store for the report and for later runs.
STORED_COLUMNS = [*INDEX_COLUMNS, "n_members", "top_ticker", "theta2_daily"]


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
    arguments = {"min_stocks": min_stocks, "robust_cap": robust_cap}
    settings = validate(Index, arguments, "the arguments")
    for needed, given in ((residuals.columns, variance.columns), (residuals.index, variance.index)):
        if len(lacking := needed.difference(given)):
            raise InputError(f"variance lacks {name_some(lacking.astype(str))}.")
    if len(faulty := variance.columns[(variance <= 0).any()]):
        raise InputError(f"The variance of {name_some(faulty)} is not positive.")
    squares = (residuals**2 / variance.reindex_like(residuals)).sort_index().sort_index(axis=1)
    universe = Universe(as_spells(sectors)).spelled_as(squares.columns, [])
    is_dated = universe.spells[["start", "end"]].notna().to_numpy().any()
    if is_dated and not isinstance(squares.index, pd.DatetimeIndex):
        raise InputError("The sectors have dates, so residuals must be indexed by date.")
    if len(unplaced := squares.columns.difference(pd.Index(universe.spells["ticker"]))):
        raise InputError(f"No sector for {name_some(unplaced)}.")
    codes, names = universe.sector_codes(squares.index, squares.columns)
    day, stock = np.nonzero(squares.notna().to_numpy() & (codes != OUTSIDE))
    terms = {
        "date": squares.index[day],
        "sector": pd.Categorical.from_codes(codes[day, stock], pd.Index(names)),
        "residual": residuals.reindex_like(squares).to_numpy()[day, stock],
        "contribution": squares.to_numpy()[day, stock],
    }
    rows, _ = _sum_by_sector(pd.DataFrame(terms), squares.index, settings)
    return rows[count_by_sector(None, codes, len(names)).ravel() > 0].reset_index(drop=True)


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
    rows, e = _sum_by_sector(contributions, data.dates[days], settings, data.withheld[days].ravel())

    # Of equal terms the first ticker is the top one, so it is written last.
    largest = np.flatnonzero(e.squares == e.largest_square[e.row])[::-1]
    tickers = contributions["ticker"].cat
    top = np.full(len(rows), -1)
    top[e.row[largest]] = np.tile(tickers.codes, 2)[largest]
    top[np.isnan(e.n)] = -1

    fourth_powers = np.tile(contributions[FOURTH_POWER], 2)
    p = e.total(~np.isnan(fourth_powers))
    p[p == 0] = np.nan
    rows = rows.assign(
        n_members=data.member_counts[days].ravel(),
        top_ticker=pd.Categorical.from_codes(top, tickers.categories).astype("str"),
        # The mean fourth power over c(2, 1) = 3p / (p + 2).
        theta2_daily=e.total(np.nan_to_num(fourth_powers)) / p * (p + 2) / (3 * p),
        status=pd.array(np.where(rows["date"] > data.final_until, "provisional", "final"), "str"),
    )
    return rows[rows["n_members"] > 0].reset_index(drop=True)


def add_missing_measures(
    index: pd.DataFrame, contributions: pd.DataFrame, robust_cap: float
) -> pd.DataFrame:
    """Give stored rows the measures that were added after they were published."""
    settings = Index(min_stocks=1, robust_cap=robust_cap)
    rows, _ = _sum_by_sector(contributions, pd.Index(index["date"].unique()), settings)
    rows = index[["date", "sector"]].merge(rows, "left").set_axis(index.index)
    missing = [name for name in MEASURES if name not in index]
    return index.join(rows.loc[index["xi2"].notna(), missing])


def _sum_by_sector(
    contributions: pd.DataFrame, dates: pd.Index, settings: Index, withheld: Mask | bool = False
) -> tuple[pd.DataFrame, Surprises]:
    """The measures for every date and sector, with `Market` last, and the surprises behind them."""
    sectors = contributions["sector"].cat
    names = [*sectors.categories, MARKET]
    first_row = dates.get_indexer(pd.Index(contributions["date"])) * len(names)
    # Every term counts twice: first in its sector's row, then in the market's.
    row = np.concatenate([first_row + sectors.codes.to_numpy(), first_row + len(names) - 1])
    count = np.bincount(row, minlength=len(dates) * len(names))
    surprises = Surprises(
        values=np.tile(signed_surprises(contributions), 2),
        squares=np.tile(contributions["contribution"], 2),
        row=row,
        n=np.where((count < settings.min_stocks) | withheld, np.nan, count),
        robust_cap=settings.robust_cap,
    )
    columns = {
        "date": dates.repeat(len(names)),
        "sector": pd.array(names * len(dates), "str"),
        "n_stocks": count,
        **{name: measure(surprises) for name, measure in MEASURES.items()},
    }
    return pd.DataFrame(columns), surprises


def smooth(index: pd.DataFrame, window: int = 65) -> pd.DataFrame:
    """Add each sector's trailing means of `xi` and `level`.

    Parameters
    ----------
    index : DataFrame
        The columns `date`, `sector`, `xi` and `level`, as from `aggregate`.
    window : int, default 65
        The number of dates in a mean.

    Returns
    -------
    DataFrame
        `index`, with `xi_smooth` and `level_smooth`.

    Notes
    -----
    ``level_smooth_t = mean(level_{t-window+1}, ..., level_t)``. A mean needs `window` dates since
    the sector's first value, a value on the day itself, and values on at least half of its days.

    Examples
    --------
    >>> import pandas as pd
    >>> days = pd.date_range("2024-01-02", periods=3)
    >>> index = pd.DataFrame({"date": days, "sector": "Energy", "level": [1.0, 2.0, 4.0]})
    >>> smooth(index.assign(xi=3 * index["level"]), window=2)["level_smooth"].tolist()
    [nan, 1.5, 3.0]
    """
    table: pd.DataFrame = as_pandas(index)
    window = check_whole(window, "window")
    values = as_long_table(table, "index", ["sector"], ["xi", "level"], numbered_days=True)
    return table.assign(**_trailing_means(values, window))


def _trailing_means(index: pd.DataFrame, window: int) -> dict[str, np.ndarray]:
    means = {}
    for name in ("xi", "level"):
        wide = by_sector(index, name)
        mature = wide.notna().cummax().cumsum() >= window
        mean = wide.rolling(window, min_periods=(window + 1) // 2).mean()
        means[f"{name}_smooth"] = _by_row(mean.where(mature & wide.notna()), index)
    return means


def add_smoothed_columns(daily: pd.DataFrame, method: Method, frequency: Frequency) -> pd.DataFrame:
    """All stored columns, from a whole history of daily rows."""
    index = daily.assign(**_trailing_means(daily, to_rows(method.index.smoothing, frequency)))
    wide = by_sector(index, "theta2_daily")
    bandwidth = to_rows(method.moments.bandwidth, frequency)
    one_sided = method.index.mode != "full-sample"
    curves = wide.apply(
        lambda q: kernel_smooth(q.to_numpy(), bandwidth, method.moments.kernel, one_sided)
    )
    return index.assign(theta2=_by_row(curves.where(wide.notna()), index))[STORED_COLUMNS]


def by_sector(index: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column of the index, dates by sectors."""
    return index.pivot(index="date", columns="sector", values=column)


def _by_row(wide: pd.DataFrame, index: pd.DataFrame) -> np.ndarray:
    rows = wide.index.get_indexer(pd.Index(index["date"]))
    return np.asarray(wide.to_numpy()[rows, wide.columns.get_indexer(pd.Index(index["sector"]))])
