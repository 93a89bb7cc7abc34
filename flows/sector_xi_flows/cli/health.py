"""Commands that look after a workspace."""

from pathlib import Path
from typing import Annotated

import typer

from sector_xi_flows.cli.options import (
    ConfigOption,
    SetOption,
    WorkspaceOption,
)
from sector_xi_flows.cli.output import print_facts, say


def status(
    config: ConfigOption = None,
    workspace: WorkspaceOption = Path(),
    overrides: SetOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for monitors.")] = False,
) -> None:
    """Show the last run, the next, and the last days. Exits with 1 when something is wrong."""
    from sector_xi.config import load_settings
    from sector_xi.job.status import workspace_status
    from sector_xi.store.workspace import Workspace
    from sector_xi_flows.request import find_config

    settings = load_settings(find_config(config, workspace), overrides or ())
    found = workspace_status(Workspace(workspace), settings)
    if as_json:
        print(found.model_dump_json(indent=2))
    else:
        print_facts(found.facts())
        for problem in found.problems:
            say(problem.message)
    raise typer.Exit(0 if found.ok else 1)
