"""The day in plain words: is anything wrong, where, and why?"""

from typing import Any, NamedTuple

import pandas as pd

from sector_xi.errors import count
from sector_xi.report.analysis import Analysis
from sector_xi.report.causes import cause_of
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.wording import fixed, listed

STANDS_OUT = 98
"""The percentile of its own history from which a level stands out."""

_TONES = (
    (10, "very calm"),
    (25, "calm"),
    (75, "ordinary"),
    (STANDS_OUT, "elevated"),
    (101, "high"),
)
_MOST_NAMED = 3
_WHY = {
    "rose": "its stocks rose as one",
    "fell": "its stocks fell as one",
    "one_stock": "one stock jumped, {ticker}",
    "apart": "many stocks moved apart",
    "quiet": "it is quiet, but its history is quieter still",
}

Row = dict[Any, Any]


class Point(NamedTuple):
    """A sentence that begins with `name`."""

    name: str
    rest: str


class Summary(NamedTuple):
    verdict: str
    points: list[Point]
    """The sectors and portfolios that stand out, or else the highest sector; then the market."""
    is_alarming: bool

    @property
    def sentences(self) -> list[str]:
        return [self.verdict, *(f"{point.name} {point.rest}" for point in self.points)]


def tone(percentile: float) -> str:
    """A word for a percentile, as that is shown: without decimals."""
    return next((word for below, word in _TONES if percentile + 0.5 < below), "")


def summarise(analysis: Analysis) -> Summary:
    snapshot = analysis.snapshot
    market, *all_sectors = analysis.today.to_dict("records")
    sectors = [row for row in all_sectors if pd.notna(row["level"])]
    high = [row for row in sectors if _stands_out(row)]
    portfolios = [row for row in analysis.portfolios_today.to_dict("records") if _stands_out(row)]

    points = [_point(row["sector"], row, "is at", analysis) for row in high[:_MOST_NAMED]]
    if sectors and not high:
        role = "is the highest sector, at" if len(sectors) > 1 else "is at"
        points = [_point(sectors[0]["sector"], sectors[0], role, analysis)]
    points += [
        _point(f"Portfolio {row['portfolio']}", row, "is at", analysis) for row in portfolios[:2]
    ]
    points.append(_market_point(market, snapshot))
    others = ["the market"] if _stands_out(market) else []
    others += [f"portfolio {row['portfolio']}" for row in portfolios]
    verdict = _alarm(high, len(sectors), snapshot) if high else _no_alarm(all_sectors, others)
    return Summary(verdict, points, bool(high or others))


def table_headings(snapshot: Snapshot) -> list[str]:
    return ["Sector", "Level", snapshot.smoothing, "Percentile", "Top stock", "What happened"]


def table_rows(analysis: Analysis) -> list[list[str]]:
    """The market, the sectors and the portfolios, under `table_headings`."""
    portfolios = [
        row | {"sector": f"Portfolio {row['portfolio']}", "level_smooth": float("nan")}
        for row in analysis.portfolios_today.to_dict("records")
    ]
    return [
        [
            row["sector"],
            fixed(row["level"]),
            fixed(row["level_smooth"]),
            fixed(row["percentile"], ".0f"),
            row["top_ticker"] if pd.notna(row["top_ticker"]) else "-",
            row["cause"]
            + (", suspect price" if _is_suspect(row, analysis.snapshot) else "")
            + (", far above the outlook" if row.get("verdict") == "far above" else "")
            + (f" ({row['coverage']:.0%} of its weight covered)" if "coverage" in row else ""),
        ]
        for row in (*analysis.today.to_dict("records"), *portfolios)
    ]


def _stands_out(row: Row) -> bool:
    is_unforeseen = row.get("verdict") == "far above" and row["level"] >= 1
    return is_unforeseen or tone(row["percentile"]) == "high"


def _is_suspect(row: Row, snapshot: Snapshot) -> bool:
    return row["kind"] == "one_stock" and row["top_ticker"] in set(snapshot.suspects["ticker"])


def _no_alarm(sectors: list[Row], others: list[str]) -> str:
    """`others` stand out although no sector does."""
    if all(pd.isna(row["level"]) for row in sectors):
        return "No sector has a value."
    if all(pd.isna(row["percentile"]) for row in sectors):
        return "The history is too short to say what is unusual."
    some_lack = any(pd.isna(row["level"]) for row in sectors)
    calm = "No sector with a value stands out" if some_lack else "No sector stands out"
    if len(others) > _MOST_NAMED:
        others = [*others[: _MOST_NAMED - 1], f"{len(others) - _MOST_NAMED + 1} more"]
    return f"{calm}, but {_they_do(others)}." if others else f"{calm}."


def _they_do(names: list[str]) -> str:
    return f"{listed(names)} {'does' if len(names) == 1 else 'do'}"


def _alarm(high: list[Row], sectors: int, snapshot: Snapshot) -> str:
    first = high[0]
    why = _WHY[first["kind"]].format(ticker=first["top_ticker"])
    why += ", on a suspect price" if _is_suspect(first, snapshot) else ""
    if len(high) == 1:
        return f"{first['sector']} stands out: {why}."
    if len(high) <= _MOST_NAMED:
        others = _they_do([row["sector"] for row in high[1:]])
        return f"{first['sector']} stands out: {why}. {others} too."
    many = f"All {len(high)}" if len(high) == sectors else f"{len(high)} of {sectors}"
    return f"{many} sectors stand out, {first['sector']} most: {why}."


def _point(name: str, row: Row, role: str, analysis: Analysis) -> Point:
    rank = _rank(row["percentile"], analysis.snapshot)
    text = f"{role} {row['level']:.2f}{rank}: {cause_of(row).clause}."
    if row["kind"] == "one_stock" and "sector" in row:
        # A jump may be up or down.
        text += f" Its return was {analysis.drivers[row['sector']]['return'].iloc[0]:+.1%}."
    # The outlook is of the robust level, in which one stock's jump hardly shows.
    elif row.get("verdict") == "within" and _stands_out(row):
        text += " The outlook allowed for it."
    if row.get("verdict") == "far above":
        text += " That is far above the outlook."
    return Point(name, text)


def _rank(percentile: float, snapshot: Snapshot) -> str:
    if pd.isna(percentile):
        return ""
    side = "higher" if percentile >= 50 else "lower"
    share = min(99, round(max(percentile, 100 - percentile)))
    return f", {side} than on {share}% of its {snapshot.unit}s"


def _market_point(market: Row, snapshot: Snapshot) -> Point:
    if market["cause"] == "withheld":
        return Point("The market", "is withheld.")
    if pd.isna(market["level"]):
        stocks = count(market["n_stocks"], "stock")
        return Point("The market", f"has no value: only {stocks} could be used.")
    text = f"is at {market['level']:.2f}, where 1 is what the models expect"
    if pd.notna(market["percentile"]):
        text = f"is {tone(market['percentile'])}, at {market['level']:.2f}"
    text += (
        f", through one stock, {market['top_ticker']}." if market["kind"] == "one_stock" else "."
    )
    if pd.notna(change := market["month_change"]):
        trend = f"has {'risen' if change > 0 else 'fallen'} {abs(change):.0%}"
        trend = "has been flat" if abs(change) < 0.005 else trend
        text += f" Its {snapshot.smoothing} level {trend} over the past month."
    return Point("The market", text)
