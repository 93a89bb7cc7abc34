"""The portfolios' risk in words and tables, for the page, the messages and `sector-xi risk`."""

import math
from collections.abc import Iterator
from functools import cached_property
from operator import itemgetter

import pandas as pd

from sector_xi.config.operation import Notify
from sector_xi.errors import count
from sector_xi.portfolios.holdings import held_on
from sector_xi.portfolios.replay import MIN_COVERAGE
from sector_xi.portfolios.risk_view import RISK_TYPES
from sector_xi.report.snapshot import Snapshot, or_empty
from sector_xi.report.wording import Row, fixed, records, records_by
from sector_xi.store.history import Tables

_LARGE_LEAN = 0.5
_STOCKS_NAMED = 10
_LEAST_MONEY = 1000


class RiskView:
    """What `risk_tables` made of some holdings. Without any, or on a short history, all is empty.

    `today` has, by portfolio, the next day's forecast, the day's `result`, and the track record.
    """

    def __init__(
        self, tables: Tables, holdings: pd.DataFrame, snapshot: Snapshot, limits: Notify
    ) -> None:
        self.tables = or_empty(tables, RISK_TYPES)
        self.day, self._unit, self._limits = snapshot.day, snapshot.unit, limits
        self._names = set(holdings["portfolio"].unique())
        self.today = self._figures(holdings) if tables else {}

    def headline(self, name: str) -> str:
        """A portfolio's main figures in a line; empty if it has none."""
        if (row := self.today.get(name)) is None:
            return ""
        if math.isnan(row["volatility"]):
            return f"risk {_why_withheld(row)}"
        figures = {
            "result": size(row["result"], row["result_base"], "+") + row["partly"],
            "99% VaR": size(row["var_99"], row["base"]),
            "yearly volatility": fixed(row["yearly_volatility"] / row["base"], ".2%"),
            "tracking error": fixed(row["yearly_tracking_error"] / row["base"], ".2%"),
        }
        text = ", ".join(f"{label} {figure}" for label, figure in figures.items() if figure != "-")
        lean = f"; leans {row['lean']:+.1f} on {row['theme']}".lower()
        return f"{text} (of {row['base_name']}){lean if pd.notna(row['theme']) else ''}"

    @cached_property
    def news(self) -> dict[str, str]:
        """To follow a portfolio's name: a loss beyond its value at risk, or a broken limit."""
        losers = [row for row in self.today.values() if -row["result"] > row["result_var"] > 0]
        losers.sort(key=lambda row: row["result"] / row["result_var"])
        figures = itemgetter("result", "result_var", "result_base", "priced")
        news = {row["portfolio"]: describe_loss(*figures(row)) for row in losers}
        for name, _, text in self.broken_limits():
            news[name] = f"{news[name]} It {text}" if name in news else text
        return news

    def broken_limits(self) -> Iterator[tuple[str, str, str]]:
        """The portfolio, the measure and words to follow its name. A missing figure is no pass."""
        measures = {
            "value at risk": ("var_99", self._limits.var_limits),
            "tracking error": ("yearly_tracking_error", self._limits.tracking_limits),
        }
        for measure, (column, limits) in measures.items():
            for name in sorted(limits.keys() & self._names):
                value, base = (self.today.get(name, {}).get(k, math.nan) for k in (column, "base"))
                if isinstance(limit := limits[name], str):
                    limit = float(limit.rstrip("% ")) / 100 * base
                if math.isnan(value):
                    yield name, f"no {measure}", f"has a limit, and no {measure} to check it by."
                elif value > limit:
                    text = f"{size(value, base)}, over its limit of {size(limit, base)}."
                    yield name, measure, f"has a {measure} of {text}"
                elif value > 0 and base < min(limit, _LEAST_MONEY):
                    text = f"has a {measure} limit of {_amount(limit)}, and holdings without money."
                    yield name, f"{measure} unit", f'{text} Write the limit as a share, like "2%".'

    def facts(self, name: str) -> dict[str, str]:
        """All of a portfolio's figures, in words."""
        row, unit = self.today[name], self._unit
        base = row["base"]
        facts = {"Percentages": f"of its {row['base_name']}, {_amount(base)}"}
        if not math.isnan(row["result"]):
            whole = size(row["result"], row["result_base"], "+") + row["partly"]
            factors = size(row["factor_result"], row["result_base"], "+")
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

    def details(self, name: str) -> Iterator[tuple[list[str], list[list[str]]]]:
        """Headings and cells: the parts by factor, theme, sector and stock, and the worst days."""
        row, (parts, worst_days) = self.today[name], self._details
        tables = [
            [_part_cells(part, row) for part in parts[name] if part["by"] == by]
            for by in ("factor", "theme", "sector", "stock")
        ]
        tables.append([_day_cells(day, row, self._unit) for day in worst_days[name]])
        for lines in tables:
            # Without a theme, the only line is that of the rest.
            if len(lines) > 1 or (lines and "Theme" not in lines[0]):
                yield list(lines[0]), [list(line.values()) for line in lines]

    @cached_property
    def leading_parts(self) -> pd.DataFrame:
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
    def _details(self) -> list[dict[str, list[Row]]]:
        worst_days = self.tables["portfolio_worst_days"].sort_values("return")
        return [records_by(table, "portfolio") for table in (self.leading_parts, worst_days)]

    def _figures(self, holdings: pd.DataFrame) -> dict[str, Row]:
        risk = self.tables["portfolio_risk"].set_index("portfolio")
        names = {"return": "result", "factor_return": "factor_result", "return_coverage": "priced"}
        names |= {"volatility": "result_volatility", "var_99": "result_var", "base": "result_base"}
        results = risk[risk["date"] == self.day][list(names)].rename(columns=names)
        record = self.tables["portfolio_record"].set_index("portfolio").drop(columns="date")
        parts = self.tables["portfolio_parts"]
        leans = parts[(parts["by"] == "theme") & (parts["exposure"].abs() >= _LARGE_LEAN)]
        leans = leans.sort_values("exposure", key=abs).groupby("portfolio").last()
        bases = held_on(holdings, risk["date"].max()).groupby("portfolio")["base_name"].first()
        rows = risk[risk["date"] > self.day].join([results, record]).join(bases)
        rows = rows.assign(theme=leans["name"], lean=leans["exposure"])
        rows["partly"] = rows["priced"].where(rows["result"].notna()).map(_partly)
        return {row["portfolio"]: row for row in records(rows.reset_index())}


def describe_loss(result: float, value_at_risk: float, base: float, priced: float = 1.0) -> str:
    """To follow a portfolio's name."""
    loss = size(-result, base) + _partly(priced)
    return f"lost {loss}, beyond its value at risk of {size(value_at_risk, base)}."


def _partly(priced: float) -> str:
    """To follow a result. It lacks the holdings without a return, and one may be the hedge."""
    return f" on the {priced:.0%} with prices" if round(priced, 2) < 1 else ""


def size(value: float, base: float, sign: str = "") -> str:
    """Such as `2.10% (210,000)`."""
    in_money = money(value, base, sign)
    return fixed(value / base, f"{sign}.2%") + (f" ({in_money})" if in_money else "")


def money(value: float, base: float, sign: str = "") -> str:
    """Nothing where the weights are fractions or percent, and so say no more than the share."""
    is_relative = any(math.isclose(base, whole, rel_tol=0.02) for whole in (1, 100))
    return "" if is_relative or math.isnan(value) else _amount(value, sign)


def _amount(value: float, sign: str = "") -> str:
    """In whole units, unless that leaves under three digits."""
    return fixed(value, f"{sign},.0f" if abs(value) >= 100 else f"{sign}.3g")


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


def _day_cells(day: Row, row: Row, unit: str) -> dict[str, str]:
    return {
        f"Worst {unit}s": f"{day['date']:%Y-%m-%d}",
        "These holdings": size(day["return"], row["base"], "+"),
        "With prices": f"{day['coverage']:.0%}",
    }
