"""How good is a portfolio's risk? `python -m benchmarks.risk [FOLDER]` scores it on real prices.

The peers take most of the time. With a folder, their forecasts are kept there for the next run;
empty it when the books or the returns change.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from skfolio.moments import RegimeAdjustedEWCovariance

from benchmarks import common
from benchmarks.risk_books import FAMILIES, strike
from sector_xi import portfolios, realized_xi
from sector_xi.ingest import read_factors, read_returns, read_sectors
from sector_xi.threads import one_thread

# The method's constants were chosen on the first of these.
PERIODS = {"2005 to 2012": ("2005", "2012"), "2013 to 2020": ("2013", "2020")}
PERIODS["2013 to 2019, without the pandemic"] = ("2013", "2019")
FIRST_YEAR = "2005"
WINDOW = 1000
Holding = tuple[str, np.ndarray, slice]
"""A portfolio, its weights, and the rows on which it holds them."""


def holdings(returns: pd.DataFrame, books: pd.DataFrame) -> Iterator[Holding]:
    wide = books.pivot(index=["portfolio", "date"], columns="ticker", values="weight")
    wide = wide.reindex(columns=returns.columns).fillna(0.0)
    for name, own in wide.groupby("portfolio"):
        edges = [*returns.index.searchsorted(own.index.get_level_values("date")), len(returns)]
        for weights, start, stop in zip(own.to_numpy(), edges, edges[1:], strict=False):
            yield name, weights, slice(start, stop)


def on_own_returns(
    returns: pd.DataFrame, books: pd.DataFrame, method: Callable[[pd.Series], pd.Series]
) -> pd.DataFrame:
    """Dates by portfolios. `method` gets a book's replayed returns, with the month's after them."""
    values = returns.fillna(0.0).to_numpy()
    table = {name: np.full(len(returns), np.nan) for name in books["portfolio"].unique()}
    for name, weights, rows in holdings(returns, books):
        # Row 0 is the month's first day.
        days = np.arange(max(0, rows.start - WINDOW), min(rows.stop + 20, len(returns)))
        replayed = pd.Series(values[days[0] : days[-1] + 1] @ weights, days - rows.start)
        table[name][rows] = method(replayed).loc[0 : rows.stop - rows.start - 1]
    return pd.DataFrame(table, returns.index)


def riskmetrics(replayed: pd.Series) -> pd.Series:
    return (replayed**2).ewm(alpha=0.06).mean().shift()


def next_21_squares(replayed: pd.Series) -> pd.Series:
    return (replayed**2).rolling(21).mean().shift(-20)


def gjr_garch(replayed: pd.Series) -> pd.Series:
    """Fitted on the days before the month, at unit scale, and run on through it."""
    past = replayed.loc[:-1]
    model = arch_model(replayed.to_numpy() / past.std(), "Zero", o=1, rescale=False)
    fit = model.fit(last_obs=len(past), disp="off", show_warning=False)
    path = model.fix(fit.params).conditional_volatility * past.std()
    return pd.Series(path**2, replayed.index)


def skfolio_variances(returns: pd.DataFrame, books: pd.DataFrame) -> pd.DataFrame:
    """One covariance matrix of all stocks, brought up to date each evening.

    Its search for the nearest positive definite matrix is off, as that takes most of its time.
    """
    names = list(books["portfolio"].unique())
    struck = {}
    for name, weights, rows in holdings(returns, books):
        month = struck.setdefault(rows.start, np.zeros((len(names), len(weights))))
        month[names.index(name)] = weights
    values, is_listed = returns.to_numpy(), returns.notna().cummax().to_numpy()
    first = min(struck)
    model = RegimeAdjustedEWCovariance(nearest=False)
    model.partial_fit(values[first - 252 : first], active_mask=is_listed[first - 252 : first])
    table = np.full((len(returns), len(names)), np.nan)
    for row in range(first, len(returns)):
        weights = struck.get(row, weights)
        table[row] = np.vecdot(weights @ np.nan_to_num(model.covariance_), weights)
        model.partial_fit(values[[row]], active_mask=is_listed[[row]])
    return pd.DataFrame(table, returns.index, names)


def skfolio_seconds_a_day(returns: pd.DataFrame) -> float:
    """With its defaults, on 60 days in the middle of the period."""
    values, is_listed = returns.to_numpy(), returns.notna().cummax().to_numpy()
    first = returns.index.searchsorted("2013")
    model = RegimeAdjustedEWCovariance()
    with warnings.catch_warnings(action="ignore"):
        model.partial_fit(values[first - 252 : first], active_mask=is_listed[first - 252 : first])
        start = time.process_time()
        for row in range(first, first + 60):
            model.partial_fit(values[[row]], active_mask=is_listed[[row]])
    return (time.process_time() - start) / 60


def timed(work: Callable[[], pd.DataFrame], cache: Path | None = None) -> pd.DataFrame:
    """The table, with the processor's `seconds` among its attributes."""
    if cache and cache.exists():
        return pd.read_parquet(cache)
    start = time.process_time()
    table = work()
    table.attrs["seconds"] = time.process_time() - start
    if cache:
        table.to_parquet(cache)
    return table


def scores(
    ours: pd.DataFrame, peers: dict[str, pd.DataFrame], squares_21: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Each a table of dates by portfolios, whose mean is the figure or, for a bias, its square."""
    ours = ours.dropna(subset="return").pivot(index="date", columns="portfolio")
    squares = ours["return"] ** 2

    def log_score(variance: pd.DataFrame) -> pd.DataFrame:
        return -(np.log(variance) + squares / variance) / 2

    own = log_score(ours["volatility"] ** 2)
    return {f"Gain over {name}": own - log_score(variance) for name, variance in peers.items()} | {
        "Bias": squares / ours["volatility"] ** 2,
        "Bias, 21 days": squares_21 / ours["volatility_21"] ** 2,
        "Beyond VaR, %": 100.0 * (-ours["return"] > ours["var_99"]),
    }


@one_thread()
def main(folder: Path | None) -> None:
    sectors = read_sectors(common.SECTORS)
    inputs = read_returns(common.PRICES), sectors, read_factors(common.FACTORS)
    result = realized_xi(*inputs, mode="point-in-time")
    stocks = result.contributions.astype({"ticker": "str", "sector": "str"})
    returns = stocks.pivot(index="date", columns="ticker", values="return")
    books = strike(returns, stocks.groupby("ticker")["sector"].last(), FIRST_YEAR)
    families = books.groupby("portfolio", sort=False)["family"].first()
    is_main = books["family"].isin(FAMILIES)

    ours = timed(lambda: portfolios.forecast_risk(result, books[is_main]))
    others = portfolios.forecast_risk(result, books[~is_main])
    methods = {
        "RiskMetrics": lambda: on_own_returns(returns, books, riskmetrics),
        "GJR-GARCH": lambda: on_own_returns(returns, books[is_main], gjr_garch),
        "skfolio": lambda: skfolio_variances(returns, books[is_main]),
    }
    peers = {name: timed(work, folder and folder / name) for name, work in methods.items()}
    squares_21 = on_own_returns(returns, books, next_21_squares)

    figures = scores(pd.concat([ours, others]), peers, squares_21)
    for period, (first, last) in PERIODS.items():
        means = pd.DataFrame(
            {name: daily.loc[first:last].mean() for name, daily in figures.items()}
        )
        table = means.groupby(families).mean().loc[families.unique()]
        table.loc["Mean of the five"] = table.loc[FAMILIES].mean()
        table[["Bias", "Bias, 21 days"]] **= 0.5
        print(period, table.round(3).to_string(), sep="\n", end="\n\n")
    print(f"Processor seconds for {families.isin(FAMILIES).sum()} books:")
    for name, table in {"forecast_risk": ours, **peers}.items():
        print(f"{name}: {table.attrs['seconds']:.1f}")
    days = len(returns.loc[FIRST_YEAR:])
    print(f"skfolio with its defaults, scaled up: {days * skfolio_seconds_a_day(returns):.0f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
