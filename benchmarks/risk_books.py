"""The books on which portfolios' risk is scored. Each is struck on a month's first day."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from sklearn.covariance import ledoit_wolf

FAMILIES = [
    "40 stocks",
    "40 stocks against the market",
    "10 long, 10 short",
    "A sector against the market",
    "50 long, 50 short by style",
]
MINIMUM_VARIANCE = "Minimum variance"
YOUNG = "Young stocks"
RANDOM_BOOKS = 8
_YEAR, _MONTH = 252, 21
_STYLES: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "momentum": lambda past: np.log1p(past.iloc[-_YEAR:-_MONTH]).sum(),
    "reversal": lambda past: -np.log1p(past.iloc[-_MONTH:]).sum(),
    "volatility": lambda past: -past.iloc[-_YEAR:].std(),
    "beta": lambda past: -past.iloc[-_YEAR:].mul(past.iloc[-_YEAR:].mean(axis=1), axis=0).mean(),
}


def strike(returns: pd.DataFrame, sectors: pd.Series, first: str, seed: int = 0) -> pd.DataFrame:
    """`date`, `family`, `portfolio`, `ticker` and `weight`, from earlier returns alone."""
    rng = np.random.default_rng(seed)
    days = returns.loc[first:].index
    tables = []
    for day in days[~days.to_period("M").duplicated()]:
        past = returns[returns.index < day]
        for family, name, weights in _books(past, sectors, rng):
            rows = weights.rename("weight").rename_axis("ticker").reset_index()
            tables.append(rows.assign(date=day, family=family, portfolio=f"{family}: {name}"))
    return pd.concat(tables, ignore_index=True)


def _books(
    past: pd.DataFrame, sectors: pd.Series, rng: np.random.Generator
) -> Iterator[tuple[str, object, pd.Series]]:
    trading = past.loc[:, past.iloc[-1].notna()]
    seasoned = trading.loc[:, trading.iloc[-_YEAR:].count() >= _YEAR - _MONTH]
    tickers = seasoned.columns
    market = _equal(tickers)
    for number in range(RANDOM_BOOKS):
        forty = _equal(rng.choice(tickers, 40, replace=False))
        yield FAMILIES[0], number, forty
        yield FAMILIES[1], number, forty.sub(market, fill_value=0)
        yield FAMILIES[2], number, _long_and_short(rng.choice(tickers, 20, replace=False), 10)
    for sector, members in tickers.groupby(sectors[tickers]).items():
        yield FAMILIES[3], sector, _equal(members).sub(market, fill_value=0)
    for style, score in _STYLES.items():
        ranked = score(seasoned).sort_values(ascending=False).index
        yield FAMILIES[4], style, _long_and_short(ranked, 50)

    for days in (_YEAR, 750):
        covariance = ledoit_wolf(seasoned.iloc[-days:].fillna(0).to_numpy())[0]
        weights = np.linalg.solve(covariance, np.ones(len(tickers)))
        yield MINIMUM_VARIANCE, f"{days} days", pd.Series(weights / weights.sum(), tickers)
    youngest = trading.count().nsmallest(10).index
    yield YOUNG, "against the market", _equal(youngest).sub(market, fill_value=0)


def _equal(tickers: pd.Index | np.ndarray) -> pd.Series:
    return pd.Series(1 / len(tickers), tickers)


def _long_and_short(ranked: pd.Index | np.ndarray, each: int) -> pd.Series:
    return pd.concat([_equal(ranked[:each]), -_equal(ranked[-each:])])
