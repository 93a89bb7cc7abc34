"""The day in plain words. Each statement rests on values that the day's tables show."""

from typing import NamedTuple

import pandas as pd

from sector_xi.market.universe import MARKET
from sector_xi.report.analysis import Analysis, Day
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import episode_facts, how_high
from sector_xi.report.wording import Row, as_sentence, fixed, listed, records, rose_or_fell

STANDS_OUT = 98
"""The percentile of its own history from which a level of at least 1 stands out."""

_MOST_NAMED = 3
_MOST_TOLD = 2
_FACTORS = {
    "Mkt-RF": "market",
    "SMB": "size",
    "HML": "value",
    "RMW": "profitability",
    "CMA": "investment",
    "Mom": "momentum",
}


class Point(NamedTuple):
    """A sentence that begins with `name`."""

    name: str
    rest: str


class Summary(NamedTuple):
    verdict: str
    points: list[Point]
    is_alarming: bool

    @property
    def sentences(self) -> list[str]:
        return [self.verdict, *(f"{point.name} {point.rest}" for point in self.points)]


def summarise(analysis: Analysis) -> Summary:
    """The report's own day: as `tell` has it, with the portfolios, the outlook and the theme."""
    snapshot = analysis.snapshot
    portfolios = {f"portfolio {name}": text for name, text in _portfolio_news(analysis).items()}
    verdict, points, is_alarming = tell(analysis.days[snapshot.day], snapshot, list(portfolios))
    points += [Point(as_sentence(name), portfolios[name]) for name in list(portfolios)[:_MOST_TOLD]]
    far_above = records(analysis.today[analysis.today["verdict"] == "far above"])
    if names := [_name(row) for row in far_above if not stands_out(row)]:
        points.append(Point("Far above the outlook:", f"{listed(names)}."))
    if theme := analysis.themes.lead(is_stressed=not snapshot.stress.current.empty):
        points.append(Point("The main theme", theme))
    return Summary(verdict, points, is_alarming)


def tell(day: Day, snapshot: Snapshot, portfolios: list[str] | None = None) -> Summary:
    """What the market and the factors did; the sectors, industry and stocks that led; any stress.

    `portfolios` stand out too.
    """
    market, *sectors = day.rows
    valued = [row for row in sectors if pd.notna(row["level"])]
    high = [row for row in valued if stands_out(row)]
    by_height = sorted(day.rows, key=lambda row: (row is not market, -row["level_smooth"]))
    stressed = [row for row in by_height if row["stress_days"] > 0]
    others = ["the market as a whole"] if stands_out(market) and not high else []
    others += portfolios or []

    opening = "The market has no value"
    if pd.notna(market["level"]):
        opening = f"Stocks {rose_or_fell(market['return']).replace('was', 'were')} on average"
    verdict = f"{opening}; {_who_stands_out(high, others, sectors)}"
    verdict += (
        f", {'and' if high or others else 'but'} {_who_is_stressed(stressed)}." if stressed else "."
    )
    points = [
        _the_market(day, snapshot),
        *(_a_sector(row, day, snapshot) for row in high[:_MOST_TOLD] or valued[:1]),
        _the_industry(day.industry, high),
        _the_movers(day),
        _the_stress(stressed, snapshot),
    ]
    return Summary(verdict, list(filter(None, points)), bool(high or others or stressed))


def stands_out(row: Row) -> bool:
    """By the rounded values that a table shows."""
    return bool(round(row["percentile"], 0) >= STANDS_OUT and round(row["level"], 2) >= 1)


def tone(row: Row) -> str:
    """The colour of its percentile."""
    if stands_out(row):
        return "high"
    return "raised" if row["percentile"] >= 75 else "low" if row["percentile"] < 25 else ""


def is_suspect(row: Row, day: Day) -> bool:
    """Whether one stock made a row's level, on a price that is flagged."""
    return row["kind"] == "one_stock" and row["top_ticker"] in day.suspects


def _portfolio_news(analysis: Analysis) -> dict[str, str]:
    """Losses and broken limits come before high levels."""
    news = dict(analysis.portfolios.risk.news)
    for row in filter(stands_out, records(analysis.portfolios.today)):
        news.setdefault(row["portfolio"], f"has a level of {row['level']:.2f}: {row['story']}.")
    return news


def _who_stands_out(high: list[Row], others: list[str], sectors: list[Row]) -> str:
    names = [row["sector"] for row in high]
    if len(names) > _MOST_NAMED:
        some = "all" if len(names) == len(sectors) else f"{len(names)} of"
        names = [f"{some} {len(sectors)} sectors"]
    names += others if len(others) <= _MOST_NAMED else [others[0], f"{len(others) - 1} more"]
    if len(high) == 1 and not others and high[0]["kind"] == "one_stock":
        return f"{names[0]} stands out through {high[0]['top_ticker']}"
    if names:
        most = f", {high[0]['sector']} most" if len(high) > _MOST_NAMED else ""
        return f"{listed(names)} {'stands' if len(high) + len(others) == 1 else 'stand'} out{most}"
    if all(pd.isna(row["level"]) for row in sectors):
        return "no sector has a value"
    if all(pd.isna(row["percentile"]) for row in sectors):
        return "the history is too short to say what is unusual"
    some_lack = any(pd.isna(row["level"]) for row in sectors)
    return "no sector with a value stands out" if some_lack else "no sector stands out"


def _who_is_stressed(stressed: list[Row]) -> str:
    names = list(map(_name, stressed))
    if len(names) > _MOST_NAMED:
        return f"{sum(row['sector'] != MARKET for row in stressed)} sectors are under stress"
    return f"{listed(names)} {'is' if len(names) == 1 else 'are'} under stress"


def _the_market(day: Day, snapshot: Snapshot) -> Point | None:
    market = day.rows[0]
    if pd.isna(market["level"]):
        return None
    level = f"level is {_level(market, snapshot)}"
    level += f": {market['story']}." if market["kind"] == "one_stock" else "."
    if not day.factors:
        return Point("The market's", level)
    names = [*(name for name in _FACTORS if name in day.factors), *day.factors]
    returns = (
        f"{_FACTORS.get(name, name)} {fixed(day.factors[name], '+.1%')}"
        for name in dict.fromkeys(names)
    )
    is_official = market["date"].date() <= snapshot.release.manifest.factors_until
    label = "Factors:" if is_official else "Factors, as estimated:"
    return Point(label, f"{', '.join(returns)}; net of them, the market's {level}")


def _a_sector(row: Row, day: Day, snapshot: Snapshot) -> Point:
    which = "a level of" if stands_out(row) or len(day.rows) == 2 else "the highest sector level,"
    doubt = ", on a suspect price" if is_suspect(row, day) else ""
    level = f"{which} {_level(row, snapshot)}"
    return Point(
        row["sector"], f"{rose_or_fell(row['return'])}, with {level}: {row['story']}{doubt}."
    )


def _the_industry(row: Row | None, high: list[Row]) -> Point | None:
    """Not where other sectors stand out and its own does not: then it did not make the day."""
    if row is None or (high and row["sector"] not in [sector["sector"] for sector in high]):
        return None
    return Point(
        row["industry"],
        f"{rose_or_fell(row['return'])}, with a level of {row['level']:.2f}: its "
        f"{row['n_stocks']} stocks {row['cause'].removeprefix('many ')}, and account for "
        f"{row['share']:.0%} of the level of {row['sector']}.",
    )


def _the_movers(day: Day) -> Point | None:
    named = []
    for stock in day.movers:
        company = f" ({stock['name']})" if isinstance(stock["name"], str) else ""
        doubt = " on a suspect price" if stock["ticker"] in day.suspects else ""
        named.append(f"{stock['ticker']}{company} {fixed(stock['return'], '+.1%')}{doubt}")
    return Point("Largest moves:", f"{', '.join(named)}.") if named else None


def _the_stress(stressed: list[Row], snapshot: Snapshot) -> Point | None:
    if not stressed:
        return None
    first = stressed[0]
    facts = episode_facts(first["sector"], snapshot, first["date"])
    names = listed(list(map(_name, stressed)))
    whose = f"; {_name(first)}" if len(stressed) > 1 else ","
    return Point("Under stress:", f"{names}{whose} {facts}.")


def _level(row: Row, snapshot: Snapshot) -> str:
    if not stands_out(row):
        return f"{row['level']:.2f}"
    height = how_high(snapshot.levels[str(row["sector"])], row["date"], snapshot.unit)
    return f"{row['level']:.2f}, {height}"


def _name(row: Row) -> str:
    return "the market" if row["sector"] == MARKET else str(row["sector"])
