"""The stocks that made a day, or a period."""

import pandas as pd

from sector_xi.index.columns import signed_surprises
from sector_xi.market.universe import MARKET

LEADER_COLUMNS = ["sector", "return", "residual", "contribution"]
"""Those of the contributions that are needed, beside `date` and `ticker`."""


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
