"""View: each portfolio's risk at one day's close, as a release stores it and a report shows it."""

import logging
import math

import numpy as np
import pandas as pd

from sector_xi.outlook.variances import StockPanel
from sector_xi.portfolios.forecast import FORECAST_TYPES
from sector_xi.portfolios.replay import Books, Columns, Replay, as_table, is_held, where_covered
from sector_xi.portfolios.scenarios import NEXT_21, NEXT_DAY, Past, monthly_scenarios
from sector_xi.store.history import History, Tables, View
from sector_xi.threads import one_thread


def _types(numbers: str, **others: str) -> dict[str, str]:
    keys = {"date": "datetime64[ns]", "portfolio": "str"}
    return keys | others | dict.fromkeys(numbers.split(), "float64")


RISK_TYPES = {
    "portfolio_risk": FORECAST_TYPES
    | _types("factor_return return_coverage yearly_volatility")
    | _types("tracking_error yearly_tracking_error beta base"),
    "portfolio_parts": _types(
        "exposure part marginal active_exposure tracking_part", by="str", name="str"
    ),
    "portfolio_record": _types("bias p_value", days="int64", beyond_var="int64"),
    "portfolio_worst_days": _types("return coverage"),
}
"""The columns of each stored table."""

_RECORD_ROWS = 250
_WORST_DAYS = 5
_PERIODS_A_YEAR = {"daily": 252, "weekly": 52, "monthly": 12}
# No more than the scenarios take.
_DAYS_READ_TOGETHER = 1300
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
    """The last 250 days and the next, the next day's parts, and the worst days.

    No more days are kept, because a fund's export changes every evening, and with it all its rows.
    """
    themes = past.themes(past.dates[-2])
    books = Books(holdings, themes.index)
    first = max(books.rows_held(past.dates).start, len(past.dates) - _RECORD_ROWS - 1)
    to_yearly = math.sqrt(_PERIODS_A_YEAR[past.frequency])
    rows, parts = [], []
    for scenarios in monthly_scenarios(past, books.tickers, range(first, len(past.dates))):
        benchmark = Replay(scenarios, books.batch(books.benchmark, scenarios.dates))
        for batch in books.batches(scenarios.dates):
            replay = Replay(scenarios, batch)
            active, figures = _against(benchmark, replay, to_yearly)
            rows.append(replay.rows(**figures))
            if scenarios.dates[-1] == past.dates[-1]:
                parts.append(_parts(replay, active, figures, themes))
    if not rows:
        return {}
    risk = as_table(rows, RISK_TYPES["portfolio_risk"])
    next_day = risk[risk["date"] == past.dates[-1]].dropna(subset="volatility")
    split = pd.concat(parts).assign(date=past.dates[-1])
    tables = {
        "portfolio_parts": split[split["portfolio"].isin(next_day["portfolio"])],
        "portfolio_record": _record(risk).assign(date=past.dates[-2]),
        "portfolio_worst_days": _worst_days(past, books, list(next_day["portfolio"])),
    }
    others = {name: as_table([table], RISK_TYPES[name]) for name, table in tables.items()}
    return {"portfolio_risk": risk} | others


def _against(benchmark: Replay, replay: Replay, to_yearly: float) -> tuple[Replay, Columns]:
    """The books less as much of the benchmark as their bases buy, and the figures of that."""
    bases = replay.batch.bases
    active, errors, beta = replay, np.nan * replay.volatility, np.nan * bases
    if len(benchmark.batch.names):
        times = bases / benchmark.batch.bases
        residuals = replay.residuals - times[..., None] * benchmark.residuals
        active = Replay(replay.scenarios, replay.batch.less(benchmark.batch), residuals)
        theirs = times**2 * benchmark.variance[NEXT_DAY]
        is_measured = (theirs > 0) & ~np.isnan(active.batch.bases)
        coverage = is_measured * np.minimum(replay.coverage, benchmark.coverage)
        errors = active.volatility * (active.volatility > _ROUNDING * bases)
        errors = where_covered(errors, coverage)
        covariance = (replay.variance[NEXT_DAY] + theirs - active.variance[NEXT_DAY]) / 2
        beta = covariance / where_covered(theirs, coverage)
    return active, {
        "yearly_volatility": where_covered(replay.volatility[NEXT_21], replay.coverage) * to_yearly,
        "tracking_error": errors[NEXT_DAY],
        "yearly_tracking_error": errors[NEXT_21] * to_yearly,
        "beta": beta,
    }


def _parts(replay: Replay, active: Replay, figures: Columns, themes: pd.DataFrame) -> pd.DataFrame:
    """Of the volatility and of the tracking error, side by side."""
    own = replay.parts(themes)
    net = own if active is replay else active.parts(themes)
    has_error = ~np.isnan(figures["tracking_error"][:, -1])
    is_measured = own["portfolio"].isin(replay.batch.names[has_error])
    own["active_exposure"] = net["exposure"].where(is_measured)
    own["tracking_part"] = net["part"].where(is_measured)
    return own[is_held(own) | (is_measured & is_held(net))]


def _record(risk: pd.DataFrame) -> pd.DataFrame:
    """`p_value` is the chance of so many days beyond the value at risk, or more, if it is right."""
    scored = risk[risk["return"].notna() & (risk["volatility"] > 0)]
    squares = ((scored["return"] / scored["volatility"]) ** 2).groupby(scored["portfolio"])
    beyond = (-scored["return"] > scored["var_99"]).groupby(scored["portfolio"]).sum()
    record = pd.DataFrame({"days": squares.size(), "bias": squares.mean() ** 0.5})
    record["beyond_var"] = beyond
    record["p_value"] = list(map(_chance_of_at_least, beyond, record["days"]))
    return record.reset_index()


def _chance_of_at_least(count: int, days: int) -> float:
    """Binomial. Importing scipy.stats would outlast the rest of the view."""
    chance = _BEYOND_VAR
    fewer = sum(math.comb(days, k) * chance**k * (1 - chance) ** (days - k) for k in range(count))
    return max(0.0, 1 - fewer)


def _worst_days(past: Past, books: Books, names: list[str]) -> pd.DataFrame:
    """Of the next day's holdings. One without a return on a day gets that day's mean return."""
    dates = past.dates[:-1]
    weights = books.batch(names, past.dates[-1:]).amounts[:, 0]
    results, missing = np.zeros((2, len(names), len(dates)))
    for start in range(0, len(dates) if names else 0, _DAYS_READ_TOGETHER):
        days = slice(start, start + _DAYS_READ_TOGETHER)
        rows = past.contributions(dates[days], ["return"])
        returns = StockPanel(rows, dates[days], books.tickers).wide(rows["return"]).T
        is_missing = np.isnan(returns)
        means = np.nansum(returns, axis=0) / np.maximum((~is_missing).sum(axis=0), 1)
        held = slice(len(books.tickers))
        results[:, days] = weights @ np.where(is_missing[held], means, returns[held])
        missing[:, days] = np.abs(weights) @ is_missing[held]
    gross = np.abs(weights).sum(axis=1)
    worst = results[gross > 0].argsort(axis=1, kind="stable")[:, :_WORST_DAYS]
    book, day = np.flatnonzero(gross).repeat(worst.shape[1]), worst.ravel()
    coverage = (1 - missing[book, day] / gross[book]).clip(min=0)
    keys = {"date": dates[day], "portfolio": np.array(names)[book]}
    return pd.DataFrame(keys | {"return": results[book, day], "coverage": coverage})
