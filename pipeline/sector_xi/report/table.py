"""The day's table as text, for the terminal, the digest and Prefect."""

from typing import NamedTuple

import pandas as pd

from sector_xi.report.analysis import Analysis
from sector_xi.report.summary import is_suspect
from sector_xi.report.wording import Row, fixed, records

_NUMBERS = {"return": "+.1%", "level": ".2f", "percentile": ".0f", "level_smooth": ".2f"}


class Line(NamedTuple):
    name: str
    numbers: list[str]
    story: str

    @property
    def cells(self) -> list[str]:
        return [self.name, *self.numbers, self.story]


def table_headings(analysis: Analysis) -> Line:
    numbers = ["Return", "Level", "Percentile", analysis.snapshot.smoothing]
    return Line("Sector", numbers, "What happened")


def table_lines(analysis: Analysis) -> list[Line]:
    """The market, the sectors from the highest level down, and the portfolios."""
    lines = [_line(row["sector"], row, _story(row, analysis)) for row in records(analysis.today)]
    lines += [_portfolio_line(row, analysis) for row in records(analysis.portfolios.today)]
    withheld = analysis.portfolios.withheld
    return lines + [_line(f"Portfolio {name}", {}, "withheld") for name in withheld]


def _line(name: str, row: Row, story: str) -> Line:
    numbers = [fixed(row.get(column, float("nan")), form) for column, form in _NUMBERS.items()]
    return Line(name, numbers, story)


def _portfolio_line(row: Row, analysis: Analysis) -> Line:
    name, risk = row["portfolio"], analysis.portfolios.risk
    if (figures := risk.today.get(name)) and figures["result_base"]:
        row = row | {"return": figures["result"] / figures["result_base"]}
    level = f"{row['cause']} ({row['coverage']:.0%} of its weight covered)"
    return _line(f"Portfolio {name}", row, "; ".join(filter(None, [risk.headline(name), level])))


def _story(row: Row, analysis: Analysis) -> str:
    story = str(row["cause"])
    if pd.notna(row["top_ticker"]):
        story += "" if row["kind"] == "one_stock" else f", top stock {row['top_ticker']}"
        story += f" {fixed(row['top_return'], '+.1%')}"
    if is_suspect(row, analysis.days[row["date"]]):
        story += ", suspect price"
    if row["verdict"] == "far above":
        story += ", far above the outlook"
    since = f" since {row['stress_since']:%Y-%m-%d}" if pd.notna(row["stress_since"]) else ""
    return f"{story}; state: {row['state']}{since}" if row["state"] else story
