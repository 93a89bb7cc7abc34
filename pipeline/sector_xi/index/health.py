"""How far the index can be trusted: stocks without models, dominant stocks, provisional error."""

from dataclasses import replace

import pandas as pd

from sector_xi.config.method import Method
from sector_xi.findings import Finding
from sector_xi.index.aggregation import aggregate_year
from sector_xi.index.contributions import standardise
from sector_xi.index.schedule import Schedule, Year
from sector_xi.market.corrections import correction_line
from sector_xi.market.data import ScreenedMarket
from sector_xi.market.universe import MARKET
from sector_xi.market.yearly import YearlyTable
from sector_xi.threads import in_order, one_thread

RECENT = pd.DateOffset(months=12)
DOMINANT = "dominant_stock"
UNFITTED = "unfitted"
"""The stored table of `unfitted_by_year`."""
_DOMINANT_SHARE = 0.75
_DOMINANT_TERM = 100.0


def first_day_modelled(models: YearlyTable) -> pd.Timestamp:
    """The first day in any model's window."""
    return pd.DatetimeIndex(models.years[min(models.years)]()["window_start"]).min()


def unfitted_by_year(models: YearlyTable, since: pd.Timestamp | None = None) -> list[pd.DataFrame]:
    """By stock and cause: the `first` and `last` month, their `count`, and the last reason."""
    spans = []
    for year, read in sorted(models.years.items()):
        if since is None or year >= since.year:
            table = read()
            failed = table[["ticker", "status", "month", "reason"]][table["status"] != "ok"]
            months = failed["month"]
            spans.append(_joined_spans(failed.assign(first=months, last=months, count=1)))
    return spans


def _joined_spans(spans: pd.DataFrame) -> pd.DataFrame:
    rules = {"first": "min", "last": "max", "count": "sum", "reason": "last"}
    return spans.groupby(["ticker", "status"], as_index=False).agg(rules)


def unfitted_stocks(months: pd.DataFrame, monthly: bool) -> list[Finding]:
    """One finding for each stock and cause, from the rows of `unfitted_by_year`."""
    spans = _joined_spans(months)[["ticker", "status", "first", "last", "count", "reason"]]
    spans["last"] += pd.offsets.MonthEnd()
    findings = []
    for ticker, status, first, last, count, why in spans.itertuples(index=False):
        when = f"{last.year}-{last.month:02}"
        if count > 1:
            when = f"{count} months from {first.year}-{first.month:02} to {when}"
        message = f"{ticker} has no model{f' in {when}' if monthly else ''}: {why}."
        start, end = (first, last) if monthly else (None, None)
        findings.append(Finding(status, "left_out", message, ticker, start, end, count))
    return findings


def dominated_days(index: pd.DataFrame, data: ScreenedMarket) -> list[Finding]:
    """A move of ten standard deviations that is most of its sector's value."""
    dominated = index[
        (index["top_share"] >= _DOMINANT_SHARE)
        & (index["top_share"] * index["xi2"] >= _DOMINANT_TERM)
        & (index["sector"] != MARKET)
        & (index["date"] >= data.screened_from)
    ]
    moves = data.returns.at(pd.Index(dominated["date"]), pd.Index(dominated["top_ticker"]))
    findings = []
    columns = dominated[["date", "sector", "top_ticker", "top_share"]].itertuples(index=False)
    for (day, sector, ticker, share), move in zip(columns, moves.tolist(), strict=True):
        if pd.isna(move):
            continue
        message = f"{ticker} {move:+.1%} on {day:%Y-%m-%d}: {share:.0%} of {sector} that day."
        line = correction_line(ticker, day, move, "dominates its sector")
        findings.append(Finding(DOMINANT, "flagged", message, ticker, day, day, move, line, sector))
    return findings


@one_thread()
def recent_provisional_error(
    data: ScreenedMarket, method: Method, models: YearlyTable, recent: pd.DateOffset = RECENT
) -> float | None:
    """The mean relative error of provisional levels, over the last days with official factors.

    The factors are withheld from the end of each model's window. None if no such day has a level.
    """
    since = data.official_until - recent
    if method.index.mode == "full-sample":
        [year] = Schedule(data, method)
        first = max(int(data.dates.searchsorted(since)), year.periods[0].window.stop // 2)
        # The estimate must not learn from the days on which it is judged.
        earlier = replace(year.periods[0], window=slice(0, first))
        errors = _errors(replace(year, periods=[earlier]), models.table())
    else:
        months = (
            (replace(year, periods=[period]), year.stored[year.stored["month"] == period.month])
            for year in Schedule(data, method, since, models, until=data.official_until)
            if year.stored is not None
            for period in year.periods
        )
        parts = in_order(lambda month: _errors(*month), months, method.volatility.jobs)
        errors = pd.concat([pd.Series(dtype=float), *parts], ignore_index=True)
    return float(errors.mean()) if errors.count() else None


def _errors(year: Year, models: pd.DataFrame) -> pd.Series:
    data, first_estimated = year.data, year.periods[0].window.stop
    risk_free = data.risk_free.copy()
    risk_free[first_estimated:] = risk_free[first_estimated - 1]
    withheld = replace(data, official_until=data.dates[first_estimated - 1], risk_free=risk_free)
    final = _levels(year, models, "final")
    provisional = _levels(replace(year, data=withheld), models, "provisional")
    return (provisional / final[final > 0] - 1).abs().dropna()


def _levels(year: Year, models: pd.DataFrame, status: str) -> pd.Series:
    rows = aggregate_year(year.data, year.method.index, standardise(year, models))
    rows = rows[(rows["sector"] != MARKET) & (rows["status"] == status)]
    return rows.set_index(["date", "sector"])["level"]
