"""Eleven years of a market in which stocks come and go, with faults that cross the years' ends."""

from functools import cache

import numpy as np
import pandas as pd

from sector_xi.simulate import simulate_market

DAYS = 2850
_PLACES = 30
_LIFE = 1300


@cache
def faulty_market():
    """Returns, sectors and factors. The first six places keep their stock throughout."""
    market = simulate_market(_PLACES, 3, DAYS, start="2010-01-04", seed=3)
    faulty = market.returns.copy()
    rng = np.random.default_rng(3)
    day = faulty.index.searchsorted
    one, two, three, four, five, six = faulty.columns[:6]
    faulty.loc["2011-03-01":"2017-02-10", one] = 0.0
    faulty.loc["2012-12-27":"2013-01-09", two] = 0.0
    faulty.loc["2014-12-31":"2015-01-01", two] = [1.0, -0.5]
    faulty.loc["2011-12-15":"2016-06-01", four] = faulty[three]
    faulty.loc["2013-12-20":"2014-01-20", three] = np.nan
    faulty.loc["2012-06-01":"2016-01-15", five] = np.nan
    faulty.loc["2013-12-30":"2014-01-02", six] = -1.5
    for stuck in ("2012-12-31", "2015-01-01", "2018-05-04"):
        faulty.iloc[day(stuck), 10:22] = 0.0
    faulty.iloc[day("2011-12-29") : day("2012-01-04"), 10:19] = np.nan
    faulty.iloc[day("2016-12-30"), 4:] = np.nan
    faulty.iloc[day("2013-04-02"), 25] = 0.9
    faulty = faulty.mask(rng.random(faulty.shape) < 0.001)

    ages = np.arange(DAYS)[:, None] + rng.integers(_LIFE, size=_PLACES)
    generation = np.where(np.arange(_PLACES) < 6, 0, ages // _LIFE)
    lives = [faulty.where(generation == n).add_suffix(f"G{n}") for n in range(4)]
    returns = pd.concat(lives, axis=1).dropna(axis=1, how="all").sort_index(axis=1)
    sectors = pd.Series(market.sectors[returns.columns.str[:-2]].to_numpy(), returns.columns)
    return returns, sectors.rename("sector").rename_axis("ticker"), market.factors


def market_caps():
    """A list for every second year, which keeps the stocks that have died since the last."""
    returns, _, _ = faulty_market()
    rng = np.random.default_rng(4)
    rows = [
        (day, ticker, rng.uniform(1, 100))
        for day in returns.index[::520]
        for ticker in returns.columns[returns[:day][-520:].notna().any()]
    ]
    return pd.DataFrame(rows, columns=["date", "ticker", "market_cap"]).set_index("date")
