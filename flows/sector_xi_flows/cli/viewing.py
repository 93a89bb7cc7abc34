"""Commands that show stored results: report and explain."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sector_xi_flows.cli.options import (
    ConfigOption,
    ReleaseOption,
    SetOption,
    WorkspaceOption,
    parse_date,
)
from sector_xi_flows.cli.output import print_table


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
    sector: str,
    workspace: WorkspaceOption = Path(),
    release: ReleaseOption = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV, at full precision.")] = False,
) -> None:
    """List the stocks behind a value, adding up to it, with their loadings and fits."""
    import pandas as pd

    from sector_xi.job import explanation
    from sector_xi.report.text_files import table_csv
    from sector_xi.report.wording import fixed
    from sector_xi.store.workspace import Workspace

    day = pd.Timestamp(parse_date(date, "DATE"))
    found = explanation.explain(Workspace(workspace).release(release), day, sector)
    row, stocks = found.row, found.stocks
    if csv:
        sys.stdout.write(table_csv(stocks).decode())
        return
    value = (
        f"xi2 {row['xi2']:.6f}, level {row['level']:.4f}" if pd.notna(row["xi2"]) else "no value"
    )
    print(f"{row['sector']} on {date} ({row['status']}): {value}, from {row['n_stocks']} stocks\n")
    patterns = {
        "contribution": ".6f",
        "share": ".1%",
        "return": "+.2%",
        "residual": "+.2%",
        "variance": ".3g",
    }
    patterns |= dict.fromkeys(
        stocks.filter(regex="^loading_").dropna(axis=1, how="all").columns, ".2f"
    )
    patterns |= dict.fromkeys(stocks.filter(regex=r"^[ab]\d+$").columns, ".3g")
    rows = [
        [
            stock["ticker"],
            *(fixed(stock[name], patterns[name]) for name in patterns),
            stock["engine"],
        ]
        for stock in stocks.to_dict("records")
    ]
    total = ["Total", f"{stocks['contribution'].sum():.6f}", *[""] * len(patterns)]
    print_table(
        ["ticker", *(name.removeprefix("loading_") for name in patterns), "engine"], [*rows, total]
    )
