"""Commands that show stored results: report and explain."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sector_xi_flows.cli.options import (
    ConfigOption,
    ReleaseOption,
    SetOption,
    WorkspaceOption,
    parse_date,
)
from sector_xi_flows.cli.output import print_table

if TYPE_CHECKING:
    import pandas as pd

_LEADING_STOCKS = 10


def report(
    day: Annotated[str | None, typer.Argument(metavar="[DATE]", help="Default: the last.")] = None,
    date: Annotated[str | None, typer.Option(help="The same, as an option.")] = None,
    release: ReleaseOption = None,
    config: ConfigOption = None,
    workspace: WorkspaceOption = Path(),
    overrides: SetOption = None,
) -> None:
    """Render a report again from the store, for any stored date."""
    import pandas as pd

    from sector_xi.config import load_settings
    from sector_xi.report.analysis import Analysis
    from sector_xi.report.snapshot import Snapshot
    from sector_xi.report.writing import write_report
    from sector_xi.store.workspace import Workspace
    from sector_xi_flows.request import find_config

    settings, store = (
        load_settings(find_config(config, workspace), overrides or ()),
        Workspace(workspace),
    )
    wanted = pd.Timestamp(parse_date(text, "The date")) if (text := day or date) else None
    store.release(release)
    with store.locked(settings.store.lock_wait):
        changes = settings.report.model_dump(exclude_unset=True)
        print(write_report(store, Analysis(Snapshot.of(store.release(release), wanted, changes))))


def explain(
    date: str,
    sector: Annotated[str, typer.Argument(help="A sector, an industry, Market, or a portfolio.")],
    workspace: WorkspaceOption = Path(),
    release: ReleaseOption = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV, at full precision.")] = False,
    days: Annotated[
        int | None, typer.Option(min=1, help="Explain so many days up to DATE, taken together.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="List every stock, and for one day its model.")
    ] = False,
) -> None:
    """Say what made a value or a period, and list the leading stocks."""
    import pandas as pd

    from sector_xi.frequency import PERIOD_NAMES
    from sector_xi.operations import explanation
    from sector_xi.report.text_files import table_csv
    from sector_xi.store.workspace import Workspace

    day = pd.Timestamp(parse_date(date, "DATE"))
    stored = Workspace(workspace).release(release)
    found = (
        explanation.explain(stored, day, sector)
        if days is None
        else explanation.explain_period(stored, day, sector, days)
    )
    if csv:
        sys.stdout.write(table_csv(found.stocks).decode())
        return
    if isinstance(found, explanation.Explanation):
        first_line, print_all = _first_line(found.row), _print_stocks
    else:
        unit = PERIOD_NAMES[stored.manifest.frequency]
        first_line, print_all = _period_line(found.rows, unit), _print_period
    print(first_line, *found.remarks, sep="\n", end="\n\n")
    if everything:
        print_all(found.stocks)
    elif len(found.stocks):
        _print_leaders(found.stocks, found.names)


def _print_leaders(stocks: "pd.DataFrame", names: "pd.Series[Any]") -> None:
    from sector_xi.index.columns import signed_surprises
    from sector_xi.report.wording import fixed

    leading, others = stocks[:_LEADING_STOCKS], stocks[_LEADING_STOCKS:]
    table = {"Stock": leading["ticker"].tolist()}
    if "weight" in stocks:
        table["Weight"] = [fixed(weight, "+.1%") for weight in leading["weight"]]
    table["Return"] = [fixed(change, "+.1%") for change in leading["return"]]
    if "largest_day" in stocks:
        table["Largest surprise"] = [fixed(size, "+.1f") for size in leading["sigmas"]]
        table["On"] = [f"{day:%Y-%m-%d}" for day in leading["largest_day"]]
    else:
        table["Surprise"] = [fixed(size, "+.1f") for size in signed_surprises(leading)]
    table["Share"] = [fixed(share, ".1%") for share in leading["share"]]
    companies = names.reindex(leading["ticker"]).fillna("")
    table["Company" if any(companies) else ""] = companies.tolist()
    print_table(list(table), zip(*table.values(), strict=True), words_last=True)
    rest = f" The other {len(others)} make up {others['share'].sum():.1%}." if len(others) else ""
    print(f"\nA surprise is in expected standard deviations.{rest} --all gives every detail.")


def _period_line(rows: "pd.DataFrame", unit: str) -> str:
    from sector_xi.errors import count

    first = rows.iloc[0]
    last = rows.iloc[-1]
    if "portfolio" in rows:
        name = f"Portfolio {last['portfolio']}"
        total = f"sum of squared levels {(rows['level'] ** 2).sum():.6f}"
    else:
        name = last.get("industry", last["sector"])
        total = f"sum of xi2 {rows['xi2'].sum():.6f}"
    when = f"from {first['date']:%Y-%m-%d} to {last['date']:%Y-%m-%d} ({last['status']})"
    mean = f"mean level {rows['level'].mean():.4f} over {count(len(rows), unit)}"
    return f"{name} {when}: {mean}, {total}"


def _print_period(stocks: "pd.DataFrame") -> None:
    from sector_xi.report.wording import fixed

    part = "weighted" if "weighted" in stocks else "contribution"
    patterns = {part: ".6f", "share": ".1%", "days": "d", "return": "+.1%", "sigmas": "+.1f"}
    rows = [
        [
            stock["ticker"],
            *(fixed(stock[name], pattern) for name, pattern in patterns.items()),
            f"{stock['largest_day']:%Y-%m-%d}",
        ]
        for stock in stocks.to_dict("records")
    ]
    total = ["Total", f"{stocks[part].sum():.6f}", *[""] * len(patterns)]
    headings = ["ticker", part, "share", "days", "return", "largest surprise", "on"]
    print_table(headings, [*rows, total])


def _first_line(row: "pd.Series[Any]") -> str:
    value = f"level {row['level']:.4f}"
    if "portfolio" in row:
        name, scope = f"Portfolio {row['portfolio']}", f", {row['coverage']:.1%} of its weight"
    else:
        name, scope = row.get("industry", row["sector"]), ""
        value = f"xi2 {row['xi2']:.6f}, {value}"
    value = "no value" if math.isnan(row["level"]) else value
    when = f"{row['date']:%Y-%m-%d} ({row['status']})"
    return f"{name} on {when}: {value}, from {row['n_stocks']} stocks{scope}"


def _print_stocks(stocks: "pd.DataFrame") -> None:
    from sector_xi.report.wording import fixed

    # A portfolio's total is its squared level, and a sector's is xi2.
    if "weight" in stocks:
        sizes = stocks["weight"].abs()
        stocks = stocks.assign(weighted=sizes / sizes.sum() * stocks["contribution"])
        patterns = {"weighted": ".6f", "weight": "+.2%"}
    else:
        patterns = {}
    patterns |= {
        "contribution": ".6f",
        "share": ".1%",
        "return": "+.2%",
        "residual": "+.2%",
        "variance": ".3g",
    }
    loadings = stocks.filter(regex="^loading_").dropna(axis=1, how="all")
    patterns |= dict.fromkeys(loadings.columns, ".2f")
    patterns |= dict.fromkeys(stocks.filter(regex=r"^[a-z]\d+$").columns, ".3g")
    rows = [
        [
            stock["ticker"],
            *(fixed(stock[name], patterns[name]) for name in patterns),
            stock["engine"],
        ]
        for stock in stocks.fillna({"engine": "-"}).to_dict("records")
    ]
    total = ["Total", f"{stocks[next(iter(patterns))].sum():.6f}", *[""] * len(patterns)]
    headings = ["ticker", *(name.removeprefix("loading_") for name in patterns), "engine"]
    print_table(headings, [*rows, total])
