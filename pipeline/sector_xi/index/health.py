"""Findings that come from the models and the index, not from the inputs."""

import pandas as pd

from sector_xi.errors import InputError
from sector_xi.findings import Finding
from sector_xi.market.corrections import correction_line
from sector_xi.market.data import ScreenedMarket
from sector_xi.market.universe import MARKET
from sector_xi.market.yearly import YearlyTable

DOMINANT = "dominant_stock"
UNFITTED = "unfitted"
"""The stored table of `unfitted_by_year`."""
_DOMINANT_SHARE = 0.75
_DOMINANT_TERM = 100.0


def require_some_model(models: YearlyTable) -> None:
    """Raises `InputError` if every fit has failed."""
    example = ""
    for _, read in sorted(models.years.items()):
        table = read()
        if (table["status"] == "ok").any():
            return
        if len(table):
            example = f" {table['ticker'].iloc[-1]}: {table['reason'].iloc[-1]}."
    raise InputError(f"No stock could be fitted in this period.{example}")


def first_day_modelled(models: YearlyTable) -> pd.Timestamp:
    """The first in any model's window."""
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
    spans = _joined_spans(months)
    ends = spans["last"] + pd.offsets.MonthEnd()
    since, until = (spans[name].to_numpy("datetime64[M]").astype(str) for name in ("first", "last"))
    columns = (spans[name].tolist() for name in ("ticker", "status", "count", "reason", "first"))
    findings = []
    for ticker, status, count, why, start, end, first, last in zip(
        *columns, ends.tolist(), since.tolist(), until.tolist(), strict=True
    ):
        if monthly:
            when = f"in {count} months from {first} to {last}" if count > 1 else f"in {last}"
            message = f"{ticker} has no model {when}: {why}."
            findings.append(Finding(status, "left_out", message, ticker, start, end, count))
        else:
            message = f"{ticker} has no model: {why}."
            findings.append(Finding(status, "left_out", message, ticker, value=count))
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
