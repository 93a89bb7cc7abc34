"""Plain text for a terminal. Users' text is never read as markup."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sector_xi.errors import count

_LEADING_STOCKS = 10
# The columns that `explain` shows, of those that the stocks have, with their formats.
_SURPRISES = {"surprise": "+.1f", "largest surprise": "+.1f", "on": ""}
_BRIEF = {"weight": "+.1%", "return": "+.1%", **_SURPRISES, "share": ".1%"}
_PARTS = {"weighted": ".6f", "weight": "+.2%", "contribution": ".6f", "share": ".1%", "days": "d"}
_ALL = {**_PARTS, "return": "+.2%", "residual": "+.2%", "variance": ".3g", **_SURPRISES}


def say(*lines: str) -> None:
    sys.stdout.flush()
    sys.stderr.writelines(f"{line}\n" for line in lines)


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts)) + 2
    for name, value in facts.items():
        print(f"{name[:1].upper() + name[1:] + ':':<{width}}{value}")


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], words_last: bool = False
) -> None:
    """Never cut to the terminal's width: a shortened number is a wrong one."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = [cell.rjust(width) for cell, width in zip(line, widths, strict=True)]
        if words_last:
            cells[-1] = line[-1]
        print("  ".join([line[0].ljust(widths[0]), *cells[1:]]).rstrip())


def print_explanation(found: Any, unit: str, everything: bool) -> None:
    """Of one day or of a period, as `operations.explanation` gives them."""
    from sector_xi.index.contributions import signed_surprises

    stocks = found.stocks
    if is_period := "largest_day" in stocks:
        stocks = stocks.rename(columns={"sigmas": "largest surprise"})
        stocks["on"] = stocks["largest_day"].dt.strftime("%Y-%m-%d")
    row = found.rows.iloc[-1] if is_period else found.row
    name = row.get("industry", row.get("sector")) or f"Portfolio {row['portfolio']}"
    value = _period_value(found.rows, unit) if is_period else _day_value(row)
    print(f"{name} {value}", *found.remarks, sep="\n", end="\n\n")
    if everything:
        _print_all(stocks)
    elif len(stocks):
        stocks = stocks if is_period else stocks.assign(surprise=signed_surprises(stocks))
        leading, others = stocks[:_LEADING_STOCKS], stocks[_LEADING_STOCKS:]
        companies = found.names.reindex(leading["ticker"]).fillna("")
        table = {"stock": leading["ticker"], **_formatted(leading, _BRIEF)}
        table["company" if any(companies) else ""] = companies
        print_table(list(map(str.capitalize, table)), zip(*table.values(), strict=True), True)
        rest = f" The other {len(others)} make up {others['share'].sum():.1%}." * (len(others) > 0)
        print(f"\nA surprise is in expected standard deviations.{rest} --all gives every detail.")


def _day_value(row: Any) -> str:
    xi2 = "" if "portfolio" in row else f"xi2 {row['xi2']:.6f}, "
    value = "no value" if math.isnan(row["level"]) else f"{xi2}level {row['level']:.4f}"
    scope = f", {row['coverage']:.1%} of its weight" if "portfolio" in row else ""
    when = f"on {row['date']:%Y-%m-%d} ({row['status']})"
    return f"{when}: {value}, from {row['n_stocks']} stocks{scope}"


def _period_value(rows: Any, unit: str) -> str:
    last, levels = rows.iloc[-1], rows["level"]
    what, terms = ("squared levels", levels**2) if "portfolio" in rows else ("xi2", rows["xi2"])
    when = f"from {rows['date'].iloc[0]:%Y-%m-%d} to {last['date']:%Y-%m-%d} ({last['status']})"
    mean = f"mean level {levels.mean():.4f} over {count(len(rows), unit)}"
    return f"{when}: {mean}, sum of {what} {terms.sum():.6f}"


def _print_all(stocks: Any) -> None:
    # A portfolio's total is its squared level, and a sector's is xi2.
    if "weight" in stocks:
        sizes = stocks["weight"].abs()
        stocks = stocks.assign(weighted=sizes / sizes.sum() * stocks["contribution"])
    loadings = stocks.filter(regex="^loading_").dropna(axis=1, how="all")
    parameters = stocks.filter(regex=r"^[a-z]\d+$")
    models = dict.fromkeys(loadings, ".2f") | dict.fromkeys(parameters, ".3g")
    table = _formatted(stocks, {"ticker": "", **_ALL, **models, "engine": ""})
    total = ["Total", f"{stocks[list(table)[1]].sum():.6f}", *[""] * (len(table) - 2)]
    headings = [name.removeprefix("loading_") for name in table]
    print_table(headings, [*zip(*table.values(), strict=True), total])


def _formatted(table: Any, formats: dict[Any, str]) -> dict[str, list[str]]:
    """Those columns that the table has. One without a format is text."""
    from sector_xi.report.wording import fixed

    return {
        name: [fixed(cell, form) for cell in table[name]] if form else list(table[name].fillna("-"))
        for name, form in formats.items()
        if name in table
    }
