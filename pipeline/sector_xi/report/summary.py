"""The day and the state in plain words: is anything wrong, where, and why?"""

from typing import Any, NamedTuple

import pandas as pd

from sector_xi.errors import count
from sector_xi.market.universe import MARKET
from sector_xi.report.analysis import Analysis
from sector_xi.report.causes import cause_of
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import LASTING_STRESS, describe_episode, stress_verdict
from sector_xi.report.wording import fixed, listed, share_beyond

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
    """Who is under lasting stress; who stands out, or else is highest; the market; the theme."""
    is_alarming: bool

    @property
    def sentences(self) -> list[str]:
        return [self.verdict, *(f"{point.name} {point.rest}" for point in self.points)]


def tone(percentile: float) -> str:
    """A word for a percentile, as that is shown: without decimals."""
    return next((word for below, word in _TONES if percentile + 0.5 < below), "")


def summarise(analysis: Analysis) -> Summary:
    """The day, and any lasting stress, the bigger news first; then the theme, if that is news."""
    stressed = analysis.today[analysis.today["stress_days"].notna()]
    parts = [_the_day(analysis, is_stressed=len(stressed) > 0)]
    if len(stressed):
        place = 1 if _is_bigger_shock(analysis.today, len(stressed)) else 0
        parts.insert(place, _the_stress(stressed, analysis))
    points = [point for part in parts for point in part.points]
    if theme := analysis.themes.lead(is_stressed=len(stressed) > 0):
        points.append(Point("The main theme", theme))
    verdict = " ".join(part.verdict for part in parts)
    return Summary(verdict, points, any(part.is_alarming for part in parts))


def table_headings(snapshot: Snapshot) -> list[str]:
    """Those of `table_rows`."""
    return ["Sector", "Level", snapshot.smoothing, "Percentile", "Top stock", "What happened"]


def table_rows(analysis: Analysis) -> list[list[str]]:
    """The market, the sectors and the portfolios, under `table_headings`."""
    portfolios = [
        row | {"sector": f"Portfolio {row['portfolio']}", "level_smooth": float("nan")}
        for row in analysis.portfolios_today.to_dict("records")
    ]
    rows = [
        [
            row["sector"],
            fixed(row["level"]),
            fixed(row["level_smooth"]),
            fixed(row["percentile"], ".0f"),
            row["top_ticker"] if pd.notna(row["top_ticker"]) else "-",
            _remarks(row, analysis.snapshot),
        ]
        for row in (*analysis.today.to_dict("records"), *portfolios)
    ]
    withheld = analysis.portfolios.withheld
    return rows + [[f"Portfolio {name}", "-", "-", "-", "-", "withheld"] for name in withheld]


def _the_day(analysis: Analysis, is_stressed: bool) -> Summary:
    """Beside lasting stress, its words must make plain that they speak of one day."""
    snapshot = analysis.snapshot
    market, *all_sectors = analysis.today.to_dict("records")
    sectors = [row for row in all_sectors if pd.notna(row["level"])]
    high = [row for row in sectors if _stands_out(row)]
    portfolios = [row for row in analysis.portfolios_today.to_dict("records") if _stands_out(row)]

    points = [_point(row["sector"], row, "is at", analysis) for row in high[:_MOST_NAMED]]
    if sectors and not high:
        whose = f"the {snapshot.unit}'s" if is_stressed else "the"
        role = f"is {whose} highest sector, at" if len(sectors) > 1 else "is at"
        points = [_point(sectors[0]["sector"], sectors[0], role, analysis)]
    points += [
        _point(f"Portfolio {row['portfolio']}", row, "is at", analysis) for row in portfolios[:2]
    ]
    points.append(_market_point(market, snapshot, is_stressed))
    others = ["the market"] if _stands_out(market) else []
    others += [f"portfolio {row['portfolio']}" for row in portfolios]
    if high:
        verdict = _alarm(high, len(sectors), snapshot)
    elif is_stressed:
        verdict = _no_new_shock(all_sectors, others, snapshot.unit)
    else:
        verdict = _no_alarm(all_sectors, others)
    return Summary(verdict, points, bool(high or others))


def _the_stress(stressed: pd.DataFrame, analysis: Analysis) -> Summary:
    highest_first = list(stressed.sort_values("level_smooth", ascending=False)["sector"])
    names = sorted(highest_first, key=lambda name: name != MARKET)
    told = names if len(names) <= _MOST_NAMED else names[:2]
    points = [
        Point("The market" if name == MARKET else name, describe_episode(name, analysis.snapshot))
        for name in told
    ]
    verdict = stress_verdict(names, len(analysis.today) - 1, analysis.snapshot.stress)
    return Summary(verdict, points, True)


def _is_bigger_shock(today: pd.DataFrame, stressed: int) -> bool:
    """Whether the day brought the market a shock, or as many sectors as are under stress.

    Under stress many days stand out, so only those count that the outlook did not allow for.
    """
    is_shock = [_stands_out(row) and row["verdict"] != "within" for row in today.to_dict("records")]
    return is_shock[0] or sum(is_shock) >= stressed


def _remarks(row: Row, snapshot: Snapshot) -> str:
    remarks = [row["cause"]]
    if _is_suspect(row, snapshot):
        remarks.append("suspect price")
    if row.get("verdict") == "far above":
        remarks.append("far above the outlook")
    text = ", ".join(remarks)
    if row.get("state") == LASTING_STRESS:
        text += f"; {LASTING_STRESS} since {row['stress_since']:%Y-%m-%d}"
    if "coverage" in row:
        text += f" ({row['coverage']:.0%} of its weight covered)"
    return text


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
    return f"{calm}, but {_they_do(_some_of(others))}." if others else f"{calm}."


def _no_new_shock(sectors: list[Row], others: list[str], unit: str) -> str:
    if others:
        verb = "stands" if len(others) == 1 else "stand"
        return f"On the {unit} itself, only {listed(_some_of(others))} {verb} out."
    some_lack = any(pd.isna(row["level"]) for row in sectors)
    where = " in the sectors with a value" if some_lack else ""
    return f"The {unit} itself brought no new shock{where}."


def _some_of(names: list[str]) -> list[str]:
    if len(names) <= _MOST_NAMED:
        return names
    return [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]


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
    return f", {side} than on {share_beyond(percentile)}% of its {snapshot.unit}s"


def _market_point(market: Row, snapshot: Snapshot, is_stressed: bool) -> Point:
    if market["cause"] == "withheld":
        return Point("The market", "is withheld.")
    if pd.isna(market["level"]):
        stocks = count(market["n_stocks"], "stock")
        return Point("The market", f"has no value: only {stocks} could be used.")
    text = f"is at {market['level']:.2f}, where 1 is what the models expect"
    if pd.notna(market["percentile"]) and is_stressed:
        word = tone(market["percentile"])
        article = "an" if word[0] in "aeiou" else "a"
        text = f"had {article} {word} {snapshot.unit}, at {market['level']:.2f}"
    elif pd.notna(market["percentile"]):
        text = f"is {tone(market['percentile'])}, at {market['level']:.2f}"
    text += (
        f", through one stock, {market['top_ticker']}." if market["kind"] == "one_stock" else "."
    )
    if pd.notna(change := market["month_change"]):
        trend = f"has {'risen' if change > 0 else 'fallen'} {abs(change):.0%}"
        trend = "has been flat" if abs(change) < 0.005 else trend
        text += f" Its {snapshot.smoothing} level {trend} over the past month."
    return Point("The market", text)
