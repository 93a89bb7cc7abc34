"""View: each portfolio's risk at one day's close, as a release stores it and a report shows it."""

import logging
import math

import numpy as np
import pandas as pd

from sector_xi.arrays import Floats
from sector_xi.portfolios.books import Books
from sector_xi.portfolios.forecast import (
    FORECAST_TYPES,
    Columns,
    as_rows,
    as_table,
    figures,
    shares_of,
    where_covered,
)
from sector_xi.portfolios.months import monthly_scenarios
from sector_xi.portfolios.parts import Splitter
from sector_xi.portfolios.past import Past
from sector_xi.portfolios.replay import NEXT_21, NEXT_DAY, Scenarios
from sector_xi.store.history import History, Tables, View
from sector_xi.tables import sorted_codes
from sector_xi.threads import one_thread


def _types(numbers: str, **others: str) -> dict[str, str]:
    keys = {"date": "datetime64[ns]", "portfolio": "str"}
    return keys | others | dict.fromkeys(numbers.split(), "float64")


RISK_TYPES = {
    "portfolio_risk": FORECAST_TYPES
    | _types("factor_return yearly_volatility tracking_error yearly_tracking_error beta base"),
    "portfolio_parts": _types(
        "exposure part marginal active_exposure tracking_part", by="str", name="str"
    ),
    "portfolio_record": _types("bias p_value", days="int64", beyond_var="int64"),
    "portfolio_worst_days": _types("return coverage"),
}
"""The columns of each stored table."""

RECORD_ROWS = 250
_WORST_DAYS = 5
_PERIODS_A_YEAR = {"daily": 252, "weekly": 52, "monthly": 12}
_FEWEST_DAYS_READ_TOGETHER = 250
_CELLS_READ_TOGETHER = 2_000_000
_BEYOND_VAR = 0.01
# A copy of the benchmark differs from it by no more than this share of its base.
_ROUNDING = 1e-12

_log = logging.getLogger("sector_xi")


def risk_stage(history: History) -> Tables:
    """The tables of the stored holdings. None while the history is too short."""
    tables = risk_tables(Past(history), history.source.table("holdings"))
    _log.info("The portfolios' risk has %d rows.", len(tables.get("portfolio_risk", ())))
    return tables


RISK = View(tuple(RISK_TYPES), risk_stage, needs=frozenset({"holdings"}))


@one_thread()
def risk_tables(past: Past, holdings: pd.DataFrame) -> Tables:
    """The last `RECORD_ROWS` days and the next, the next day's parts, and the worst days.

    No more days are kept, because a fund's export changes every evening, and with it all its rows.
    """
    themes = past.themes(past.dates[-2])
    books = Books.of(holdings, themes.index)
    first = max(books.rows_held(past.dates).start, len(past.dates) - RECORD_ROWS - 1)
    periods_a_year = _PERIODS_A_YEAR[past.frequency]
    rows: list[Columns] = []
    for scenarios in monthly_scenarios(past, books.tickers, range(first, len(past.dates))):
        rows += _rows(scenarios, books, periods_a_year)
    if not rows:
        return {}
    risk = as_table(rows, RISK_TYPES["portfolio_risk"])
    next_day = risk[risk["date"] == past.dates[-1]].dropna(subset="volatility")
    splitter = Splitter(scenarios, books.tickers, themes)
    tables = {
        "portfolio_parts": _parts(splitter, books, next_day),
        "portfolio_record": _record(risk, past.dates[-2]),
        "portfolio_worst_days": _worst_days(past, books, list(next_day["portfolio"])),
    }
    others = {name: as_table(parts, RISK_TYPES[name]) for name, parts in tables.items()}
    return {"portfolio_risk": risk} | others


def _rows(scenarios: Scenarios, books: Books, periods_a_year: int) -> list[Columns]:
    """A portfolio is measured against as much of the benchmark as its own base would buy."""
    dates = scenarios.dates
    benchmark = scenarios.replay(books.unit_benchmark(dates))
    benchmark_variance = benchmark.covariance(benchmark)
    benchmark_variance[benchmark_variance <= 0] = np.nan
    (benchmark_coverage,) = shares_of(benchmark.amounts, scenarios.is_modelled)
    rows = []
    for batch in books.batches(dates):
        replay = scenarios.replay(batch.amounts)
        columns = figures(replay)
        errors = np.full_like(replay.volatility, np.nan)
        beta = errors[NEXT_DAY]
        if books.benchmark is not None:
            is_measured = (np.array(batch.names) != books.benchmark)[:, None]
            is_measured = is_measured & ~np.isnan(benchmark_variance)
            coverage = is_measured * np.minimum(columns["coverage"], benchmark_coverage)
            errors = replay.less(benchmark, batch.bases).volatility
            errors = where_covered(errors * (errors > _ROUNDING * batch.bases), coverage)
            beta = replay.covariance(benchmark) / benchmark_variance / batch.bases
            beta = where_covered(beta, coverage)
        columns |= {
            "yearly_volatility": columns["volatility_21"] * math.sqrt(periods_a_year),
            "tracking_error": errors[NEXT_DAY],
            "yearly_tracking_error": errors[NEXT_21] * math.sqrt(periods_a_year),
            "beta": beta,
            "base": batch.bases,
        }
        rows.append(as_rows(batch, dates, columns))
    return rows


def _parts(splitter: Splitter, books: Books, next_day: pd.DataFrame) -> list[Columns]:
    labels = {str(name): column.to_numpy() for name, column in splitter.labels.items()}
    tables = []
    for row in next_day.to_dict("records"):
        day = pd.DatetimeIndex([row["date"]])
        weights = books.batch([row["portfolio"]], day).amounts[0, 0]
        own = splitter.split(weights)
        columns = {**labels, **own._asdict()}
        columns |= {name: np.full(len(own.part), row[name]) for name in ("date", "portfolio")}
        is_shown = own.is_shown
        columns["active_exposure"] = columns["tracking_part"] = np.full(len(own.part), np.nan)
        if not math.isnan(row["tracking_error"]):
            active = splitter.split(weights - row["base"] * books.unit_benchmark(day)[0, 0])
            columns |= {"active_exposure": active.exposure, "tracking_part": active.part}
            is_shown |= active.is_shown
        tables.append({key: values[is_shown] for key, values in columns.items()})
    return tables


def _record(risk: pd.DataFrame, day: pd.Timestamp) -> list[Columns]:
    """`p_value` is the chance of so many days beyond the value at risk, or more, if it is right."""
    scored = risk[risk["return"].notna() & (risk["volatility"] > 0)]
    squares = ((scored["return"] / scored["volatility"]) ** 2).groupby(scored["portfolio"])
    beyond = (-scored["return"] > scored["var_99"]).groupby(scored["portfolio"]).sum()
    record = pd.DataFrame({"days": squares.size(), "bias": squares.mean() ** 0.5})
    record["beyond_var"] = beyond
    record["p_value"] = list(map(_chance_of_at_least, beyond, record["days"]))
    record = record.reset_index().assign(date=day)
    return [{str(name): column.to_numpy() for name, column in record.items()}]


def _chance_of_at_least(count: int, days: int) -> float:
    """Binomial. Importing scipy.stats would outlast the rest of the view."""
    chance = _BEYOND_VAR
    fewer = sum(math.comb(days, k) * chance**k * (1 - chance) ** (days - k) for k in range(count))
    return max(0.0, 1 - fewer)


def _worst_days(past: Past, books: Books, names: list[str]) -> list[Columns]:
    """Of the next day's holdings. One without a return on a day gets that day's mean return."""
    dates = past.dates[:-1]
    held = [books.batch([name], past.dates[-1:]).amounts for name in names]
    weights = np.reshape(held, (len(names), len(books.tickers))).T
    results, missing = np.zeros((2, len(dates), len(names)))
    step = max(_FEWEST_DAYS_READ_TOGETHER, _CELLS_READ_TOGETHER // max(1, len(books.tickers)))
    for start in range(0, len(dates) if names else 0, step):
        days = slice(start, start + step)
        returns, means = _returns(past, dates[days], books.tickers)
        is_missing = np.isnan(returns)
        results[days] = np.where(is_missing, means, returns) @ weights
        missing[days] = is_missing @ np.abs(weights)
    gross = np.abs(weights).sum(axis=0)
    return [
        {
            "date": dates[worst].to_numpy(),
            "portfolio": np.full(len(worst), name),
            "return": results[worst, column],
            "coverage": (1 - missing[worst, column] / gross[column]).clip(min=0),
        }
        for column, name in enumerate(names)
        if gross[column] and len(worst := results[:, column].argsort(kind="stable")[:_WORST_DAYS])
    ]


def _returns(past: Past, dates: pd.DatetimeIndex, tickers: pd.Index) -> tuple[Floats, Floats]:
    """Dates by those tickers, and a column of the means of all stocks."""
    rows = past.contributions(dates[0], dates[-1], ["return"])
    stock, names = sorted_codes(rows["ticker"])
    day = dates.searchsorted(rows["date"].to_numpy())
    returns = np.full((len(dates), len(names) + 1), np.nan)
    returns[day, stock] = rows["return"]
    counts = np.maximum(np.bincount(day, minlength=len(dates)), 1)
    means = np.bincount(day, rows["return"], len(dates)) / counts
    return returns[:, names.get_indexer(tickers)], means[:, None]
