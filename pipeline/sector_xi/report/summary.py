"""The day in plain words and as a text table. Each statement rests on values that it shows."""

from typing import NamedTuple

import pandas as pd

from sector_xi.market.universe import MARKET
from sector_xi.report.analysis import Analysis, Day
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import LOW_BELOW, RAISED_FROM, episode_facts, how_high
from sector_xi.report.wording import Row, fixed, listed, records, rose_or_fell

STANDS_OUT = 98  # The percentile from which a level of at least 1 does.
_MOST_NAMED = 3
_MOST_TOLD = 2
_NUMBERS = {"return": "+.1%", "level": ".2f", "percentile": ".0f", "level_smooth": ".2f"}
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


class Line(NamedTuple):
    name: str
    numbers: list[str]
    story: str

    @property
    def cells(self) -> list[str]:
        return [self.name, *self.numbers, self.story]


def summarise(analysis: Analysis) -> Summary:
    """The report's own day: as `tell` has it, with the portfolios, the outlook and the theme."""
    snapshot = analysis.snapshot
    # Losses and broken limits come before high levels.
    news = dict(analysis.portfolios.risk.news)
    for row in filter(stands_out, records(analysis.portfolios.today)):
        news.setdefault(row["portfolio"], f"has a level of {row['level']:.2f}: {row['story']}.")
    portfolios = [f"portfolio {name}" for name in news]
    verdict, points, is_alarming = tell(analysis.days[snapshot.day], snapshot, portfolios)
    points += [Point(f"Portfolio {name}", news[name]) for name in list(news)[:_MOST_TOLD]]
    far_above = records(analysis.today[analysis.today["verdict"] == "far above"])
    if names := [_name(row) for row in far_above if not stands_out(row)]:
        points.append(Point("Far above the outlook:", f"{listed(names)}."))
    if theme := analysis.themes.lead(is_stressed=not snapshot.stress.current.empty):
        points.append(Point("The main theme", theme))
    return Summary(verdict, points, is_alarming)


def tell(day: Day, snapshot: Snapshot, portfolios: list[str]) -> Summary:
    """What the market did, what led, and any stress. The `portfolios` stand out too."""
    market, *sectors = day.rows
    valued = [row for row in sectors if pd.notna(row["level"])]
    high = [row for row in valued if stands_out(row)]
    others = ["the market as a whole"] if stands_out(market) and not high else []
    others += portfolios
    stressed = [row for row in day.rows if row["stress_days"] > 0]
    stressed.sort(key=lambda row: (row is not market, -row["level_smooth"]))

    points: list[Point] = []
    opening = "The market has no value"
    if pd.notna(market["level"]):
        opening = f"Stocks {rose_or_fell(market['return']).replace('was', 'were')} on average"
        points.append(_the_market(day, snapshot))
    verdict = f"{opening}; {_who_stands_out(high, others, sectors)}"
    points += [_a_sector(row, day, snapshot) for row in high[:_MOST_TOLD] or valued[:1]]
    # Where other sectors stand out and its own does not, an industry did not make the day.
    if day.industry and (not high or day.industry["sector"] in map(_name, high)):
        points.append(_an_industry(day.industry))
    if day.movers:
        movers = ", ".join(_a_mover(stock, day) for stock in day.movers)
        points.append(Point("Largest moves:", f"{movers}."))
    if stressed:
        names = list(map(_name, stressed))
        who = f"{listed(names)} {'is' if len(names) == 1 else 'are'}"
        if len(names) > _MOST_NAMED:
            who = f"{sum(row is not market for row in stressed)} sectors are"
        verdict += f", {'and' if high or others else 'but'} {who} under stress"
        whose = f"; {names[0]}" if len(names) > 1 else ","
        facts = episode_facts(stressed[0]["sector"], snapshot, market["date"])
        points.append(Point("Under stress:", f"{listed(names)}{whose} {facts}."))
    return Summary(f"{verdict}.", points, bool(high or others or stressed))


def table_headings(analysis: Analysis) -> Line:
    numbers = ["Return", "Level", "Percentile", analysis.snapshot.smoothing]
    return Line("Sector", numbers, "What happened")


def table_lines(analysis: Analysis) -> list[Line]:
    """The market, the sectors from the highest level down, and the portfolios."""
    day, portfolios = analysis.days[analysis.snapshot.day], analysis.portfolios
    lines = [_line(row["sector"], row, _story(row, day)) for row in records(analysis.today)]
    levels = {row["portfolio"]: row for row in records(portfolios.today)}
    # Weights that begin tomorrow have a risk, and no level yet.
    for name in levels | portfolios.risk.today:
        row = levels.get(name, {})
        level = f"{row['cause']} ({row['coverage']:.0%} of its weight covered)" if row else ""
        if figures := portfolios.risk.today.get(name):
            row["return"] = figures["result"] / figures["result_base"]
        story = "; ".join(filter(None, [portfolios.risk.headline(name), level]))
        lines.append(_line(f"Portfolio {name}", row, story))
    return lines + [_line(f"Portfolio {name}", {}, "withheld") for name in portfolios.withheld]


def stands_out(row: Row) -> bool:
    """By the rounded values that a table shows."""
    return bool(round(row["percentile"], 0) >= STANDS_OUT and round(row["level"], 2) >= 1)


def tone(row: Row) -> str:
    """The colour of its percentile."""
    if stands_out(row):
        return "high"
    percentile = row["percentile"]
    return "raised" if percentile >= RAISED_FROM else "low" if percentile < LOW_BELOW else ""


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


def _the_market(day: Day, snapshot: Snapshot) -> Point:
    market = day.rows[0]
    level = f"level is {_level(market, snapshot)}"
    level += f": {market['story']}." if market["kind"] == "one_stock" else "."
    if not day.factors:
        return Point("The market's", level)
    names = dict.fromkeys([*(name for name in _FACTORS if name in day.factors), *day.factors])
    returns = (f"{_FACTORS.get(name, name)} {fixed(day.factors[name], '+.1%')}" for name in names)
    is_official = market["date"].date() <= snapshot.release.manifest.factors_until
    label = "Factors:" if is_official else "Factors, as estimated:"
    return Point(label, f"{', '.join(returns)}; net of them, the market's {level}")


def _a_sector(row: Row, day: Day, snapshot: Snapshot) -> Point:
    which = "a level of" if stands_out(row) or len(day.rows) == 2 else "the highest sector level,"
    doubt = ", on a suspect price" if _is_suspect(row, day) else ""
    level = f"{which} {_level(row, snapshot)}: {row['story']}{doubt}"
    return Point(row["sector"], f"{rose_or_fell(row['return'])}, with {level}.")


def _an_industry(row: Row) -> Point:
    return Point(
        row["industry"],
        f"{rose_or_fell(row['return'])}, with a level of {row['level']:.2f}: its "
        f"{row['n_stocks']} stocks {row['cause'].removeprefix('many ')}, and account for "
        f"{row['share']:.0%} of the level of {row['sector']}.",
    )


def _a_mover(stock: Row, day: Day) -> str:
    company = f" ({stock['name']})" if isinstance(stock["name"], str) else ""
    doubt = " on a suspect price" if stock["ticker"] in day.suspects else ""
    return f"{stock['ticker']}{company} {fixed(stock['return'], '+.1%')}{doubt}"


def _level(row: Row, snapshot: Snapshot) -> str:
    if not stands_out(row):
        return f"{row['level']:.2f}"
    height = how_high(snapshot.levels[str(row["sector"])], row["date"], snapshot.unit)
    return f"{row['level']:.2f}, {height}"


def _line(name: str, row: Row, story: str) -> Line:
    numbers = [fixed(row.get(column, float("nan")), form) for column, form in _NUMBERS.items()]
    return Line(name, numbers, story)


def _story(row: Row, day: Day) -> str:
    story = str(row["cause"])
    if pd.notna(row["top_ticker"]):
        story += "" if row["kind"] == "one_stock" else f", top stock {row['top_ticker']}"
        story += f" {fixed(row['top_return'], '+.1%')}"
    if _is_suspect(row, day):
        story += ", suspect price"
    if row["verdict"] == "far above":
        story += ", far above the outlook"
    since = f" since {row['stress_since']:%Y-%m-%d}" if pd.notna(row["stress_since"]) else ""
    return f"{story}; state: {row['state']}{since}" if row["state"] else story


def _is_suspect(row: Row, day: Day) -> bool:
    return row["kind"] == "one_stock" and row["top_ticker"] in day.suspects


def _name(row: Row) -> str:
    return "the market" if row["sector"] == MARKET else str(row["sector"])
