"""Commands that compute the index: demo, init, run and serve."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sector_xi.errors import ConfigError, InputError
from sector_xi_flows.cli.news import preview_lines
from sector_xi_flows.cli.options import (
    ConfigOption,
    EndOption,
    SetOption,
    StartOption,
    WorkspaceOption,
    as_overrides,
    parse_date,
)
from sector_xi_flows.cli.output import print_outcome, say

if TYPE_CHECKING:
    from sector_xi_flows.request import Request

DirectOption = Annotated[bool, typer.Option("--direct", help="Run the stages without Prefect.")]
# The demo's factors stop this many days early, as the official ones do.
_FACTOR_DELAY = 25


def demo(
    context: typer.Context,
    workspace: WorkspaceOption = Path("sector-xi-demo"),
    direct: DirectOption = False,
) -> None:
    """Run the whole job, offline, on a simulated market."""
    from dataclasses import replace

    from sector_xi.simulate.demo import demo_market, write_portfolios
    from sector_xi.store.workspace import Workspace
    from sector_xi_flows.request import Request

    config, release = workspace / "sector-xi.toml", Workspace(workspace).current()
    ours = config.exists() and b"simulated = true" in config.read_bytes()
    in_use = release is not None and not release.manifest.settings["data"]["simulated"]
    if in_use or (not ours and (config.exists() or (workspace / "inputs").exists())):
        raise InputError(f"{workspace} is in use. Give the demo a workspace of its own with -w.")
    say(f"Simulating 300 stocks in 11 sectors over six years, into {workspace / 'inputs'}")
    workspace.mkdir(parents=True, exist_ok=True)
    if not ours:
        config.write_bytes(_shipped_config("demo.toml"))
    market = demo_market()
    replace(market, factors=market.factors[:-_FACTOR_DELAY]).write(workspace / "inputs")
    write_portfolios(market, workspace / "inputs")
    _execute(Request(str(workspace.absolute()), str(config.absolute())), direct, context)


def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path()) -> None:
    """Write a commented sector-xi.toml for a daily S&P 500 index."""
    config = folder / "sector-xi.toml"
    if config.exists():
        raise ConfigError(f"{config} already exists, and was left as it is.")
    folder.mkdir(parents=True, exist_ok=True)
    config.write_bytes(_shipped_config("sp500-daily.toml"))
    print(f"Wrote {config}. In that folder, `sector-xi run` builds the index.")


def run(
    context: typer.Context,
    config: ConfigOption = None,
    workspace: WorkspaceOption = Path(),
    prices: Annotated[str | None, typer.Option(help="File or folder, yahoo or tiingo.")] = None,
    returns: Annotated[str | None, typer.Option(help="File or folder of returns.")] = None,
    factors: Annotated[str | None, typer.Option(help="File, pca, none, ff3, ff5, ff3+mom.")] = None,
    sectors: Annotated[str | None, typer.Option(help="File of tickers and sectors.")] = None,
    proxies: Annotated[str | None, typer.Option(help="Style ETFs for provisional days.")] = None,
    start: StartOption = None,
    end: EndOption = None,
    mode: Annotated[str | None, typer.Option(help="point-in-time or full-sample.")] = None,
    engine: Annotated[str | None, typer.Option(help="auto, arch or batch.")] = None,
    overrides: SetOption = None,
    restate_from: Annotated[
        str | None, typer.Option(metavar="DATE", help="Recompute final rows from this day on.")
    ] = None,
    replace_inputs: Annotated[
        bool,
        typer.Option("--replace-inputs", help="With --restate-from: drop what the inputs lack."),
    ] = False,
    accept: Annotated[
        bool, typer.Option("--accept", help="Take what the last run held or doubted as right.")
    ] = False,
    take_over: Annotated[
        bool, typer.Option("--take-over", help="Replace the workspace that owns the exports.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would change, and write nothing.")
    ] = False,
    direct: DirectOption = False,
) -> None:
    """Bring the index and the report up to date."""
    from sector_xi_flows.request import Request, find_config

    flags = {
        "data.prices": prices,
        "data.returns": returns,
        "data.factors": factors,
        "data.sectors": sectors,
        "data.proxies": proxies,
        "index.start": start and str(parse_date(start, "--start")),
        "index.end": end and str(parse_date(end, "--end")),
        "index.mode": mode,
        "volatility.engine": engine,
    }
    request = Request(
        str(workspace.expanduser().absolute()),
        find_config(config, workspace),
        as_overrides(flags, overrides),
        parse_date(restate_from, "--restate-from") if restate_from else None,
        accept,
        replace_inputs,
        take_over,
    )
    if dry_run:
        from sector_xi_flows import pipeline

        print(*preview_lines(pipeline.preview(request)), sep="\n")
    else:
        _execute(request, direct, context)


def serve(
    config: ConfigOption = None, workspace: WorkspaceOption = Path(), overrides: SetOption = None
) -> None:
    """Serve the deployment sector-xi/daily, on a Prefect server of its own if none is set."""
    from sector_xi_flows import serving
    from sector_xi_flows.request import Request, find_config

    root = str(workspace.expanduser().absolute())
    serving.serve(Request(root, find_config(config, workspace), tuple(overrides or ())))


def _execute(request: "Request", direct: bool, context: typer.Context) -> None:
    from sector_xi_flows.failures import reported

    with reported(request):
        settings = request.settings()
        if direct:
            from sector_xi.index.stages import Executor
            from sector_xi_flows import pipeline

            if settings.cluster.dask:
                say("Warning: --direct runs on this machine, and ignores cluster.dask.")
            outcome = pipeline.run(request, Executor())
        else:
            from sector_xi_flows.connection import run_as_flow

            outcome = run_as_flow(request, say, debug=context.obj["debug"])
    print_outcome(outcome)


def _shipped_config(name: str) -> bytes:
    """From the installed package, or from `configs/` in a checkout."""
    checkout = Path(__file__).parents[3] / "configs" / name
    spec = None if checkout.exists() else find_spec("sector_xi_configs")
    folders = list(spec.submodule_search_locations or []) if spec else []
    return (Path(folders[0], name) if folders else checkout).read_bytes()
