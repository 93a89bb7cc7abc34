"""The demo's market, with each kind of day that the report tells apart."""

from pathlib import Path

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.simulate.market import Market, simulate_market

# The share of a stock's ordinary variance that is its sector moving as one.
_SHARE_AS_ONE = {"Utilities": 0.45, "Real Estate": 0.35, "Energy": 0.35}
_USUAL_SHARE_AS_ONE = 0.08
_QUARTER = 65
_FIRST_REPORTING_DAY, _REPORTING_DAYS = 14, 12
_REPORTING_SCALE = 3.2
_WRONG_PRICE_DAYS_AGO = 51
_WRONG_PRICE_FACTOR = 0.66
_LAST_DAY_SECTOR, _LAST_DAY_MOVE = "Energy", -2.2
_THEME_DAYS = 80
_STOCKS_IN_INDUSTRY = 6
_STOCKS_IN_FUND, _FUND_VALUE = 60, 250_000_000
# Each industry's sector, and its loading on the theme.
_THEME = {
    "Airlines": ("Industrials", 1.5),
    "Hotels": ("Consumer Discretionary", 1.15),
    "Home Improvement": ("Consumer Discretionary", -1.1),
    "Packaged Foods": ("Consumer Staples", -0.9),
}


def demo_market() -> Market:
    """Six years of 300 stocks, with a crisis, sector moves, reporting seasons and a wrong price.

    In the last months airlines and hotels move against home improvement and packaged foods, and
    on the last day Energy falls as one. The true `xi` knows nothing of the wrong price.
    """
    plain, rng = simulate_market(), np.random.default_rng(1)
    dates, tickers, names = plain.returns.index, plain.returns.columns, plain.xi.columns
    sector_of = names.get_indexer(pd.Index(plain.sectors))

    # Part of a shock is common to its sector. All follow the plain market's swings and crisis.
    stress = plain.xi.rolling(9, center=True, min_periods=1).mean().to_numpy()
    share = np.array([_SHARE_AS_ONE.get(name, _USUAL_SHARE_AS_ONE) for name in names])
    as_one = np.sqrt(share) * rng.standard_normal(stress.shape)
    apart = np.sqrt(1 - share[sector_of]) * rng.standard_normal(plain.returns.shape)
    whole_market = np.exp(0.12 * rng.standard_normal((len(dates), 1)))
    shocks = (as_one[:, sector_of] + apart) * stress[:, sector_of] * whole_market
    # Every 13 weeks each company reports, on its own day of the season.
    own_day = _FIRST_REPORTING_DAY + rng.integers(_REPORTING_DAYS, size=len(tickers))
    shocks[np.arange(len(dates))[:, None] % _QUARTER == own_day] *= _REPORTING_SCALE
    shocks /= np.sqrt(np.mean(shocks**2, axis=0))
    shocks[-1, plain.sectors == _LAST_DAY_SECTOR] += _LAST_DAY_MOVE
    industries = _industries(plain.sectors)
    shocks[-_THEME_DAYS:] += _theme(industries)

    factors = plain.factors.drop(columns="RF").to_numpy()
    loadings = rng.normal([1.0, 0.2, 0.1], [0.25, 0.35, 0.4], (len(tickers), 3))
    specific = rng.uniform(0.008, 0.016, len(tickers)) * shocks
    returns = plain.factors[["RF"]].to_numpy() + factors @ loadings.T + specific
    # One close is wrong, and the next is right again.
    wrong = returns[-_WRONG_PRICE_DAYS_AGO:, len(tickers) // 2]
    wrong[0] = (1 + wrong[0]) * _WRONG_PRICE_FACTOR - 1
    wrong[1] = (1 + wrong[1]) / _WRONG_PRICE_FACTOR - 1

    xi = pd.DataFrame(np.sqrt(shocks**2 @ np.eye(len(names))[sector_of]), dates, names)
    table = pd.DataFrame(returns, dates, tickers)
    return Market(table, plain.factors, plain.sectors, xi, industries)


def _industries(sectors: pd.Series) -> pd.Series:
    """A few stocks for each industry of the theme. The others are named after their sector."""
    industries = ("Other " + sectors).rename("industry")
    for name, (sector, _) in _THEME.items():
        free = industries.index[industries == f"Other {sector}"]
        industries[free[:_STOCKS_IN_INDUSTRY]] = name
    return industries


def _theme(industries: pd.Series) -> Floats:
    """The last days by stocks."""
    rng = np.random.default_rng(2)
    loadings = industries.map({name: loading for name, (_, loading) in _THEME.items()}).fillna(0)
    own = loadings.to_numpy() * rng.uniform(0.7, 1.2, len(loadings))
    return np.asarray(np.outer(rng.standard_normal(_THEME_DAYS), own))


def write_portfolios(market: Market, folder: Path) -> None:
    """Save a benchmark of all stocks, a fund in money, and a book that trades the theme."""
    rng = np.random.default_rng(3)
    sizes = pd.Series(rng.lognormal(0, 0.8, len(market.sectors)), market.sectors.index)
    (100 * sizes / sizes.sum()).rename("weight").round(4).to_csv(folder / "benchmark.csv")

    fund = sizes.sample(_STOCKS_IN_FUND, random_state=rng)
    fund["Cash"] = 0.03 * fund.sum()
    fund = (_FUND_VALUE * fund / fund.sum()).round(-2)
    fund.rename("market value").to_csv(folder / "fund.csv", float_format="%.0f")

    sides = {name: np.sign(loading) for name, (_, loading) in _THEME.items()}
    book = _industries(market.sectors).map(sides).dropna()
    (2 * book / len(book)).rename("weight").round(4).to_csv(folder / "long_short.csv")
