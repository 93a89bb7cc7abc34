"""The command that gives the risk of any holdings."""

from pathlib import Path
from typing import Annotated

import typer

from sector_xi_flows.cli.options import ConfigOption, SetOption, WorkspaceOption, parse_date
from sector_xi_flows.cli.output import print_facts, print_table, say


def risk(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Holdings, as for data.portfolios.")],
    benchmark: Annotated[
        str | None, typer.Option(metavar="FILE", help="Default: the last run's data.benchmark.")
    ] = None,
    date: Annotated[str | None, typer.Option(help="As of that close. Default: the last.")] = None,
    config: ConfigOption = None,
    workspace: WorkspaceOption = Path(),
    overrides: SetOption = None,
) -> None:
    """Give the risk of any holdings and its parts, from the stored history and without a run."""
    import pandas as pd

    from sector_xi.config import load_settings
    from sector_xi.operations.risk import assess
    from sector_xi.report.snapshot import Snapshot
    from sector_xi.store.workspace import Workspace
    from sector_xi_flows.request import find_config

    day = pd.Timestamp(parse_date(date, "--date")) if date else None
    snapshot = Snapshot.of(Workspace(workspace).release(None), day)
    settings = load_settings(find_config(config, workspace), overrides or ())
    view, findings = assess(snapshot, settings, file, benchmark)
    for name in view.today:
        print(f"Portfolio {name}, at the close of {snapshot.day:%Y-%m-%d} ({snapshot.status})")
        if name in view.news:
            print(f"It {view.news[name]}")
        print()
        print_facts(view.facts(name))
        for table in view.details(name):
            print()
            print_table(*table)
        print(flush=True)
    for finding in findings:
        say(f"{'Note' if finding.action == 'note' else 'Warning'}: {finding.message}")
