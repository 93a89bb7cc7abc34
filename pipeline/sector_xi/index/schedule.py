"""Which model serves which days, and the years in which the work is done."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.config.method import Method
from sector_xi.errors import InputError
from sector_xi.frequency import PERIOD_NAMES, Frequency, span, to_rows
from sector_xi.market.data import MarketData, ScreenedMarket, Timeline
from sector_xi.market.universe import OUTSIDE
from sector_xi.market.yearly import YearlyTable
from sector_xi.tables import is_among

# April's window ends with January: two whole months for the official factors to arrive.
_MONTHS_BACK = np.timedelta64(3, "M")
_MONTH = np.timedelta64(1, "M")
_LEAST_OBSERVATIONS = {
    "point-in-time": {"daily": 250, "weekly": 50, "monthly": 36},
    "full-sample": {"daily": 60, "weekly": 36, "monthly": 36},
}


@dataclass(frozen=True)
class Period:
    """One model's rows in its year's data."""

    month: pd.Timestamp
    window: slice
    days: slice
    """The month; in full-sample mode, everything."""
    run_from: int
    """The row at which the variance recursion starts from the model's state."""
    publish_from: int

    def shifted(self, by: int) -> "Period":
        window, days = (slice(s.start - by, s.stop - by) for s in (self.window, self.days))
        return Period(self.month, window, days, self.run_from - by, self.publish_from - by)


@dataclass(frozen=True)
class Year:
    """A year of periods with all the data that they need, so that it can travel to a worker."""

    data: MarketData
    method: Method
    periods: list[Period]
    stored: pd.DataFrame | None = None
    """Models of these periods from an earlier run."""

    @property
    def least_observations(self) -> int:
        return least_observations(self.data, self.method)

    @property
    def fit_limit(self) -> float:
        return self.method.quality.fit_limit

    @property
    def has_mean(self) -> bool:
        """A day's expected return is too small to estimate, and counts as zero."""
        return self.data.frequency != "daily"

    def excess(self, stocks: Ints, rows: slice) -> Floats:
        excess: Floats = self.data.returns[stocks, rows]
        excess -= self.data.risk_free[rows]
        return excess

    def members(self, period: Period) -> Ints:
        return np.flatnonzero((self.data.sector_codes[:, period.days] != OUTSIDE).any(axis=1))

    def members_at_month_start(self, period: Period) -> Ints:
        """The members known when the month opens: only they may shape estimated factors."""
        if self.method.index.mode == "full-sample":
            return self.members(period)
        opening = period.days.start + (self.data.member_counts[period.days, -1] > 0).argmax()
        return np.flatnonzero(self.data.sector_codes[:, opening] != OUTSIDE)


def least_observations(data: Timeline, method: Method) -> int:
    return method.index.min_observations or _LEAST_OBSERVATIONS[method.index.mode][data.frequency]


class Schedule:
    """The work for all days from the start or, when a history is continued, later than `after`.

    A year's data is gathered when its turn comes, and only for the stocks that count in it.
    """

    def __init__(
        self,
        data: ScreenedMarket,
        method: Method,
        after: pd.Timestamp | None = None,
        stored: YearlyTable | None = None,
        until: pd.Timestamp | None = None,
    ) -> None:
        self._method = method
        self._data = data
        self._stored = stored or YearlyTable()
        self._latest: tuple[int, Year] | None = None
        official = int(data.dates.searchsorted(data.official_until, side="right"))
        if method.index.mode == "full-sample":
            days = slice(0, len(data.dates))
            self._years = [[Period(data.dates[0], slice(0, official), days, 0, 0)]]
            return
        dates = data.dates if until is None else data.dates[data.dates <= until]
        periods = _monthly_periods(data, dates, method, official, after)
        if not periods and after is None:
            unit = PERIOD_NAMES[data.frequency]
            raise InputError(
                f"No day can be published point in time: a model needs stocks with "
                f"{least_observations(data, method)} {unit}s of returns and factors that end two "
                f"months earlier, and the data covers {span(data.dates)}. "
                "Give a longer history, or use --mode full-sample."
            )
        self._years = [list(own) for _, own in groupby(periods, lambda period: period.month.year)]

    def __len__(self) -> int:
        return len(self._years)

    def __iter__(self) -> Iterator[Year]:
        for number, periods in enumerate(self._years):
            # A run looks at its first year before it starts, to choose the engine.
            if self._latest is None or self._latest[0] != number:
                self._latest = number, self._year(periods)
            yield self._latest[1]

    def _year(self, periods: list[Period]) -> Year:
        data = self._data
        rows = slice(periods[0].window.start, periods[-1].days.stop)
        tickers = data.quotes.tickers_during(data.dates[rows])
        served = data.dates[periods[0].days.start : rows.stop]
        is_needed = (data.members.codes(served, tickers) != OUTSIDE).any(axis=0)
        stored = next(iter(self._stored.parts(periods[0].month, periods[-1].month)), None)
        if stored is not None:
            is_needed |= is_among(tickers, stored["ticker"])
        shifted = [period.shifted(rows.start) for period in periods]
        return Year(data.part(rows, tickers[is_needed]), self._method, shifted, stored)


def first_day_used(
    dates: pd.DatetimeIndex,
    official_until: pd.Timestamp,
    day: pd.Timestamp,
    method: Method,
    frequency: Frequency,
) -> pd.Timestamp:
    """The first in the window of the model that serves `day`."""
    months = dates.to_numpy().astype("datetime64[M]")
    official = int(dates.searchsorted(official_until, side="right"))
    length = to_rows(method.index.window, frequency)
    window = _window(months, np.datetime64(day, "M"), length, official)
    return dates[int(window.start)]


def _window(months: np.ndarray, month: np.datetime64, length: int, official: int) -> slice:
    # Where the factors are later than even the gap allows, the window ends where they do.
    stop = min(int(np.searchsorted(months, month - _MONTHS_BACK + _MONTH)), official)
    return slice(max(0, stop - length), stop)


def _monthly_periods(
    data: ScreenedMarket,
    dates: pd.DatetimeIndex,
    method: Method,
    official: int,
    after: pd.Timestamp | None,
) -> list[Period]:
    length = to_rows(method.index.window, data.frequency)
    least = least_observations(data, method)
    if least > length:
        raise InputError(
            f"index.window holds {length} {PERIOD_NAMES[data.frequency]}s, fewer than the {least} "
            "of index.min_observations."
        )
    if after is not None:
        first = int(dates.searchsorted(after, side="right"))
    else:
        first = int(dates.searchsorted(pd.Timestamp(method.index.start or dates[0])))
    months = dates.to_numpy().astype("datetime64[M]")
    periods: list[Period] = []
    for month in np.unique(months[first:]):
        days = slice(*np.searchsorted(months, [month, month + _MONTH]).tolist())
        window = _window(months, month, length, official)
        if not data.member_counts[days].any():
            continue
        if periods or _has_enough(data, dates[window], least):
            label = dates[days.start].replace(day=1)
            periods.append(Period(label, window, days, window.stop, max(first, days.start)))
    return periods


def _has_enough(data: ScreenedMarket, window: pd.Index, least: int) -> bool:
    """Whether any stock could have a model."""
    return len(window) >= least and bool((data.returns.alive(window).count() >= least).any())
