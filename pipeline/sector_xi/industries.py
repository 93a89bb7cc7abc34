"""Industries: the index's contributions, summed within finer groups than sectors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sector_xi.errors import InputError, name_some
from sector_xi.frequency import infer_frequency, to_rows
from sector_xi.index.aggregation import MEASURES, Surprises
from sector_xi.index.contributions import signed_surprises
from sector_xi.index.stress import LEAST_FOR_PERCENTILE
from sector_xi.tables import as_long_table, as_pandas, refuse_rows

__all__ = ["industry_levels"]

UNCLASSIFIED = "No industry"  # So that a sector's industries add up to it.
COMPARED_DAYS = 252

_MEASURES = ("xi2", "level", "move", "dispersion", "level_typical", "top_share")
# The fewest stocks of each class. One more stock matters most where there are few.
_SIZE_CLASSES = (1, 2, 3, 4, 5, 7, 10, 15, 25, 50, 100)


def industry_levels(
    contributions: pd.DataFrame, industries: Mapping[str, str] | pd.Series | pd.DataFrame
) -> pd.DataFrame:
    """Split each sector's daily value into its industries. Nothing is fitted again.

    Parameters
    ----------
    contributions : DataFrame
        The table `contributions` of `realized_xi`, or `History.contributions`.
    industries : mapping, Series or DataFrame
        Each ticker's industry, or a table with `ticker` and `industry`, such as a history's
        `companies`. Stocks without one are gathered as `No industry`.

    Returns
    -------
    DataFrame
        A row for each `date`, `sector` and `industry`. `n_stocks`, `xi2`, `level`, `move`,
        `dispersion`, `level_typical` and `top_share` are defined as in the index. `return` is
        the stocks' mean return, `share` the industry's part of its sector's `xi2`, and
        `top_ticker` and `top_return` are those of the largest surprise. Then the `percentile`.

    Raises
    ------
    InputError
        If a column is missing, a ticker has two industries, or no stock has one.

    Notes
    -----
    With the surprises ``e`` of an industry's ``n`` stocks, ``level = sqrt(sum(e²) / n)``. The
    fewer the stocks, the further that strays by chance. So `percentile` ranks it among the levels
    that industries of about ``n`` stocks had in the year up to that day, and needs 20 of those.
    No later row is used.

    Examples
    --------
    >>> from sector_xi import industries, realized_xi, simulate
    >>> market = simulate.simulate_market(stocks=12, sectors=2, days=300)
    >>> result = realized_xi(market.returns, market.sectors, market.factors, model="constant")
    >>> rows = industries.industry_levels(result.contributions, {"S01": "Oil", "S02": "Oil"})
    >>> rows.query("sector == 'Energy'").groupby("industry")["n_stocks"].max().to_dict()
    {'No industry': 4, 'Oil': 2}
    """
    numbers = ["return", "residual", "contribution"]
    stocks = as_long_table(contributions, "contributions", ["ticker", "sector"], numbers)
    stocks = stocks.dropna(subset=numbers)
    refuse_rows(stocks, stocks["contribution"] < 0, "contributions has a negative contribution")
    by_ticker = _by_ticker(industries)
    if not by_ticker.index.isin(stocks["ticker"].unique()).any():
        raise InputError("industries gives none of the tickers in contributions an industry.")
    rows = summed_by_industry(stocks, by_ticker)
    year = to_rows(COMPARED_DAYS, infer_frequency(pd.Index(rows["date"].unique())))
    return rows.assign(percentile=percentiles_by_size(rows, year))


def summed_by_industry(contributions: pd.DataFrame, industries: pd.Series) -> pd.DataFrame:
    """`industry_levels` without its checks and its percentile. `industries` is by ticker."""
    stock, tickers = pd.factorize(contributions["ticker"])
    own = industries.reindex(tickers.astype("str")).fillna(UNCLASSIFIED)
    stocks = contributions.assign(industry=pd.Categorical(own).take(stock))
    groups = stocks.groupby(["date", "sector", "industry"], observed=True)
    sizes = groups.size()
    surprises = Surprises(
        values=signed_surprises(stocks),
        squares=stocks["contribution"].to_numpy(),
        row=np.asarray(groups.ngroup(), np.intp),
        n=np.asarray(sizes, float),
        robust_cap=np.inf,
    )
    top = stocks.loc[groups["contribution"].idxmax()]
    rows = sizes.reset_index(name="n_stocks").assign(
        **{"return": surprises.mean(stocks["return"].to_numpy())},
        **{name: MEASURES[name](surprises) for name in _MEASURES},
        top_ticker=top["ticker"].array,
        top_return=top["return"].array,
    )
    rows["share"] = rows["xi2"] / rows.groupby(["date", "sector"])["xi2"].transform("sum")
    return rows.astype(dict.fromkeys(["sector", "industry", "top_ticker"], "str"))


def percentiles_by_size(rows: pd.DataFrame, year: int, only_last_day: bool = False) -> pd.Series:
    """Among the like-sized industries of the last `year` dates. `rows` are in order of date."""
    day, dates = pd.factorize(rows["date"])
    size_class = np.searchsorted(_SIZE_CLASSES, rows["n_stocks"], "right")
    percentiles = np.full(len(rows), np.nan)
    for members in rows.groupby(size_class).indices.values():
        days, levels = day[members], rows["level"].to_numpy()[members]
        for today in [len(dates) - 1] if only_last_day else np.unique(days).tolist():
            first, start, stop = days.searchsorted([today - year + 1, today, today + 1])
            if stop - first >= LEAST_FOR_PERCENTILE:
                lower = np.sort(levels[first:stop]).searchsorted(levels[start:stop], "right")
                percentiles[members[start:stop]] = 100 * lower / (stop - first)
    return pd.Series(percentiles, rows.index)


def _by_ticker(industries: object) -> pd.Series:
    given = as_pandas(industries)
    if isinstance(given, pd.DataFrame) and {"ticker", "industry"} <= set(given):
        given = given.set_index("ticker")["industry"]
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            "industries must be {ticker: industry}, a Series, or a table with the columns ticker "
            "and industry."
        )
    pairs = pd.DataFrame(list(given.items()), columns=["ticker", "industry"]).dropna()
    if not pairs["industry"].map(pd.api.types.is_scalar).all():
        raise InputError("industries must give one industry for each ticker, not a list.")
    pairs = pairs[pairs["industry"] != ""].astype("str").drop_duplicates()
    if len(twice := pairs["ticker"][pairs["ticker"].duplicated()].unique()):
        raise InputError(f"industries gives more than one industry for {name_some(twice)}.")
    return pairs.set_index("ticker")["industry"]
