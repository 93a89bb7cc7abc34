"""Commands that look after a workspace and its inputs."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sector_xi.errors import ConfigError, InputError
from sector_xi_flows.cli.options import ConfigOption, SetOption, WorkspaceOption
from sector_xi_flows.cli.output import print_facts, say, say_warnings

if TYPE_CHECKING:
    from sector_xi.config import Settings
    from sector_xi.store.release import Release
    from sector_xi.store.workspace import Workspace


def status(
    config: ConfigOption = None,
    workspace: WorkspaceOption = Path(),
    overrides: SetOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for monitors.")] = False,
) -> None:
    """Show the last run, the next, and the last days. Exits with 1 when something is wrong."""
    from sector_xi.operations.status import workspace_status
    from sector_xi.store.workspace import Workspace

    found = workspace_status(Workspace(workspace), _settings(config, workspace, overrides))
    if as_json:
        print(found.model_dump_json(indent=2))
    else:
        print_facts(found.facts())
        for problem in found.problems:
            say(problem.message)
    raise typer.Exit(0 if found.ok else 1)


def verify(
    repair: Annotated[
        bool, typer.Option("--repair", help="Rebuild what can be rebuilt exactly.")
    ] = False,
    backup: Annotated[
        Path | None,
        typer.Option("--from", metavar="BACKUP", help="With --repair: take files from this copy."),
    ] = None,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="With --repair: go on without what is lost.")
    ] = False,
    config: ConfigOption = None,
    workspace: WorkspaceOption = Path(),
    overrides: SetOption = None,
) -> None:
    """Check the store against its checksums. Exits with 1 while anything is damaged."""
    from sector_xi.operations import repair as checks
    from sector_xi.store.workspace import Workspace

    if (backup or accept_loss) and not repair:
        raise ConfigError("--from and --accept-loss change the store, so they need --repair.")
    store = Workspace(workspace)
    if not store.release_numbers():
        # An empty or mistyped folder must not pass for a whole backup.
        raise InputError(f"{store.root} holds no release. Name the workspace with -w.")
    verdict = checks.verify(store)
    if repair and verdict.damaged:
        settings = _settings(config, workspace, overrides)
        # Taking the lock writes a damaged marker anew.
        marker = ["data/store.json, written anew"] * store.marker.is_damaged()
        with store.locked(settings.store.lock_wait):
            verdict = checks.repair(store, settings, backup, accept_loss)
            verdict.repaired += marker
            if verdict.published:
                _write_report(store, verdict.published, settings)
    print(verdict.checked)
    for line in verdict.repaired:
        print(f"Repaired: {line}.")
    for line in verdict.damaged:
        print(f"{'Lost' if repair else 'Damaged'}: {line}.")
    print(verdict.advice or "The store is whole.")
    raise typer.Exit(1 if verdict.damaged else 0)


def rollback(
    release: Annotated[int, typer.Argument(help="The number of an earlier release.")],
    config: ConfigOption = None,
    workspace: WorkspaceOption = Path(),
    overrides: SetOption = None,
) -> None:
    """Publish an earlier release again, as the newest, with its report."""
    from sector_xi.store.publishing import roll_back
    from sector_xi.store.workspace import Workspace

    settings, store = _settings(config, workspace, overrides), Workspace(workspace)
    store.release(release)
    with store.locked(settings.store.lock_wait):
        published = roll_back(store, release)
        manifest, last = published.manifest, published.index["date"].max()
        print(f"Release {manifest.release} repeats release {release}, and ends on {last:%Y-%m-%d}.")
        if (replaced := manifest.changes.previous_release) in manifest.pinned:
            print(f"Release {replaced} is kept; `sector-xi rollback {replaced}` undoes this.")
        print(f"Report: {_write_report(store, published, settings)}")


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
    from sector_xi.market.corrections import CORRECTIONS_HEADER
    from sector_xi.operations.inspection import inspect_path
    from sector_xi.report.text_files import table_csv

    found = inspect_path(path, kind, _settings(config, workspace, overrides), workspace)
    if csv:
        for number, rows in enumerate(found.rows):
            sys.stdout.write(table_csv(rows, header=number == 0).decode())
        say_warnings(finding for finding in found.findings if finding.action == "warning")
        return
    print_facts(found.facts)
    first_rows = found.first_rows()
    print(f"\n{first_rows.to_string(index=False) if len(first_rows) else 'No rows.'}\n")
    for finding in found.findings:
        print(f"{finding.action.replace('_', ' ').capitalize()}: {finding.message}")
    if lines := [finding.correction for finding in found.findings if finding.correction]:
        print("\nFor the corrections file, where you know a flagged price to be wrong:")
        print(CORRECTIONS_HEADER, *lines, sep="\n")
    if not found.findings:
        print("Nothing looks wrong.")


def _settings(config: Path | None, workspace: Path, overrides: list[str] | None) -> "Settings":
    from sector_xi.config import load_settings
    from sector_xi_flows.request import find_config

    return load_settings(find_config(config, workspace), overrides or ())


def _write_report(store: "Workspace", release: "Release", settings: "Settings") -> Path:
    """The exports follow too, since their readers must not keep a release that was replaced."""
    from sector_xi.export.stage import export_stage
    from sector_xi.report.analysis import Analysis
    from sector_xi.report.snapshot import Snapshot
    from sector_xi.report.writing import write_report

    changes = settings.report.model_dump(exclude_unset=True)
    analysis = Analysis(Snapshot.of(release, None, changes))
    page = write_report(store, analysis)
    # This shell may lack the service's variables, and `status` must then show the stale copy.
    for problem in export_stage(store, analysis, settings.export, forget_others=False).values():
        say(f"Warning: {problem}")
    return page
