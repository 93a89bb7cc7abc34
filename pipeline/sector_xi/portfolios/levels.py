"""A portfolio's level and its parts: the index's measures, with weights."""

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.index.columns import signed_surprises
from sector_xi.index.standing import LEAST_FOR_PERCENTILE

PORTFOLIO_TYPES = {
    "date": "datetime64[ns]",
    "portfolio": "str",
    "n_stocks": "int64",
    "coverage": "float64",
    "level": "float64",
    "move": "float64",
    "dispersion": "float64",
    "level_robust": "float64",
    "level_typical": "float64",
    "top_share": "float64",
    "top_ticker": "str",
}


def no_levels() -> pd.DataFrame:
    """An empty table of portfolios' levels."""
    return pd.DataFrame(columns=list(PORTFOLIO_TYPES)).astype(PORTFOLIO_TYPES)


def weighted_levels(
    contributions: pd.DataFrame, holdings: pd.DataFrame, robust_cap: float
) -> pd.DataFrame:
    """A row for each date of `contributions` and each portfolio whose weights have begun.

    With `w` the signed weights of the stocks that have a surprise `e` that day, scaled so that
    `sum(|w|) = 1`: `level² = sum(|w| e²)`, `move = sum(w e)` and `dispersion² = level² - move²`.
    `coverage` is `sum(|w|)` before the scaling.
    """
    day, days = pd.factorize(contributions["date"], sort=True)
    stock, names = pd.factorize(contributions["ticker"])
    dates = pd.DatetimeIndex(days)
    tickers = pd.Index(names.tolist())
    # A last column of NaN stands for every ticker without a contribution.
    surprises = np.full((len(dates), len(tickers) + 1), np.nan)
    surprises[day, stock] = signed_surprises(contributions)

    tables = [no_levels()]
    for name, versions in holdings.fillna({"date": pd.Timestamp.min}).groupby("portfolio"):
        starts = pd.DatetimeIndex(versions["date"].unique()).sort_values()
        edges = [*dates.as_unit("ns").searchsorted(starts), len(dates)]
        # Each set of weights on its own, so that a later one cannot move even a last digit.
        for start, rows in zip(starts, map(slice, edges, edges[1:]), strict=True):
            if rows.start < rows.stop:
                held = versions[versions["date"] == start]
                weights = (
                    held["weight"].where(held["kind"] == "stock", 0.0).groupby(held["ticker"]).sum()
                )
                own = surprises[rows, tickers.get_indexer(weights.index)]
                measures = _measures(own, weights.to_numpy(), weights.index, robust_cap)
                tables.append(pd.DataFrame({"date": dates[rows], "portfolio": name, **measures}))
    table = pd.concat(tables).sort_values("date", kind="stable", ignore_index=True)
    return table[list(PORTFOLIO_TYPES)].astype(PORTFOLIO_TYPES)


def with_percentiles(levels: pd.DataFrame) -> pd.DataFrame:
    """Rank each portfolio's level among those up to its day."""
    so_far = levels.groupby("portfolio")["level"].expanding(LEAST_FOR_PERCENTILE)
    return levels.assign(percentile=100 * so_far.rank(method="max", pct=True).droplevel(0))


def portfolio_stocks(contributions: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """One day's contributions of the holdings in force, each portfolio's largest share first."""
    stocks = held[(held["kind"] == "stock") & (held["weight"] != 0)]
    terms = stocks[["portfolio", "ticker", "weight"]].merge(contributions, on="ticker")
    weighted = terms["weight"].abs() * terms["contribution"]
    share = weighted / weighted.groupby(terms["portfolio"]).transform("sum")
    terms = terms.assign(share=share, sigmas=signed_surprises(terms))
    return terms.sort_values(["portfolio", "share"], ascending=[True, False], ignore_index=True)


def _measures(
    surprises: Floats, weights: Floats, tickers: pd.Index, robust_cap: float
) -> dict[str, object]:
    """`surprises` is dates by stocks."""
    surprises = np.ascontiguousarray(surprises)
    sizes = np.where(np.isnan(surprises), 0.0, np.abs(weights))
    coverage = sizes.sum(axis=1)
    shares = sizes / np.where(coverage > 0, coverage, np.nan)[:, None]
    gains = np.sign(weights) * np.nan_to_num(surprises)

    def mean(values: Floats) -> Floats:
        return np.asarray((shares * values).sum(axis=1))

    squares = gains**2
    total = mean(squares)
    move = mean(gains)
    terms = shares * squares
    return {
        "n_stocks": np.count_nonzero(sizes, axis=1),
        "coverage": np.minimum(coverage, 1.0),
        "level": np.sqrt(total),
        "move": move,
        "dispersion": np.sqrt(mean((gains - move[:, None]) ** 2)),
        "level_robust": np.sqrt(mean(np.minimum(squares, robust_cap))),
        "level_typical": np.sqrt(np.pi / 2) * mean(np.abs(gains)),
        "top_share": terms.max(axis=1) / np.where(total > 0, total, np.nan),
        "top_ticker": tickers[terms.argmax(axis=1)].where(total > 0),
    }
