"""The plain script that a user would write: statsmodels and arch in a loop. It writes nothing."""

import sys
import time

import numpy as np
import pandas as pd
import statsmodels.api as sm
from arch import arch_model

from benchmarks import common

PROCESSES = {
    "arch": {"vol": "ARCH", "p": 2},
    "garch": {"vol": "GARCH", "p": 1, "q": 1},
    "gjr": {"vol": "GARCH", "p": 1, "o": 1, "q": 1},
}


def load() -> tuple[pd.DataFrame, pd.DataFrame]:
    returns = pd.read_parquet(common.PRICES).pct_change()
    factors = pd.read_csv(common.FACTORS, skiprows=4, index_col=0).dropna() / 100
    factors = factors.set_axis(pd.to_datetime(factors.index)).loc[returns.index]
    return returns.sub(factors.pop("RF"), axis=0), factors


def fit_variance(z: pd.Series, model: str = "arch") -> pd.Series:
    fit = arch_model(z / z.std(), mean="Zero", rescale=False, **PROCESSES[model]).fit(disp="off")
    return fit.std_resid**2


def fit_stock(excess: pd.Series, factors: pd.DataFrame, model: str = "arch") -> pd.Series:
    excess = excess.dropna()
    ols = sm.OLS(excess, sm.add_constant(factors.loc[excess.index])).fit()
    return fit_variance(ols.resid + ols.params["const"], model)


def paper() -> None:
    excess, factors = load()
    sectors = pd.read_csv(common.UNIVERSE, index_col="ticker")["sector"]
    period = excess.loc["2008-07-01":"2012-06-29"]
    squares = pd.DataFrame({ticker: fit_stock(period[ticker], factors) for ticker in sectors.index})
    print(np.sqrt(squares.T.groupby(sectors).sum().T).corr().mean(axis=None))


def backfill_sample(model: str = "arch", fits: int = 400) -> None:
    """Prints the seconds for one of the backfill's fits, from a seeded sample of them."""
    excess, factors = load()
    rng, windows = np.random.default_rng(0), []
    ends = pd.date_range("2003-10-31", "2020-06-30", freq="ME")
    while len(windows) < fits:
        window = excess[rng.choice(excess.columns)][: rng.choice(ends)][-1000:]
        if window.count() >= 250 and window.std() > 1e-3:
            windows.append(window)
    start = time.perf_counter()
    for window in windows:
        fit_stock(window, factors, model)
    print((time.perf_counter() - start) / fits)


if __name__ == "__main__":
    {"paper": paper, "backfill": backfill_sample}[sys.argv[1]](*sys.argv[2:])
