"""Is the index worth reading? `python -m benchmarks.usefulness` prints the evidence."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

from benchmarks import common
from sector_xi import realized_xi
from sector_xi.index import RealizedXi
from sector_xi.index.aggregation import by_sector
from sector_xi.ingest import read_factors, read_returns, read_sectors

NEWEY_WEST = {"cov_type": "HAC", "cov_kwds": {"maxlags": 6}}
# A crisis and its aftermath, calm years, and a second crisis.
SAMPLE_YEARS = [2008, 2009, 2013, 2017, 2020]
FIRST_FORECAST = "2008-01"


def outside_measures(returns: pd.DataFrame, sectors: pd.DataFrame) -> pd.DataFrame:
    """The VIX, and two measures from the equal-weighted sector portfolios' last 500 days."""
    portfolios = returns.T.groupby(sectors.set_index("ticker")["sector"]).mean().T
    values, rows = portfolios.to_numpy(), {}
    for t in range(500, len(values)):
        past = values[t - 500 : t]
        covariance, surprise = np.cov(past.T), values[t] - past.mean(axis=0)
        variances = np.linalg.eigvalsh(covariance)
        rows[portfolios.index[t]] = {
            # Kritzman and Li's squared Mahalanobis distance; its root is on the scale of a level.
            "Turbulence": np.sqrt(surprise @ np.linalg.solve(covariance, surprise)),
            "Absorption ratio": variances[-2:].sum() / variances.sum(),
        }
    vix = pd.read_csv(common.DATA / "vix.csv", index_col="DATE", parse_dates=True)["CLOSE"]
    return pd.DataFrame.from_dict(rows, orient="index").assign(VIX=vix)


def agreement(result: RealizedXi, outside: pd.DataFrame) -> pd.DataFrame:
    level = by_sector(result.index, "level")["Market"]
    outside = outside.reindex(level.index).ffill()
    return pd.DataFrame(
        {
            "Daily, Pearson": outside.corrwith(level),
            "Daily, Spearman": outside.corrwith(level, method="spearman"),
            "65-day means, Pearson": outside.rolling(65).mean().corrwith(level.rolling(65).mean()),
        }
    )


def monthly_variance(result: RealizedXi) -> pd.DataFrame:
    """The mean squared factor-adjusted return of each sector's stocks, in whole months."""
    terms = result.contributions
    squares = (terms["residual"] ** 2).groupby([terms["date"].dt.to_period("M"), terms["sector"]])
    return squares.mean().unstack()[:-1]


def monthly_level(result: RealizedXi, days: int | None) -> pd.DataFrame:
    """At each month's end: the trailing mean level over so many days, or over that month."""
    levels = by_sector(result.index, "level")
    months = levels.index.to_period("M")
    return (
        levels.rolling(days).mean().groupby(months).last()
        if days
        else levels.groupby(months).mean()
    )


def forecasts(variance: pd.Series, vix: pd.Series, level: pd.Series) -> pd.DataFrame:
    """Next month's log variance from expanding regressions, without the level and with it."""
    history = {f"last {n}": np.log(variance.rolling(n).mean()) for n in (1, 3, 12)}
    table = pd.DataFrame({"constant": 1.0, **history, "vix": np.log(vix), "level": np.log(level)})
    table = table.assign(actual=np.log(variance).shift(-1)).dropna()
    x, y, rows = table.drop(columns="actual").to_numpy(), table["actual"].to_numpy(), {}
    for t in np.flatnonzero(table.index >= FIRST_FORECAST):
        small, large = (x[t, :k] @ np.linalg.lstsq(x[:t, :k], y[:t])[0] for k in (-1, None))
        rows[table.index[t] + 1] = {"actual": y[t], "without": small, "with": large}
    return pd.DataFrame.from_dict(rows, orient="index")


def t_statistic(differences: pd.Series) -> float:
    return sm.OLS(differences, np.ones(len(differences))).fit(**NEWEY_WEST).tvalues.iloc[0]


def forecast_gain(result: RealizedXi, vix: pd.Series, days: int | None) -> pd.DataFrame:
    variance, levels = monthly_variance(result), monthly_level(result, days)
    made = {name: forecasts(variance[name], vix, levels[name]) for name in variance}
    losses = {
        name: pd.DataFrame(
            {
                "without": (f["actual"] - f["without"]) ** 2,
                "with": (f["actual"] - f["with"]) ** 2,
                "noise": (f["with"] - f["without"]) ** 2,
            }
        )
        for name, f in made.items()
    }
    losses["All sectors"] = sum(losses.values()) / len(losses)
    return pd.DataFrame(
        {
            name: {
                "Error saved, %": 100 * (1 - loss["with"].mean() / loss["without"].mean()),
                # Clark and West allow for the noise of estimating the extra coefficient.
                "Clark-West t": t_statistic(loss["without"] - loss["with"] + loss["noise"]),
            }
            for name, loss in losses.items()
        }
    ).T


def daily_fit(result: RealizedXi, outside: pd.DataFrame) -> dict[str, float]:
    terms = result.contributions[result.contributions["date"].dt.year.isin(SAMPLE_YEARS)]
    level = by_sector(result.index, "level")["Market"]
    level = level[level.index.year.isin(SAMPLE_YEARS)]
    return {
        "Log score per stock-day": -0.5
        * (np.log(2 * np.pi * terms["variance"]) + terms["contribution"]).mean(),
        "Mean square of the level": (level**2).mean(),
        "Its autocorrelation at 5 days": level.autocorr(5),
        **{f"Its correlation with: {name}": level.corr(series) for name, series in outside.items()},
    }


def print_table(title: str, table: pd.DataFrame, digits: int = 2) -> None:
    print(f"\n{title}\n\n| | {' | '.join(table.columns)} |\n|---|{'--:|' * table.shape[1]}")
    for name, row in table.iterrows():
        print(f"| {name} | {' | '.join(f'{value:.{digits}f}' for value in row)} |", flush=True)


def main() -> None:
    returns, sectors = read_returns(common.PRICES), read_sectors(common.SECTORS)
    factors, outside = read_factors(common.FACTORS), outside_measures(returns, sectors)
    vix = outside["VIX"].groupby(outside.index.to_period("M")).last()
    arch = realized_xi(returns, sectors, factors, mode="point-in-time", start="2004-01-01")
    print_table("The market's level against other measures", agreement(arch, outside))
    gains = {
        "65-day level": forecast_gain(arch, vix, 65),
        "last month's": forecast_gain(arch, vix, None),
    }
    table = pd.concat(gains, axis=1)
    print_table("Forecasts", table.set_axis([f"{a}: {b}" for a, b in table], axis=1))
    compare_models(arch, returns, sectors, factors, outside, vix)


def compare_models(
    arch: RealizedXi,
    returns: pd.DataFrame,
    sectors: pd.DataFrame,
    factors: pd.DataFrame,
    outside: pd.DataFrame,
    vix: pd.Series,
) -> None:
    """GARCH is fitted for the sample years only, so its forecasts learn from those alone."""
    years = [
        realized_xi(
            returns,
            sectors,
            factors,
            mode="point-in-time",
            model="garch",
            start=f"{year}-01-01",
            end=f"{year}-12-31",
        )
        for year in SAMPLE_YEARS
    ]
    garch = RealizedXi(*(pd.concat(vars(year)[name] for year in years) for name in vars(arch)))
    variance, columns = monthly_variance(arch), {}
    months = monthly_level(garch, None).index
    for name, result in (("ARCH(2)", arch), ("GARCH(1,1)", garch)):
        columns[name] = daily_fit(result, outside) | pooled_gain(
            variance, vix, monthly_level(result, None).loc[months]
        )
    print_table(f"ARCH against GARCH in {SAMPLE_YEARS}", pd.DataFrame(columns), 3)


def pooled_gain(variance: pd.DataFrame, vix: pd.Series, levels: pd.DataFrame) -> dict[str, float]:
    """Whether the level predicts the plain forecast's errors, pooled over sectors.

    Each sample year is forecast with the slope learnt in the earlier ones.
    """
    parts = {}
    for name in variance:
        made = forecasts(variance[name], vix, variance[name] * 0 + 1)
        signal = np.log(levels[name]).set_axis(levels.index + 1)
        parts[name] = pd.DataFrame(
            {"error": made["actual"] - made["without"], "signal": signal}
        ).dropna()
    rows = pd.concat(parts).droplevel(0)
    losses = []
    for year in SAMPLE_YEARS[1:]:
        past, now = (rows[compare((rows.index - 1).year, year)] for compare in (np.less, np.equal))
        extra = now["signal"] * (past["signal"] @ past["error"]) / (past["signal"] @ past["signal"])
        losses.append(
            pd.DataFrame(
                {
                    "without": now["error"] ** 2,
                    "with": (now["error"] - extra) ** 2,
                    "noise": extra**2,
                }
            )
        )
    loss = pd.concat(losses).groupby(level=0).mean()
    return {
        "Forecast error saved, %": 100 * (1 - loss["with"].mean() / loss["without"].mean()),
        "Clark-West t": t_statistic(loss["without"] - loss["with"] + loss["noise"]),
    }


if __name__ == "__main__":
    main()
