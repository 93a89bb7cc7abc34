"""The CPU time of each command and public function, on inputs that no other benchmark uses.

`python -m benchmarks.survey [STOCKS]` measures each once on a small market and once on ten times
its stocks, beside plain pandas or another library where that does a like job, without the checks.
"""

import sqlite3
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from threadpoolctl import threadpool_limits

import sector_xi
from benchmarks import baseline
from benchmarks.common import run_python
from sector_xi import correlations, ingest, moments, outlook, portfolios, simulate
from sector_xi.factors import remove_factors
from sector_xi.index import aggregate, smooth
from sector_xi.industries import industry_levels
from sector_xi.themes import find_themes
from sector_xi.volatility import fit_arch

SECTORS, DAYS, PORTFOLIOS = 24, 1500, 100
_SAMPLED_STOCKS = 20

Row = tuple[str, float, float | None]
"""The work, our seconds, and the baseline's."""


def cpu(work: Callable[..., object], *arguments: object, **options: object) -> float:
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def for_each_stock(work: Callable[[pd.Series], object], table: pd.DataFrame) -> float:
    """A loop over the columns, timed on a few and scaled up."""
    sample = table.iloc[:, :_SAMPLED_STOCKS]
    return sum(cpu(work, sample[ticker]) for ticker in sample) * table.shape[1] / sample.shape[1]


class Inputs:
    """A market with five factors, 24 sectors and 100 portfolios, in memory and in `folder`."""

    def __init__(self, stocks: int, folder: Path) -> None:
        market = simulate.simulate_market(stocks, SECTORS, DAYS, start="2011-01-03", seed=7)
        rng = np.random.default_rng(7)
        more = pd.DataFrame(rng.normal(0, 0.004, (DAYS, 2)), market.returns.index, ["RMW", "CMA"])
        self.folder = folder
        self.factors = market.factors.join(more)
        self.returns = market.returns + more.to_numpy() @ rng.normal(0, 0.3, (2, stocks))
        self.prices = 100 * (1 + self.returns).cumprod()
        self.sectors = market.sectors
        self.industries = market.sectors + rng.choice([" A", " B"], stocks)
        books = [rng.choice(market.sectors.index, stocks // 4, False) for _ in range(PORTFOLIOS)]
        names = np.repeat([f"book{number}" for number in range(PORTFOLIOS)], stocks // 4)
        self.holdings = pd.DataFrame({"portfolio": names, "ticker": np.concatenate(books)})
        self.holdings["weight"] = rng.dirichlet(np.ones(stocks // 4), PORTFOLIOS).ravel()

        self.prices.to_csv(folder / "prices.csv", float_format="%.6g")
        self.prices.resample("W-FRI").last()[:-1].to_csv(folder / "weekly.csv")
        self.factors.to_csv(folder / "factors.csv")
        self.sectors.to_frame().assign(industry=self.industries).to_csv(folder / "sectors.csv")
        self.holdings.to_csv(folder / "books.csv", index=False)


def stages(given: Inputs) -> Iterator[Row]:
    """From the files to the smoothed index."""
    returns, factors, sectors = given.returns, given.factors, given.sectors
    readers = {"prices": ingest.read_returns, "factors": ingest.read_factors}
    for name, read in (readers | {"sectors": ingest.read_sectors}).items():
        path = given.folder / f"{name}.csv"
        yield read.__name__, cpu(read, path), cpu(pd.read_csv, path, index_col=0)
    yield "simple_returns", cpu(ingest.simple_returns, given.prices), cpu(given.prices.pct_change)

    design = sm.add_constant(factors.drop(columns="RF"))
    regressions = for_each_stock(lambda y: sm.OLS(y, design).fit().resid, returns)
    yield "remove_factors", cpu(remove_factors, returns, factors), regressions
    decomposition = cpu(np.linalg.svd, returns, full_matrices=False)
    yield "remove_factors, pca", cpu(remove_factors, returns, "pca"), decomposition

    z = remove_factors(returns, factors).residuals
    loop = for_each_stock(lambda series: baseline.fit_variance(series, "gjr"), z)
    # Worker processes would hide their CPU time.
    yield "fit_arch, GJR", cpu(fit_arch, z, model="gjr", jobs=1), loop
    batch = {"model": "gjr", "engine": "batch"}
    yield "fit_arch, GJR, batch", cpu(fit_arch, z, **batch), loop
    whole = cpu(sector_xi.realized_xi, returns, sectors, factors, **batch)
    yield "realized_xi, GJR, batch", whole, regressions + loop
    fit = fit_arch(z, **batch)
    yield "VolatilityFit.forecast", cpu(fit.forecast, 21), None
    yield "VolatilityFit.summary", cpu(fit.summary), None

    summed = cpu(lambda: (z**2 / fit.variance).T.groupby(sectors).sum())
    yield "aggregate", cpu(aggregate, z, fit.variance, sectors), summed
    index = aggregate(z, fit.variance, sectors)
    means = cpu(lambda: index.groupby("sector")[["xi", "level"]].rolling(65).mean())
    yield "smooth", cpu(smooth, index), means


def views(given: Inputs) -> Iterator[Row]:
    """The functions of a result."""
    result = sector_xi.realized_xi(given.returns, given.sectors, given.factors, engine="batch")
    index, terms, books = result.index, result.contributions, given.holdings
    weights = books.pivot(index="ticker", columns="portfolio", values="weight")
    weights = weights.reindex(given.sectors.index).fillna(0)

    def wide(column: str) -> pd.DataFrame:
        return terms.pivot(index="date", columns="ticker", values=column)

    plain = cpu(lambda: index.pivot(index="date", columns="sector", values="level").corr())
    yield "correlation_table", cpu(correlations.correlation_table, index), plain
    for view in (correlations.direct_links, correlations.changed_pairs, outlook.forecast_levels):
        yield view.__name__, cpu(view, index), None
    plain = cpu(lambda: (wide("residual") ** 2).ewm(halflife=42).mean())
    yield "forecast_variances", cpu(outlook.forecast_variances, terms), plain
    yield "next_day_risk", cpu(outlook.next_day_risk, result), None
    plain = cpu(lambda: np.linalg.svd(wide("residual")[-65:], full_matrices=False))
    yield "find_themes", cpu(find_themes, terms), plain
    groups = [terms["date"], terms["ticker"].map(given.industries)]
    plain = cpu(lambda: terms.groupby(groups)["contribution"].agg(["mean", "idxmax"]))
    yield "industry_levels", cpu(industry_levels, terms, given.industries), plain
    plain = cpu(lambda: np.sqrt(wide("contribution") @ weights))
    yield "portfolio_levels", cpu(portfolios.portfolio_levels, terms, books), plain
    plain = cpu(lambda: (wide("return") @ weights).ewm(alpha=0.06).std())
    yield "forecast_risk", cpu(portfolios.forecast_risk, result, books), plain
    plain = cpu(lambda: weights * (wide("return")[-750:].cov() @ weights))
    yield "explain_risk", cpu(portfolios.explain_risk, result, books), plain


def estimators(given: Inputs) -> Iterator[Row]:
    """All that take data. The closed forms take microseconds."""
    y = remove_factors(given.returns, given.factors).residuals
    covariance = np.cov(y.T)
    kurtosis = cpu(stats.kurtosis, y)
    for estimate in (moments.mae, moments.jackknife_mae, moments.daily_theta, moments.kernel_theta):
        yield estimate.__name__, cpu(estimate, y), kurtosis
    huber = for_each_stock(sm.robust.Huber(maxiter=200), y)
    yield "huber_mean", cpu(moments.huber_mean, y), huber
    for name in ("bae", "marginal", "plug_in", "poet", "shared_theta", "ellipticity_test"):
        yield name, cpu(getattr(moments, name), y), None
    for find in (moments.correlation_blocks, moments.correlation_threshold):
        yield find.__name__, cpu(find, y), None
    yield "blockwise", cpu(moments.blockwise, y, list(y.columns[:10])), None
    yield "bae, by threshold", cpu(moments.bae, y, blocks="threshold"), None
    yield "mae, huber-cv", cpu(moments.mae, y, method="huber-cv"), None
    yield "ideal", cpu(moments.ideal, y, location=y.mean(), covariance=covariance), None
    yield "clime, a tenth of the stocks", cpu(moments.clime, y.iloc[:, ::10]), None
    yield "change_points", cpu(moments.change_points, moments.daily_theta(y)), None
    plain = cpu(lambda: stats.multivariate_t(shape=covariance, df=5).rvs(DAYS, 0))
    yield "student_t", cpu(simulate.student_t, DAYS, covariance, 5), plain
    yield "simulate_market", cpu(simulate.simulate_market, y.shape[1], SECTORS, DAYS), None


def commands(given: Inputs) -> Iterator[Row]:
    """Whole processes, with their imports: on weekly files, and from a database to a database."""
    folder, store = given.folder, given.folder / "daily"
    long = given.prices.stack().reset_index(name="adj_close")
    with closing(sqlite3.connect(folder / "in.db")) as database:
        long.assign(date=long["date"].dt.date.astype(str)).to_sql("prices", database, index=False)
        query = cpu(pd.read_sql, "SELECT * FROM prices", database)
    (folder / "prices.sql").write_text("SELECT * FROM prices WHERE date >= :since")
    (folder / "daily.toml").write_text(
        '[data]\nprices = "prices.sql"\nsectors = "sectors.csv"\nfactors = "factors.csv"\n'
        f'portfolios = "books.csv"\ncalendar = "none"\n[database]\nurl = "sqlite:///{folder}/in.db"\n'
        f'[export]\ndatabase = "sqlite:///{folder}/out.db"\n'
    )

    def command(*words: object) -> float:
        # The market ends in 2016, so `status` rightly calls it stale.
        exits = (1,) if words[0] == "status" else (0,)
        return run_python("sector_xi_flows", *words, exits=exits).cpu_seconds

    files = [f"--{name}={folder / name}.csv" for name in ("sectors", "factors")]
    weekly = (*files, f"--prices={folder / 'weekly.csv'}", "--set=volatility.model=gjr")
    yield "run: weekly, GJR", command("run", "--direct", "-w", folder / "weekly", *weekly), None
    daily = ("-c", folder / "daily.toml", "-w", store)
    eve, day = given.returns.index[-2:].strftime("%Y-%m-%d")
    yield "run: databases, 100 portfolios", command("run", "--direct", *daily, "--end", eve), None
    yield "run: the next day", command("run", "--direct", *daily), None
    yield "run: nothing new", command("run", "--direct", *daily), None
    yield "inspect: a query", command("inspect", folder / "prices.sql", *daily), query
    yield "risk", command("risk", folder / "books.csv", *daily), None
    yield "explain", command("explain", day, "Market", "--days", 65, "-w", store), None
    for words in (["report", eve], ["verify"], ["status"], ["rollback", 1]):
        yield str(words[0]), command(*words, *daily), None
    yield "moments", command("moments", folder / "prices.csv", "--from-prices"), None
    yield "load_index", cpu(sector_xi.load_index, store), None
    files = sorted(store.glob("data/releases/000001/contributions/*"))
    plain = cpu(pd.read_parquet, files)
    yield "load_history", cpu(lambda: sector_xi.load_history(store).contributions()), plain


def survey(stocks: int, *parts: Callable[[Inputs], Iterator[Row]]) -> list[Row]:
    with tempfile.TemporaryDirectory(prefix="sector-xi-bench-") as folder, threadpool_limits(1):
        given = Inputs(stocks, Path(folder))
        return [row for part in parts for row in part(given)]


def _cell(ours: float, plain: float | None) -> str:
    return f"{ours:.3g}" + ("" if plain is None else f" ({plain:.2g})")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stocks = int(sys.argv[1]) if sys.argv[1:] else 120
    # The first call of a function pays for its imports, and may compile.
    survey(3 * SECTORS, stages, views, estimators)
    moments.mae(np.random.default_rng(0).standard_normal((DAYS, 10 * stocks)))
    print(f"| CPU seconds (baseline) | {stocks} stocks | {10 * stocks:,} |\n|---|--:|--:|")
    for part in (stages, views, estimators, commands):
        for small, large in zip(survey(stocks, part), survey(10 * stocks, part), strict=True):
            print(f"| {small[0]} | {_cell(*small[1:])} | {_cell(*large[1:])} |", flush=True)
