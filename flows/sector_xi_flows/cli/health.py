"""Commands that look after a workspace."""

from pathlib import Path

import typer

from sector_xi_flows.cli.options import (
    ConfigOption,
    SetOption,
    WorkspaceOption,
)
from sector_xi_flows.cli.output import print_facts, say


def status(
    config: ConfigOption = None, workspace: WorkspaceOption = Path(), overrides: SetOption = None
) -> None:
    """Show the last run and the last days. Exits with 1 when stale or failed."""
    from sector_xi.config import load_settings
    from sector_xi.job.status import workspace_status
    from sector_xi.store.workspace import Workspace
    from sector_xi_flows.request import find_config

    settings = load_settings(find_config(config, workspace), overrides or ())
    found = workspace_status(Workspace(workspace), settings)
    print_facts(found.facts | {"Health": "NOT OK" if found.problems else "ok"})
    for problem in found.problems:
        say(problem)
    raise typer.Exit(1 if found.problems else 0)
