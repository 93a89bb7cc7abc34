"""Are the themes real? `python -m benchmarks.themes` scores them on real and simulated stocks."""

import sys
from itertools import product

import numpy as np
import pandas as pd

from benchmarks import common
from benchmarks.usefulness import print_table
from sector_xi import realized_xi
from sector_xi.ingest import read_factors, read_returns, read_sectors
from sector_xi.simulate import simulate_market
from sector_xi.themes import find_themes

PERIODS = {"2005 to 2020": (2005, 2020), "2005 to 2012": (2005, 2012), "2013 to 2020": (2013, 2020)}
DAYS, MONTH = 65, 21
SHAPES = [(12, 3), (40, 2), (40, 11), (150, 5), (500, 11)]
"""Stocks and sectors."""
DESIGNS = {
    "Gaussian": {},
    "A common size": {"size": 0.5},
    "Jumps": {"jumps": 0.02},
    "Sector moves": {"moves": 0.7},
    "All three": {"size": 0.3, "jumps": 0.01, "moves": 0.4},
    "All three, strong": {"size": 0.7, "jumps": 0.04, "moves": 0.9},
    "All three, with gaps": {"size": 0.3, "jumps": 0.01, "moves": 0.4, "gaps": 0.2},
    "All three, unequal stocks": {"size": 0.3, "jumps": 0.01, "moves": 0.4, "unequal": 0.25},
}
RUNS = 60


def simulated(
    rng: np.random.Generator,
    stocks: int,
    sectors: int,
    days: int = DAYS,
    *,
    size: float = 0.0,
    jumps: float = 0.0,
    moves: float = 0.0,
    gaps: float = 0.0,
    unequal: float = 0.0,
    theme: np.ndarray | None = None,
) -> pd.DataFrame:
    """Contributions with no theme, unless `theme` gives each stock's loading on a unit score.

    `size` is the deviation of the log of a day's common size, and twice that of a sector's own.
    `jumps` and `gaps` are shares of the cells. Up to `moves` of a sector's variance is its common
    move. `unequal` is the deviation of the log of each stock's scale.
    """
    sector = np.sort(
        np.r_[np.arange(2 * sectors) % sectors, rng.integers(sectors, size=stocks)][:stocks]
    )
    as_one = rng.uniform(0, moves, sectors)[sector]
    values = np.sqrt(as_one) * rng.standard_normal((days, sectors))[:, sector]
    values += np.sqrt(1 - as_one) * rng.standard_normal((days, stocks))
    if theme is not None:
        values += rng.standard_normal((days, 1)) * theme
    own_size = rng.standard_normal((days, sectors))[:, sector] / 2
    values *= np.exp(size * (rng.standard_normal((days, 1)) + own_size))
    values += (rng.random(values.shape) < jumps) * 6 * rng.standard_t(3, values.shape)
    values *= np.exp(unequal * rng.standard_normal(stocks))
    table = pd.DataFrame(
        {
            "date": pd.bdate_range("2020-01-01", periods=days).repeat(stocks),
            "ticker": np.tile([f"S{number:04}" for number in range(stocks)], days),
            "sector": np.tile(sector, days).astype(str),
            "residual": values.ravel(),
            "contribution": values.ravel() ** 2,
        }
    )
    return table[rng.random(len(table)) >= gaps]


def false_alarms() -> pd.DataFrame:
    """Designs by shapes: the percentage of windows with a theme."""
    rng, rates = np.random.default_rng(0), {}
    for (name, design), shape in product(DESIGNS.items(), SHAPES):
        found = [len(find_themes(simulated(rng, *shape, **design)).table) for _ in range(RUNS)]
        rates[name, "{} in {}".format(*shape)] = 100 * np.mean(np.array(found) > 0)
    table = pd.Series(rates).unstack(sort=False)
    return table.assign(All=table.mean(axis=1))


def false_alarms_of_the_job() -> pd.DataFrame:
    """The same after the whole method, with estimated loadings, ARCH models and a crisis."""
    rates = {}
    for (stocks, sectors), seed in product([(40, 4), (150, 11), (300, 11)], range(4)):
        market = simulate_market(stocks, sectors, 1200, seed=seed)
        rows = realized_xi(
            market.returns, market.sectors, market.factors, mode="point-in-time", engine="batch"
        ).contributions
        for day in rows["date"].unique()[DAYS - 1 :: DAYS]:
            rates[f"{stocks} in {sectors}", seed, day] = len(find_themes(rows, day).table) > 0
    found = pd.Series(rates).groupby(level=0, sort=False)
    return pd.DataFrame({"Windows": found.size(), "With a theme, %": 100 * found.mean()})


def planted() -> pd.DataFrame:
    """Strengths by shapes: the percentage of windows whose first theme is the planted one.

    A fifth of the stocks load on it, half of them on each side.
    """
    rng, rates = np.random.default_rng(1), {}
    for loading, (stocks, sectors) in product((0.5, 0.75, 1.0, 1.5), SHAPES[1:]):
        hits = []
        for _ in range(RUNS // 2):
            theme = loading * rng.permutation(np.resize([1, -1, *[0] * 8], stocks))
            rows = simulated(rng, stocks, sectors, theme=theme, **DESIGNS["All three"])
            found = find_themes(rows).loadings
            hits.append(1 in found and abs(np.corrcoef(found[1], theme)[0, 1]) > 0.6)
        rates[f"Loading {loading}", f"{stocks} in {sectors}"] = 100 * np.mean(hits)
    return pd.Series(rates).unstack(sort=False)


def directions(rows: pd.DataFrame) -> pd.DataFrame:
    """Dates by tickers, as the method prepares them, by plain pandas."""
    surprises = (rows["residual"] / rows["variance"] ** 0.5).clip(-5, 5)
    surprises -= surprises.groupby([rows["date"], rows["sector"]]).transform("mean")
    wide = rows.assign(value=surprises).pivot(index="date", columns="ticker", values="value")
    return wide.div((wide**2).mean(axis=1) ** 0.5, axis=0).fillna(0)


def score_window(
    window: pd.DataFrame, following: pd.DataFrame, rng: np.random.Generator
) -> dict[str, float]:
    found = find_themes(window)
    figures = {"themes": len(found.table)}
    if found.table.empty:
        return figures
    later = directions(following).reindex(columns=found.loadings.index, fill_value=0)
    # A random direction of length 1 has the mean stock's variance.
    gains = ((later @ found.loadings) ** 2).mean() / (later**2).mean(axis=None)
    # Each half's first component, whether or not half of the stocks would call it a theme.
    prepared = directions(window)
    halves = np.array_split(rng.permutation(prepared.columns), 2)
    scores = [np.linalg.svd(prepared[half], full_matrices=False)[0][:, 0] for half in halves]
    figures |= {f"gain {theme}": gain for theme, gain in gains.items()}
    return figures | {"share": found.table["share"][1], "halves": abs(np.corrcoef(*scores)[0, 1])}


def real_windows(contributions: pd.DataFrame) -> pd.DataFrame:
    """A row for every 21st day from 2005 on."""
    rng = np.random.default_rng(2)
    dates = pd.DatetimeIndex(contributions["date"].unique())
    edges = np.r_[contributions["date"].searchsorted(dates), len(contributions)]
    rows = {}
    for stop in range(dates.searchsorted("2005-01-01") + 1, len(dates) - MONTH, MONTH):
        window = contributions.iloc[edges[stop - DAYS] : edges[stop]]
        following = contributions.iloc[edges[stop] : edges[stop + MONTH]]
        rows[dates[stop - 1]] = score_window(window, following, rng)
    return pd.DataFrame.from_dict(rows, orient="index")


def score_period(windows: pd.DataFrame) -> dict[str, float]:
    return {
        "Windows": len(windows),
        "With a theme, %": 100 * (windows["themes"] > 0).mean(),
        "Themes in a window, mean": windows["themes"].mean(),
        "First theme's share, median %": 100 * windows["share"].median(),
        "Agreement between halves, median": windows["halves"].median(),
        "Agreement between halves, mean": windows["halves"].mean(),
        **{f"Gain of theme {n}, median": windows[f"gain {n}"].median() for n in (1, 2, 3)},
        "Gain of theme 1, least": windows["gain 1"].min(),
    }


def main(parts: list[str]) -> None:
    if "real" in parts:
        returns, sectors = read_returns(common.PRICES), read_sectors(common.SECTORS)
        result = realized_xi(
            returns,
            sectors,
            read_factors(common.FACTORS),
            mode="point-in-time",
            engine="batch",
            start="2004-09-01",
        )
        windows = real_windows(result.contributions.astype({"ticker": "str", "sector": "str"}))
        periods = {
            name: score_period(windows.loc[str(first) : str(last)])
            for name, (first, last) in PERIODS.items()
        }
        print_table("Themes on the real panel", pd.DataFrame(periods), 2)
    if "simulated" in parts:
        print_table("A theme where there is none, %", false_alarms(), 1)
        print_table("The same in simulated markets", false_alarms_of_the_job(), 1)
        print_table("A planted theme found, %", planted(), 0)


if __name__ == "__main__":
    main(sys.argv[1:] or ["real", "simulated"])
