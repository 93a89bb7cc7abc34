"""Findings that come from the models and the index, not from the inputs."""

import pandas as pd

from sector_xi.errors import InputError
from sector_xi.findings import Finding
from sector_xi.market.corrections import correction_line
from sector_xi.market.data import MarketData
from sector_xi.market.universe import MARKET

_DOMINANT_SHARE = 0.75
_DOMINANT_TERM = 100.0


def require_some_model(models: pd.DataFrame) -> None:
    if not (models["status"] == "ok").any():
        example = (
            "" if models.empty else f" {models['ticker'].iloc[-1]}: {models['reason'].iloc[-1]}."
        )
        raise InputError(f"No stock could be fitted in this period.{example}")


def unfitted_stocks(models: pd.DataFrame, monthly: bool) -> list[Finding]:
    """One finding for each stock and cause, with the latest reason."""
    failed = models[["ticker", "status", "month", "reason"]][models["status"] != "ok"]
    spans = failed.groupby(["ticker", "status"], as_index=False).agg(
        first=("month", "min"), last=("month", "max"), n=("month", "size"), why=("reason", "last")
    )
    findings = []
    for ticker, status, first, last, count, why in spans.itertuples(index=False):
        when = (
            f" in {count} months from {first:%Y-%m} to {last:%Y-%m}"
            if count > 1
            else f" in {last:%Y-%m}"
        )
        message = f"{ticker} has no model{when if monthly else ''}: {why}."
        start, end = (first, last + pd.offsets.MonthEnd()) if monthly else (None, None)
        findings.append(Finding(status, "left_out", message, ticker, start, end, count))
    return findings


def dominated_days(index: pd.DataFrame, data: MarketData) -> list[Finding]:
    """A move of ten standard deviations that is most of its sector's value."""
    dominated = index[
        (index["top_share"] >= _DOMINANT_SHARE)
        & (index["top_share"] * index["xi2"] >= _DOMINANT_TERM)
        & (index["sector"] != MARKET)
    ]
    stocks = data.tickers.get_indexer(pd.Index(dominated["top_ticker"]))
    days = data.dates.get_indexer(pd.Index(dominated["date"]))
    findings = []
    columns = dominated[["date", "sector", "top_ticker", "top_share"]].itertuples(index=False)
    for (day, sector, ticker, share), stock, row in zip(columns, stocks, days, strict=True):
        move = float(data.returns[stock, row]) if min(stock, row) >= 0 else float("nan")
        if pd.isna(move):
            continue
        message = f"{ticker} {move:+.1%} on {day:%Y-%m-%d}: {share:.0%} of {sector} that day."
        line = correction_line(ticker, day, move, "dominates its sector")
        findings.append(
            Finding("dominant_stock", "flagged", message, ticker, day, day, move, line, sector)
        )
    return findings
