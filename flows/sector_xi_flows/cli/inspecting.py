"""The command that shows how an input is read."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sector_xi_flows.cli.options import (
    ConfigOption,
    SetOption,
    WorkspaceOption,
)
from sector_xi_flows.cli.output import print_facts, say_warnings


def inspect(
    path: str,
    kind: Annotated[
        str | None,
        typer.Option(
            "--as",
            help="prices, returns, factors, sectors, membership, market_caps, corrections or "
            "portfolios. Default: detected.",
        ),
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print only the rows, all of them.")] = False,
    workspace: WorkspaceOption = Path(),
    config: ConfigOption = None,
    overrides: SetOption = None,
) -> None:
    """Show how a file, folder, query or address was read, and what looks wrong."""
    from sector_xi.config import load_settings
    from sector_xi.market.corrections import CORRECTIONS_HEADER
    from sector_xi.operations.inspection import inspect_path
    from sector_xi.report.text_files import table_csv
    from sector_xi_flows.request import find_config

    settings = load_settings(find_config(config, workspace), overrides or ())
    found = inspect_path(path, kind, settings, workspace)
    if csv:
        sys.stdout.write(table_csv(found.rows).decode())
        say_warnings(finding for finding in found.findings if finding.action == "warning")
        return
    print_facts(found.facts)
    first_rows = found.rows.dropna(axis=1, how="all").head(found.shown)
    print(f"\n{first_rows.to_string(index=False)}\n")
    for finding in found.findings:
        print(f"{finding.action.replace('_', ' ').capitalize()}: {finding.message}")
    if lines := [finding.correction for finding in found.findings if finding.correction]:
        print("\nFor the corrections file, where you know a flagged price to be wrong:")
        print(CORRECTIONS_HEADER, *lines, sep="\n")
    if not found.findings:
        print("Nothing looks wrong.")
