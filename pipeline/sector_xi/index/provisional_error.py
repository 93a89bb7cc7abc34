"""How far provisional levels lie from final ones, found by withholding the official factors."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import pandas as pd

from sector_xi.config.method import Method
from sector_xi.index.aggregation import aggregate_year
from sector_xi.index.schedule import Schedule, Year
from sector_xi.index.standardisation import standardise
from sector_xi.market.data import ScreenedMarket
from sector_xi.market.universe import MARKET
from sector_xi.market.yearly import YearlyTable
from sector_xi.threads import in_order, one_thread

RECENT = pd.DateOffset(months=12)


def recent_provisional_error(
    data: ScreenedMarket, method: Method, models: YearlyTable
) -> float | None:
    """The mean error over the last twelve months that have official factors, if there are any."""
    since = data.official_until - RECENT
    if method.index.mode == "full-sample":
        [year] = Schedule(data, method)
        first = max(int(data.dates.searchsorted(since)), year.periods[0].window.stop // 2)
        # The estimate must not learn from the days on which it is judged.
        earlier = replace(year.periods[0], window=slice(0, first))
        errors = _errors(replace(year, periods=[earlier]), models.table())
    else:
        years = Schedule(data, method, since, models, until=data.official_until)
        errors = monthly_errors(years, method.volatility.jobs)
    return float(errors.mean()) if errors.count() else None


@one_thread()
def monthly_errors(years: Iterable[Year], jobs: int | None = None) -> pd.Series:
    """Each sector's and day's relative error, had the factors ended with its model's window.

    Only the months that have stored models count.
    """
    errors = in_order(lambda month: _errors(*month), _modelled_months(years), jobs)
    return pd.concat([pd.Series(dtype=float), *errors], ignore_index=True)


def _modelled_months(years: Iterable[Year]) -> Iterator[tuple[Year, pd.DataFrame]]:
    for year in years:
        if year.stored is None:
            continue
        for period in year.periods:
            models = year.stored[year.stored["month"] == period.month]
            if len(models):
                yield replace(year, periods=[period]), models


def _errors(year: Year, models: pd.DataFrame) -> pd.Series:
    data, first_estimated = year.data, year.periods[0].window.stop
    risk_free = data.risk_free.copy()
    risk_free[first_estimated:] = risk_free[first_estimated - 1]
    withheld = replace(data, official_until=data.dates[first_estimated - 1], risk_free=risk_free)
    final = _levels(year, models, "final")
    provisional = _levels(replace(year, data=withheld), models, "provisional")
    return (provisional / final[final > 0] - 1).abs().dropna()


def _levels(year: Year, models: pd.DataFrame, status: str) -> pd.Series:
    rows = aggregate_year(year.data, year.method.index, standardise(year, models))
    rows = rows[(rows["sector"] != MARKET) & (rows["status"] == status)]
    return rows.set_index(["date", "sector"])["level"]
