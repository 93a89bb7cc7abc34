"""Which model serves which days, and the years in which the work is done."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints, Mask
from sector_xi.config.method import Method
from sector_xi.errors import InputError
from sector_xi.frequency import PERIOD_NAMES, Frequency, span, to_rows
from sector_xi.market.data import MarketData, ScreenedMarket, Timeline
from sector_xi.market.universe import OUTSIDE
from sector_xi.market.yearly import YearlyTable
from sector_xi.tables import is_among

# April's window ends with January: two whole months for the official factors to arrive.
_GAP = pd.offsets.MonthEnd(3)
_LEAST_OBSERVATIONS = {
    "point-in-time": {"daily": 250, "weekly": 50, "monthly": 36},
    "full-sample": {"daily": 60, "weekly": 36, "monthly": 36},
}


@dataclass(frozen=True)
class Period:
    """The rows on which a model is fitted, and those that it serves."""

    month: pd.Timestamp
    window: slice
    days: slice
    """The month; in full-sample mode, everything."""
    publish_from: int

    def shifted(self, by: int) -> "Period":
        window, days = (slice(s.start - by, s.stop - by) for s in (self.window, self.days))
        return Period(self.month, window, days, self.publish_from - by)


@dataclass(frozen=True)
class Year:
    """A year of periods with all the data that they need, so that it can travel to a worker."""

    data: MarketData
    method: Method
    periods: list[Period]
    stored: pd.DataFrame | None
    """Models of these periods from an earlier run."""

    @property
    def is_full_sample(self) -> bool:
        return self.method.index.mode == "full-sample"

    @property
    def fit_limit(self) -> float:
        return self.method.quality.fit_limit

    @property
    def has_mean(self) -> bool:
        """A day's expected return is too small to estimate, and counts as zero."""
        return self.data.frequency != "daily"

    def excess(self, stocks: Ints, days: slice) -> Floats:
        excess: Floats = self.data.returns[stocks, days]
        excess -= self.data.risk_free[days]
        return excess

    def opening_members(self, stocks: Ints, period: Period) -> Mask:
        """Which stocks are members when the month opens. Only they may shape estimated factors."""
        if self.is_full_sample:
            return np.ones(len(stocks), bool)
        opening = period.days.start + (self.data.member_counts[period.days, -1] > 0).argmax()
        return np.asarray(self.data.sector_codes[stocks, opening] != OUTSIDE)


def least_observations(data: Timeline, method: Method) -> int:
    """The returns that a stock needs in a window to get a model."""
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
        self._data = data
        self._method = method
        self._stored = stored or YearlyTable()
        self._latest: tuple[int, Year] | None = None
        if method.index.mode == "full-sample":
            official = int(data.dates.searchsorted(data.official_until, "right"))
            periods = [Period(data.dates[0], slice(0, official), slice(0, len(data.dates)), 0)]
        else:
            periods = self._months(after, until)
        self._years = [list(own) for _, own in groupby(periods, lambda period: period.month.year)]

    def __len__(self) -> int:
        return len(self._years)

    def __iter__(self) -> Iterator[Year]:
        for number, periods in enumerate(self._years):
            # A run looks at its first year before it starts, to choose the engine.
            if self._latest is None or self._latest[0] != number:
                self._latest = number, self._year(periods)
            yield self._latest[1]

    def _months(self, after: pd.Timestamp | None, until: pd.Timestamp | None) -> list[Period]:
        """Each month with members, from the first in which some stock could have a model."""
        data, settings = self._data, self._method.index
        length = to_rows(settings.window, data.frequency)
        least = least_observations(data, self._method)
        unit = PERIOD_NAMES[data.frequency]
        if least > length:
            raise InputError(
                f"index.window holds {length} {unit}s, fewer than the {least} of "
                "index.min_observations."
            )
        dates = data.dates if until is None else data.dates[data.dates <= until]
        if after is None:
            first = int(dates.searchsorted(pd.Timestamp(settings.start or dates[0])))
        else:
            first = int(dates.searchsorted(after, "right"))
        starts = np.flatnonzero(~dates.to_period("M").duplicated()).tolist()
        periods: list[Period] = []
        for start, stop in pairwise([*starts, len(dates)]):
            if stop <= first or not data.member_counts[start:stop].any():
                continue
            window = _window(dates, dates[start], data.official_until, length)
            days = dates[window]
            if periods or (len(days) >= least and data.returns.alive(days).count().max() >= least):
                month = dates[start].replace(day=1)
                periods.append(Period(month, window, slice(start, stop), max(first, start)))
        if not periods and after is None:
            raise InputError(
                f"No day can be published point in time: a model needs stocks with {least} {unit}s "
                "of returns and factors that end two months earlier, and the data covers "
                f"{span(data.dates)}. Give a longer history, or use --mode full-sample."
            )
        return periods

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
    """The first day in the window of the model that serves `day`."""
    window = _window(dates, day, official_until, to_rows(method.index.window, frequency))
    return dates[int(window.start)]


def _window(dates: pd.Index, day: pd.Timestamp, official_until: pd.Timestamp, length: int) -> slice:
    # Where the factors are later than even the gap allows, the window ends where they do.
    stop = int(dates.searchsorted(min(day - _GAP, official_until), "right"))
    return slice(max(0, stop - length), stop)
