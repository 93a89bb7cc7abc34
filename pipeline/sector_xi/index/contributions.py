"""Each stock's contribution `Z²/h` on each day, and the stocks that made a day or a period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats, Ints
from sector_xi.factors.limits import clipped, without_extremes
from sector_xi.factors.provisional import GROSS_ERROR, fit_robustly, from_proxies, from_stocks
from sector_xi.index.models import Models, by_period
from sector_xi.index.schedule import Year
from sector_xi.market.universe import MARKET, OUTSIDE
from sector_xi.threads import one_thread
from sector_xi.volatility.recursion import continue_recursion

FOURTH_POWER = "fourth_power"
"""Of the residual, standardised by its window's mean and variance; NaN beyond its limit."""
LEADER_COLUMNS = ["sector", "return", "residual", "contribution"]
"""The columns that `summed_by_stock` needs, beside `date` and `ticker`."""


@one_thread()
def standardise(year: Year, table: pd.DataFrame) -> pd.DataFrame:
    """Apply the year's models to their days: a row for each published day and stock."""
    data = year.data
    parts = map(_standardise, by_period(year, table))
    day, stock, z, variance, fourth = map(np.concatenate, zip(*parts, strict=True))
    columns = {
        "date": data.dates[day],
        "ticker": pd.Categorical.from_codes(stock, data.tickers),
        "sector": pd.Categorical.from_codes(data.sector_codes[stock, day], pd.Index(data.sectors)),
        "return": data.returns[stock, day],
        "residual": z,
        "variance": variance,
        "contribution": z * z / variance,
        FOURTH_POWER: fourth,
    }
    return pd.DataFrame(columns, copy=False)


def _standardise(models: Models) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    year, period, data = models.year, models.period, models.year.data
    rows = models.rows[models.with_status("ok")]
    # A month's recursion runs on from the end of its window, through the months between.
    days = slice(0 if year.is_full_sample else period.window.stop, period.days.stop)
    z = models.residuals(rows, days, _factors(models, rows, days))
    model = year.method.volatility.model
    variance = continue_recursion(clipped(z, rows["limit"]), rows["params"], rows["state"], model)

    is_member = data.sector_codes[rows["stock"], days] != OUTSIDE
    is_counted = ~np.isnan(z) & is_member & data.publishable[days]
    is_counted[:, : period.publish_from - days.start] = False
    day, row = np.nonzero(is_counted.T)
    z = z[row, day]
    fourth = ((z - rows["mean"][row]) ** 2 / rows["variance"][row]) ** 2
    fourth[np.abs(z) > rows["limit"][row]] = np.nan
    return day + days.start, rows["stock"][row], z, variance[row, day], fourth


def _factors(models: Models, rows: np.ndarray, days: slice) -> Floats:
    """Official factors as far as they go. Others come from the stocks, without gross errors."""
    year, period, data = models.year, models.period, models.year.data
    factors = models.factors(days)
    panel = rows[year.opening_members(rows["stock"], period)]
    if factors.shape[1] == 0 or len(panel) == 0:
        return factors
    stocks = panel["stock"]
    loadings = panel["loadings"][:, : factors.shape[1]]
    deviations = np.sqrt(panel["variance"])

    if data.use_components and not year.is_full_sample:
        excess = year.excess(stocks, days).T
        wild = np.flatnonzero((np.abs(excess) > GROSS_ERROR / 2 * deviations).any(axis=1))
        day, row = np.nonzero(fit_robustly(excess[wild], loadings, deviations).sizes >= GROSS_ERROR)
        if len(day) == 0:
            return factors
        returns = data.returns.copy()
        returns[stocks[row], days.start + wild[day]] = np.nan
        cleaned = replace(year, data=replace(data, returns=returns))
        return replace(models, year=cleaned).factors(days)

    official = int(data.dates.searchsorted(data.official_until, "right"))
    late = slice(max(days.start, official), days.stop)
    if late.start >= late.stop:
        return factors
    # Whether a stock that has left is still quoted must make no difference.
    has_left = data.sector_codes[stocks, late] == OUTSIDE
    has_left[:, : max(0, period.days.start - late.start)] = False
    fit = fit_robustly(
        np.where(has_left, np.nan, year.excess(stocks, late)).T, loadings, deviations
    )
    past = without_extremes(year.excess(stocks, period.window), year.fit_limit).T
    estimates = np.full_like(fit.factors, np.nan)
    if data.proxies is not None:
        funds = data.proxies - data.risk_free[:, None]
        past_funds = without_extremes(funds[period.window].T, year.fit_limit).T
        estimates = from_proxies(models.window_factors, past, past_funds, fit, funds[late])
    if (lacking := np.isnan(estimates).any(axis=1)).any():
        estimates[lacking] = from_stocks(models.window_factors, past, fit.cleaned[lacking])
    return np.vstack([factors[: late.start - days.start], estimates])


def signed_surprises(contributions: pd.DataFrame) -> Floats:
    """Each row's `e = Z / sqrt(h)`."""
    sizes = np.sqrt(contributions["contribution"].to_numpy())
    return np.asarray(np.copysign(sizes, contributions["residual"].to_numpy()))


def with_status(contributions: pd.DataFrame, index: pd.DataFrame) -> pd.DataFrame:
    """Note in the table's `attrs` from which day on it is provisional; empty if it never is."""
    days = index["date"][index["status"] == "provisional"]
    contributions.attrs["provisional_from"] = f"{days.min():%Y-%m-%d}" if len(days) else ""
    return contributions


def behind_values(contributions: pd.DataFrame, index: pd.DataFrame) -> pd.DataFrame:
    """The contributions to each row of `index` that has a value, the market's among them."""
    rows = contributions.astype({"sector": "str"})
    valued = index.loc[index["level"].notna(), ["date", "sector"]]
    return pd.concat([rows, rows.assign(sector=MARKET)]).merge(valued, on=["date", "sector"])


def weighted_contributions(contributions: pd.DataFrame, holdings: pd.DataFrame) -> pd.DataFrame:
    """Those of one portfolio's stocks, each `weighted` by its share of the day's covered weight."""
    versions = holdings.assign(version=holdings["date"].fillna(pd.Timestamp.min))
    starts = pd.DatetimeIndex(versions["version"].unique()).sort_values()
    begun = contributions[contributions["date"] >= starts[0]]
    begun = begun.assign(version=starts[starts.searchsorted(begun["date"], "right") - 1])
    stocks = versions[(versions["kind"] == "stock") & (versions["weight"] != 0)]
    rows = begun.merge(stocks.drop(columns="date"), on=["version", "ticker"])
    sizes = rows["weight"].abs()
    shares = sizes / sizes.groupby(rows["date"]).transform("sum")
    return rows.assign(weighted=shares * rows["contribution"])


def summed_by_stock(
    contributions: pd.DataFrame, within: str = "sector", part: str = "contribution"
) -> pd.DataFrame:
    """A row for each stock of each group in the column `within`, the largest first.

    Beside `ticker`: the sum of the column `part` and its `share` of the group's, the number of
    `days`, the compounded `return`, and the `largest_day` with its surprise, `sigmas`.
    """
    rows = contributions.assign(
        growth=1 + contributions["return"], sigmas=signed_surprises(contributions)
    ).reset_index(drop=True)
    stocks = rows.groupby([within, "ticker"], observed=True)
    sums = stocks[part].sum()
    largest = rows.loc[stocks[part].idxmax()]
    table = pd.DataFrame(
        {
            part: sums,
            "share": sums / sums.groupby(within).transform("sum"),
            "days": stocks.size(),
            "return": stocks["growth"].prod() - 1,
            "largest_day": largest["date"].to_numpy(),
            "sigmas": largest["sigmas"].to_numpy(),
        }
    )
    table = table.reset_index().astype({"ticker": "str"})
    return table.sort_values([part, "ticker"], ascending=[False, True], ignore_index=True)
