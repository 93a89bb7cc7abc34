"""Which model serves which days, and the years in which the work is done."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.config.method import Method
from sector_xi.errors import InputError
from sector_xi.frequency import PERIOD_NAMES, span, to_rows
from sector_xi.market.data import MarketData
from sector_xi.market.universe import OUTSIDE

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

    @property
    def least_observations(self) -> int:
        return least_observations(self.data, self.method)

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
        member = self.data.sector_codes[:, period.days] != OUTSIDE
        return np.flatnonzero(member[:, member.any(axis=0).argmax()])


def least_observations(data: MarketData, method: Method) -> int:
    return method.index.min_observations or _LEAST_OBSERVATIONS[method.index.mode][data.frequency]


def plan_years(data: MarketData, method: Method, after: pd.Timestamp | None = None) -> list[Year]:
    """The work for all days from the start or, when a history is continued, later than `after`."""
    official = int(data.dates.searchsorted(data.official_until, side="right"))
    if method.index.mode == "full-sample":
        whole = Period(data.dates[0], slice(0, official), slice(0, len(data.dates)), 0, 0)
        return [Year(data, method, [whole])]

    periods = _monthly_periods(data, method, official, after)
    if not periods and after is None:
        unit = PERIOD_NAMES[data.frequency]
        raise InputError(
            f"No day can be published point in time: a model needs stocks with "
            f"{least_observations(data, method)} {unit}s of returns and factors that end two "
            f"months earlier, and the data covers {span(data.dates)}. "
            "Give a longer history, or use --mode full-sample."
        )
    years = []
    for _, group in groupby(periods, key=lambda period: period.month.year):
        months_of_year = list(group)
        first = months_of_year[0].window.start
        shifted = [period.shifted(first) for period in months_of_year]
        years.append(Year(data.between(first, months_of_year[-1].days.stop), method, shifted))
    return years


def _monthly_periods(
    data: MarketData, method: Method, official: int, after: pd.Timestamp | None
) -> list[Period]:
    dates, length = data.dates, to_rows(method.index.window, data.frequency)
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
        # Where the factors are later than even the gap allows, the window ends where they do.
        stop = min(int(np.searchsorted(months, month - _MONTHS_BACK + _MONTH)), official)
        window = slice(max(0, stop - length), stop)
        if not (data.sector_codes[:, days] != OUTSIDE).any():
            continue
        if periods or (~np.isnan(data.returns[:, window])).sum(axis=1).max() >= least:
            label = dates[days.start].replace(day=1)
            periods.append(Period(label, window, days, stop, max(first, days.start)))
    return periods
