"""Returns, factors and sectors, screened and lined up for the numerical stages."""

from dataclasses import dataclass, fields, replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.errors import InputError
from sector_xi.frequency import (
    PERIOD_CODES,
    TRADING_DAYS,
    Frequency,
    infer_frequency,
    likely_frequency,
)
from sector_xi.market.grid import Grid
from sector_xi.market.universe import Members

FactorInput = pd.DataFrame | Literal["pca"] | None

# What a stock's price did on a day, whether or not its return is usable.
UNQUOTED, MOVED, UNCHANGED = np.arange(3, dtype=np.int8)


@dataclass(frozen=True)
class Timeline:
    """What is known of each date, apart from its stocks."""

    dates: pd.DatetimeIndex
    sectors: list[str]
    factors: pd.DataFrame
    """Observed factors by date, NaN where not published. No columns for `pca` or none."""
    risk_free: Floats
    use_components: bool
    proxies: Floats | None
    """Dates by ETFs."""
    official_until: pd.Timestamp
    """Later days have estimated factors."""
    complete_until: pd.Timestamp
    """Later days lack a sector, which the next delivery may still bring."""
    publishable: Mask
    """By date."""
    withheld: Mask
    """Dates by sectors, the market last: too thinly covered to have a value."""
    member_counts: Ints
    """Dates by sectors, the market last. They include members that no longer trade."""
    frequency: Frequency

    @property
    def final_until(self) -> pd.Timestamp:
        """Later days are provisional."""
        return min(self.official_until, self.complete_until)

    def provisional_from(self, day: pd.Timestamp) -> Self:
        """With no final day from `day` on."""
        return replace(self, complete_until=min(self.complete_until, day - pd.Timedelta(days=1)))


@dataclass(frozen=True)
class MarketData(Timeline):
    """A few years of some stocks. Arrays hold a row for each stock and a column for each date."""

    tickers: pd.Index
    returns: Floats
    quotes: NDArray[np.int8]
    sector_codes: NDArray[np.int16]


@dataclass(frozen=True)
class ScreenedMarket(Timeline):
    """The whole history, of which the stages take one `part` at a time."""

    members: Members
    returns: Grid
    quotes: Grid
    screened_from: pd.Timestamp
    """A daily run leaves earlier days unread. They have no returns here, and no members."""

    @property
    def tickers(self) -> pd.Index:
        return self.returns.tickers

    def part(self, rows: slice, tickers: pd.Index) -> MarketData:
        """Some dates and stocks, as arrays."""
        dates = self.dates[rows]
        assert dates[0] >= self.screened_from
        timeline = {field.name: getattr(self, field.name) for field in fields(Timeline)}
        # All that has a row for each date is cut to those dates.
        for name, value in timeline.items():
            if isinstance(value, pd.Index | pd.DataFrame | np.ndarray):
                timeline[name] = value[rows]
        return MarketData(
            **timeline,
            tickers=tickers,
            returns=self.returns.frame(dates, tickers).to_numpy().T,
            quotes=self.quotes.frame(dates, tickers).to_numpy().T,
            sector_codes=self.members.codes(dates, tickers).T,
        )


def require_fine_enough(factors: pd.DataFrame, frequency: Frequency, name: str) -> None:
    """Raise unless the factors are daily, or of the same `frequency` as the prices."""
    own = likely_frequency(factors.index, frequency)
    if own not in ("daily", frequency):
        coarser = TRADING_DAYS[own] > TRADING_DAYS[frequency]
        reason = "cannot be split" if coarser else "do not add up to months"
        raise InputError(
            f"{name}: the factors are {own} and the prices {frequency}; {own} factors {reason}. "
            f"Use the {frequency} factor file."
        )


def onto_trading_days(factors: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    """Compound the factors of days on which the market was closed into its next trading day.

    A stock's return spans a holiday, so its factors must too. `dates` must hold every trading
    day. Weekly and monthly `dates` are left to `factors_on`.
    """
    days = factors.index
    is_off = ~days.isin(dates) & (days > dates[0]) & (days < dates[-1])
    is_off &= factors.notna().all(axis=1).to_numpy()
    if not is_off.any() or likely_frequency(dates, None) != "daily":
        return factors
    receiving = dates[dates.searchsorted(days[is_off])].unique().intersection(days)
    rows = factors[is_off | days.isin(receiving)]
    compounded = _compound(rows, dates[dates.searchsorted(rows.index)]).loc[receiving]
    joined: pd.DataFrame = pd.concat([factors[~is_off].drop(receiving), compounded])
    return joined.sort_index().rename_axis("date")


def factors_on(dates: pd.DatetimeIndex, factors: pd.DataFrame) -> pd.DataFrame:
    """The factors of each row, NaN where unknown. Daily ones compound to weeks or months."""
    frequency = infer_frequency(dates)
    if frequency == "daily":
        return factors.reindex(dates)
    periods = dates.to_period(PERIOD_CODES[frequency])
    if infer_frequency(factors.index) == frequency:
        own = pd.DatetimeIndex(factors.index).to_period(PERIOD_CODES[frequency])
        return factors.groupby(own).last().reindex(periods).set_axis(dates)

    # Vendors stamp a weekly or monthly bar with its first day, but it closes on the last.
    is_early = np.median((dates - periods.start_time).days) < (1 if frequency == "weekly" else 4)
    ends = periods.end_time.normalize() if is_early else dates
    opening = ends[0] - (pd.offsets.Week() if frequency == "weekly" else pd.DateOffset(months=1))
    edges = ends.insert(0, opening)
    compounded = _compound(factors, edges.searchsorted(factors.index) - 1)
    last_weekday = ends - pd.to_timedelta(np.maximum(ends.day_of_week - 4, 0), "D")
    covered = last_weekday <= factors.index[-1]
    covered &= edges[:-1] >= factors.index[0] - pd.Timedelta(days=4)
    return compounded.reindex(np.flatnonzero(covered)).set_axis(dates[covered]).reindex(dates)


def _compound(factors: pd.DataFrame, groups: np.ndarray | pd.Index) -> pd.DataFrame:
    """The market's excess return is a difference, so the market and the rate compound apart."""
    market_is_excess = {"Mkt-RF", "RF"} <= set(factors.columns)
    total = factors.copy()
    if market_is_excess:
        total["Mkt-RF"] += total["RF"]
    compounded: pd.DataFrame = (1 + total).groupby(groups).prod(skipna=False) - 1
    if market_is_excess:
        compounded["Mkt-RF"] -= compounded["RF"]
    return compounded
