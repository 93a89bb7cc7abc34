"""The portfolios' risk in words and tables, for the page, the messages and `sector-xi risk`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from sector_xi.config.operation import Limit, Notify
from sector_xi.errors import count
from sector_xi.portfolios.forecast import MIN_COVERAGE
from sector_xi.portfolios.holdings import held_on
from sector_xi.portfolios.risk_view import RISK_TYPES
from sector_xi.report.layouts import Layout
from sector_xi.report.sheets import DATE, TEXT
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.wording import fixed
from sector_xi.store.history import Tables

Row = dict[Any, Any]

_LARGE_LEAN = 0.5
_STOCKS_NAMED = 10
_AMOUNT = "[>=1000]#,##0;[<=-1000]-#,##0;0.0000"
_KEYS: Layout = {"date": ("Date", DATE), "portfolio": ("Portfolio", TEXT)}
_TODAY: Layout = {
    **_KEYS,
    "base_name": ("Base", TEXT),
    "base": ("Its size", _AMOUNT),
    "coverage": ("Modelled", "0%"),
    "result": ("Result the day before", _AMOUNT),
    "factor_result": ("Of it, by factors", _AMOUNT),
    "volatility": ("Volatility", _AMOUNT),
    "volatility_21": ("Over the next 21", _AMOUNT),
    "yearly_volatility": ("Yearly", _AMOUNT),
    "var_99": ("99% value at risk", _AMOUNT),
    "es_975": ("97.5% expected shortfall", _AMOUNT),
    "yearly_tracking_error": ("Yearly tracking error", _AMOUNT),
    "beta": ("Beta", "0.00"),
    "days": ("Days on record", "0"),
    "bias": ("Bias", "0.00"),
    "beyond_var": ("Beyond the value at risk", "0"),
    "p_value": ("Chance of so many", "0.000"),
}
_PARTS: Layout = {
    **_KEYS,
    "by": ("By", TEXT),
    "name": ("Name", TEXT),
    "exposure": ("Exposure", _AMOUNT),
    "part": ("Part of the volatility", _AMOUNT),
    "marginal": ("Marginal risk", "0.0000"),
    "active_exposure": ("Against the benchmark", _AMOUNT),
    "tracking_part": ("Part of the tracking error", _AMOUNT),
}
_WORST_DAYS: Layout = {**_KEYS, "return": ("Result", _AMOUNT), "coverage": ("With prices", "0%")}


class TextTable(NamedTuple):
    """Cells that are ready to be shown."""

    headings: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class RiskView:
    """Without portfolios, or on a short history, all is empty."""

    stored: Tables
    base_names: dict[str, str]
    day: pd.Timestamp
    unit: str
    limits: Notify

    @classmethod
    def of(
        cls, tables: Tables, holdings: pd.DataFrame, snapshot: Snapshot, limits: Notify
    ) -> "RiskView":
        """From what `risk_tables` made of those holdings."""
        next_day = tables["portfolio_risk"]["date"].max() if tables else snapshot.day
        base_names = held_on(holdings, next_day).groupby("portfolio")["base_name"].first()
        return cls(tables, dict(base_names), snapshot.day, snapshot.unit, limits)

    @cached_property
    def tables(self) -> Tables:
        """By name, as in the store, the CSV files and the database."""
        return self.stored or {
            name: pd.DataFrame(columns=list(types)).astype(types)
            for name, types in RISK_TYPES.items()
        }

    @cached_property
    def today(self) -> dict[str, Row]:
        """By portfolio: the next day's forecast, the day's `result`, and the track record."""
        risk = self.tables["portfolio_risk"].set_index("portfolio")
        names = {"return": "result", "factor_return": "factor_result", "base": "result_base"}
        names |= {"volatility": "result_volatility", "var_99": "result_var"}
        results = risk[risk["date"] == self.day][list(names)].rename(columns=names)
        record = self.tables["portfolio_record"].set_index("portfolio").drop(columns="date")
        parts = self.tables["portfolio_parts"]
        leans = parts[(parts["by"] == "theme") & (parts["exposure"].abs() >= _LARGE_LEAN)]
        leans = leans.sort_values("exposure", key=abs).groupby("portfolio").last()
        rows = risk[risk["date"] > self.day].join([results, record])
        rows = rows.assign(theme=leans["name"], lean=leans["exposure"]).reset_index()
        rows["base_name"] = rows["portfolio"].map(self.base_names)
        return {row["portfolio"]: row for row in rows.to_dict("records")}

    def headline(self, name: str) -> str:
        """A portfolio's main figures in a line; empty if it has none."""
        if (row := self.today.get(name)) is None:
            return ""
        if math.isnan(row["volatility"]):
            return f"risk {_why_withheld(row)}"
        figures = {
            "result": size(row["result"], row["result_base"], "+"),
            "99% VaR": size(row["var_99"], row["base"]),
            "yearly volatility": share(row["yearly_volatility"], row["base"]),
            "tracking error": share(row["yearly_tracking_error"], row["base"]),
        }
        text = ", ".join(f"{label} {figure}" for label, figure in figures.items() if figure != "-")
        lean = f"; leans {row['lean']:+.1f} on {row['theme']}".lower()
        return f"{text} (of {row['base_name']}){lean if pd.notna(row['theme']) else ''}"

    @cached_property
    def news(self) -> dict[str, str]:
        """To follow a portfolio's name: a loss beyond its value at risk, or a broken limit."""
        losers = [row for row in self.today.values() if -row["result"] > row["result_var"] > 0]
        losers.sort(key=lambda row: row["result"] / row["result_var"])
        news = {
            row["portfolio"]: describe_loss(row["result"], row["result_var"], row["result_base"])
            for row in losers
        }
        for name, _, text in self.broken_limits():
            news[name] = f"{news[name]} It {text}" if name in news else text
        return news

    def broken_limits(self) -> Iterator[tuple[str, str, str]]:
        """The portfolio, the measure and words to follow its name. A missing figure is no pass."""
        measures = {
            "value at risk": ("var_99", self.limits.var_limits),
            "tracking error": ("yearly_tracking_error", self.limits.tracking_limits),
        }
        for measure, (column, limits) in measures.items():
            for name in sorted(limits.keys() & self.today.keys()):
                value, base = self.today[name][column], self.today[name]["base"]
                limit = _as_amount(limits[name], base)
                if math.isnan(value):
                    yield name, f"no {measure}", f"has a limit, and no {measure} to check it by."
                elif value > limit:
                    text = f"{size(value, base)}, over its limit of {size(limit, base)}."
                    yield name, measure, f"has a {measure} of {text}"

    def facts(self, name: str) -> dict[str, str]:
        """All of a portfolio's figures, in words."""
        row, unit = self.today[name], self.unit
        base = row["base"]
        facts = {"Percentages": f"of its {row['base_name']}, {amount(base)}"}
        if not math.isnan(row["result"]):
            whole, factors = (
                size(row[column], row["result_base"], "+") for column in ("result", "factor_result")
            )
            facts[f"Result on {self.day:%Y-%m-%d}"] = f"{whole}; the factors explain {factors}"
        if math.isnan(row["volatility"]):
            return facts | {"Risk": _why_withheld(row)}
        facts |= {
            f"Volatility on {row['date']:%Y-%m-%d}": size(row["volatility"], base),
            f"Over the next 21 {unit}s": f"{size(row['volatility_21'], base)} a {unit}, or "
            f"{size(row['yearly_volatility'], base)} a year",
            "99% value at risk": size(row["var_99"], base),
            "97.5% expected shortfall": size(row["es_975"], base),
        }
        if not math.isnan(row["tracking_error"]):
            facts["Tracking error"] = f"{size(row['yearly_tracking_error'], base)} a year"
            facts["Beta"] = fixed(row["beta"])
        facts["Modelled"] = f"{row['coverage']:.1%} of the holdings other than cash"
        if row["coverage"] < 1:
            facts["Modelled"] += "; the rest counts as typical stocks"
        if row["days"] > 0:
            facts["Track record"] = (
                f"bias {row['bias']:.2f} over {count(int(row['days']), unit)}, with "
                f"{row['beyond_var']:.0f} beyond the value at risk where {row['days'] / 100:.1f} "
                f"are expected (the chance of so many is {row['p_value']:.1%})"
            )
        return facts

    def details(self, name: str) -> Iterator[TextTable]:
        """The parts by factor, theme, sector and stock, then the worst days."""
        row = self.today[name]
        for by in ("factor", "theme", "sector", "stock"):
            if len(parts := self._parts.get((name, by), [])) > (by == "theme"):
                cells = [_part_cells(part, row) for part in parts]
                yield TextTable(list(cells[0]), [list(line.values()) for line in cells])
        if days := self._worst_days.get(name):
            lines = [
                [
                    f"{day['date']:%Y-%m-%d}",
                    size(day["return"], row["base"], "+"),
                    f"{day['coverage']:.0%}",
                ]
                for day in days
            ]
            yield TextTable([f"Worst {self.unit}s", "These holdings", "With prices"], lines)

    def sheets(self) -> list[tuple[str, pd.DataFrame, Layout]]:
        """For the workbook."""
        return [
            ("Portfolio risk", pd.DataFrame(self.today.values()), _TODAY),
            ("Risk parts", self._leading_parts, _PARTS),
            ("Worst days", self.tables["portfolio_worst_days"], _WORST_DAYS),
        ]

    @cached_property
    def _leading_parts(self) -> pd.DataFrame:
        """The largest first, and the smaller stocks as one row, so that all still adds up."""
        parts = self.tables["portfolio_parts"]
        keys = ["date", "portfolio", "by"]
        totals = parts[["part", "tracking_part"]].groupby([parts[key] for key in keys])
        shares = (parts[["part", "tracking_part"]] / totals.transform("sum")).abs().max(axis=1)
        parts = parts.loc[shares.sort_values(ascending=False, kind="stable").index]
        is_small = (parts["by"] == "stock") & (parts.groupby(keys).cumcount() >= _STOCKS_NAMED)
        small = parts[is_small].drop(columns=["name", "marginal"]).groupby(keys).sum(min_count=1)
        parts = pd.concat([parts[~is_small], small.reset_index().assign(name="All others")])
        return parts.sort_values(keys, kind="stable", ignore_index=True)

    @cached_property
    def _parts(self) -> dict[tuple[str, str], list[Row]]:
        grouped: dict[tuple[str, str], list[Row]] = {}
        for part in self._leading_parts.drop(columns="date").to_dict("records"):
            grouped.setdefault((part["portfolio"], part["by"]), []).append(part)
        return grouped

    @cached_property
    def _worst_days(self) -> dict[str, list[Row]]:
        grouped: dict[str, list[Row]] = {}
        for day in self.tables["portfolio_worst_days"].sort_values("return").to_dict("records"):
            grouped.setdefault(day["portfolio"], []).append(day)
        return grouped

    @staticmethod
    def cell(value: float, base: float, sign: str = "") -> tuple[str, str]:
        """For the page: the share of the base, and the money if there is any."""
        return share(value, base, sign), money(value, base, sign)


def describe_loss(result: float, value_at_risk: float, base: float) -> str:
    """To follow a portfolio's name."""
    return f"lost {size(-result, base)}, beyond its value at risk of {size(value_at_risk, base)}."


def size(value: float, base: float, sign: str = "") -> str:
    """Such as `2.10% (210,000)`."""
    in_money = money(value, base, sign)
    return share(value, base, sign) + (f" ({in_money})" if in_money else "")


def share(value: float, base: float, sign: str = "") -> str:
    """Of the base, as a percentage."""
    return fixed(value / base, f"{sign}.2%")


def money(value: float, base: float, sign: str = "") -> str:
    """Nothing where the weights are fractions or percent, and so say no more than the share."""
    is_relative = any(math.isclose(base, whole, rel_tol=0.02) for whole in (1, 100))
    return "" if is_relative or math.isnan(value) else amount(value, sign)


def amount(value: float, sign: str = "") -> str:
    """In whole units, unless that leaves under three digits."""
    return fixed(value, f"{sign},.0f" if abs(value) >= 100 else f"{sign}.3g")


def _as_amount(limit: Limit, base: float) -> float:
    return float(limit.rstrip("% ")) / 100 * base if isinstance(limit, str) else limit


def _why_withheld(row: Row) -> str:
    covered = math.floor(100 * row["coverage"])
    return f"withheld: {covered}% of the holdings have a model, and {MIN_COVERAGE:.0%} are needed"


def _part_cells(part: Row, row: Row) -> dict[str, str]:
    """By heading. A theme's exposure is a lean, and a factor's a loading."""
    by, base = part["by"], row["base"]
    scale = 1 if by == "theme" else base
    pattern = "+.2f" if by in ("theme", "factor") else "+.1%"
    cells = {by.title(): part["name"], "Exposure": fixed(part["exposure"] / scale, pattern)}
    cells["Of the risk"] = fixed(part["part"] / (row["volatility"] or 1), ".1%")
    if by == "stock":
        cells["Marginal"] = fixed(part["marginal"], "+.2%")
    if row["tracking_error"] > 0:
        cells["Active"] = fixed(part["active_exposure"] / scale, pattern)
        cells["Of the tracking error"] = fixed(part["tracking_part"] / row["tracking_error"], ".1%")
    return cells
