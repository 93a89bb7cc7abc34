"""How good are the forecasts? `python -m benchmarks.outlook` scores them on the real panel."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

from benchmarks import common
from benchmarks.usefulness import print_table
from sector_xi import outlook, realized_xi
from sector_xi.index.aggregation import by_sector
from sector_xi.ingest import read_factors, read_returns, read_sectors

# The method's constants were chosen on the years before 2013.
PERIODS = {"2005 to 2020": (2005, 2020), "2005 to 2012": (2005, 2012), "2013 to 2020": (2013, 2020)}
RIVALS = ["ARCH(2)", "Weighted mean, half-life 42", "GARCH(1,1)"]


def diebold_mariano(gains: pd.Series, dates: pd.Series, lags: int) -> float:
    """The t of the daily mean gain, with Newey-West errors: a day's stocks are not independent."""
    daily = gains.groupby(dates).mean().to_numpy()
    fit = sm.OLS(daily, np.ones(len(daily))).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    return float(fit.tvalues[0])


def stock_forecasts(arch: pd.DataFrame, garch: pd.DataFrame) -> pd.DataFrame:
    """The squared residual and every method's forecast, where all have one."""
    table = arch[["date", "ticker"]].assign(square=arch["residual"] ** 2)
    table["Outlook"] = outlook.forecast_variances(arch)["variance"]
    table["ARCH(2)"] = arch["variance"]
    table[RIVALS[1]] = table.groupby("ticker")["square"].transform(
        lambda squares: squares.ewm(halflife=42, min_periods=20).mean().shift()
    )
    rival = garch[["date", "ticker", "variance"]].rename(columns={"variance": "GARCH(1,1)"})
    return table.merge(rival, on=["date", "ticker"]).dropna()


def score_stocks(table: pd.DataFrame) -> dict[str, float]:
    variances = table[["Outlook", *RIVALS]]
    surprises = variances.rdiv(table["square"], axis=0)
    scores = -(np.log(2 * np.pi * variances) + surprises) / 2
    worst = (surprises > 9).groupby(table["date"].dt.to_period("Q")).mean().max()
    figures = {"Log score": scores["Outlook"].mean()}
    for rival in RIVALS:
        gains = scores["Outlook"] - scores[rival]
        figures[f"{rival}: gain"] = gains.mean()
        figures[f"{rival}: Diebold-Mariano t"] = diebold_mariano(gains, table["date"], 21)
        figures[f"{rival}: stocks improved, %"] = 100 * np.mean(
            gains.groupby(table["ticker"]).mean() > 0
        )
    figures |= {f"Worst quarter beyond 3 sigma, %: {name}": 100 * x for name, x in worst.items()}
    return figures | {"Mean squared surprise (1 is calibrated)": surprises["Outlook"].mean()}


def level_forecasts(index: pd.DataFrame) -> pd.DataFrame:
    """The forecasts, with their outcomes and two readings of the 65-day mean."""
    levels = by_sector(index, "level_robust")
    forecasts, parts = outlook.forecast_levels(index), []
    for horizon, made in forecasts.groupby("horizon"):
        wide = {
            "outcome": (levels**2).rolling(horizon).mean().shift(-horizon) ** 0.5,
            "root mean square": (levels**2).rolling(65).mean() ** 0.5,
            "mean": levels.rolling(65).mean(),
        }
        known = pd.DataFrame({name: table.stack() for name, table in wide.items()})
        parts.append(made.join(known, on=["date", "sector"]))
    return pd.concat(parts, ignore_index=True).dropna()


def score_levels(table: pd.DataFrame) -> dict[str, float]:
    """The error saved is the least of four: in logs or in levels, against either mean."""
    figures = {}
    for horizon, rows in table.groupby("horizon"):
        comparisons = []
        for scale in (np.log, np.positive):
            errors = scale(rows[["forecast", "mean", "root mean square"]])
            errors = errors.sub(scale(rows["outcome"]), axis=0) ** 2
            for plain in ("mean", "root mean square"):
                gains = errors[plain] - errors["forecast"]
                t = diebold_mariano(gains, rows["date"], 21 + horizon)
                comparisons.append((gains.mean() / errors[plain].mean(), t))
        saved, t = min(comparisons)
        held = rows["outcome"].between(rows["lower"], rows["upper"])
        figures[f"{horizon}-day squared error saved, %"] = 100 * saved
        figures[f"{horizon}-day Diebold-Mariano t"] = t
        figures[f"{horizon}-day band held, %"] = 100 * held.mean()
    daily = table[table["horizon"] == 1]
    above = daily["outcome"] > daily["upper"]
    ratio = daily["outcome"] / daily["forecast"]
    figures["1-day outcomes above the forecast, %"] = 100 * (ratio > 1).mean()
    figures["Their mean excess over it, %"] = 100 * (ratio.mean() - 1)
    week = (daily["date"] - daily["date"].dt.to_period("Q").dt.start_time).dt.days // 7 + 1
    figures["Above the 1-day band in a quarter's weeks 4 and 5, %"] = (
        100 * above[week.between(4, 5)].mean()
    )
    figures["The same in weeks 7 to 11, %"] = 100 * above[week.between(7, 11)].mean()
    excess = np.log(daily["outcome"] / daily["forecast"]) / np.log(
        daily["upper"] / daily["forecast"]
    )
    largest = excess.groupby(daily["date"]).max()
    for least in (1, 1.5, 2, 2.5):
        figures[f"Days with an excess of {least} or more, %"] = 100 * (largest >= least).mean()
    return figures


def report(index: pd.DataFrame, arch: pd.DataFrame, garch: pd.DataFrame) -> None:
    for title, table, score in (
        ("Each stock's variance", stock_forecasts(arch, garch), score_stocks),
        ("Each sector's level", level_forecasts(index), score_levels),
    ):
        years = table["date"].dt.year
        columns = {name: score(table[years.between(*span)]) for name, span in PERIODS.items()}
        print_table(title, pd.DataFrame(columns), 3)


def main() -> None:
    inputs = read_returns(common.PRICES), read_sectors(common.SECTORS), read_factors(common.FACTORS)
    arch = realized_xi(*inputs, mode="point-in-time", engine="batch")
    garch = realized_xi(
        *inputs, mode="point-in-time", engine="batch", model="garch", start="2005-01-01"
    )
    report(arch.index, arch.contributions, garch.contributions)


if __name__ == "__main__":
    main()
