"""Who is on a theme's two sides: stocks, industries and portfolios."""

import numpy as np
import pandas as pd

_LEADING_STOCKS = 10
_LEAST_BESIDE_FIRST = 1 / 3
_LEAST_ON_ITS_SIDE = 2 / 3


def sides(loadings: pd.Series, most: int = _LEADING_STOCKS) -> tuple[pd.Series, pd.Series]:
    """The largest positive loadings and the largest negative ones, each from the largest down."""
    return loadings[loadings > 0].nlargest(most), loadings[loadings < 0].nsmallest(most)


def leading_industries(side: pd.Series, loadings: pd.Series, industries: pd.Series) -> list[str]:
    """The one or two that weigh most in one of the `sides` of `loadings`.

    The name must be true of the whole industry: at least half of its stocks, and two thirds of its
    loadings' sizes, lie on that side. There is none if most of the side has no industry.
    """
    squares = side**2
    weights = squares.groupby(industries.reindex(side.index)).sum()
    if weights.sum() <= squares.sum() / 2:
        return []
    is_on_side, sizes = loadings * side.sum() > 0, loadings.abs()
    stocks = pd.DataFrame({"on_side": is_on_side, "size_on_side": sizes * is_on_side, "all": sizes})
    means = stocks.groupby(industries.reindex(loadings.index)).mean().loc[weights.index]
    leans_there = means["size_on_side"] >= _LEAST_ON_ITS_SIDE * means["all"]
    largest = weights[leans_there & (means["on_side"] >= 1 / 2)].nlargest(2)
    return list(largest.index[largest >= _LEAST_BESIDE_FIRST * weights.max()])


def leans(loadings: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """Portfolios by themes: the weighted mean loading, in units of the market's typical one.

    `held` has the `portfolio`, `ticker` and signed `weight` of stocks. Only those with a loading
    count. An equally weighted market leans by about 0.
    """
    stocks = held[held["ticker"].isin(loadings.index) & (held["weight"] != 0)]
    own = loadings.loc[stocks["ticker"]].set_axis(stocks.index) * np.sqrt(len(loadings))
    sizes = stocks["weight"].abs().groupby(stocks["portfolio"]).transform("sum")
    weighted: pd.DataFrame = own.mul(stocks["weight"] / sizes, axis=0)
    return weighted.groupby(stocks["portfolio"]).sum()
