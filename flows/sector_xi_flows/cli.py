"""The command line. Commands import what they need when they run, so that each starts quickly."""

import atexit
import datetime as dt
import gc
import io
import json
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click import IntRange, argument, option

from sector_xi import __version__
from sector_xi.errors import ConfigError, InputError, SectorXiError
from sector_xi_flows.terminal import print_explanation, print_facts, print_table, say

if TYPE_CHECKING:
    from sector_xi.store.release import Release
    from sector_xi_flows.request import Request

_SETTINGS_OF_RUN = dict.fromkeys(["prices", "returns", "factors", "sectors", "proxies"], "data")
_SETTINGS_OF_RUN.update(start="index", mode="index", engine="volatility")
_FACTOR_DELAY = 25  # The demo's factors stop this many days early, as the official ones do.

flag = partial(option, is_flag=True)
workspace_option = partial(option, "--workspace", "-w", help="The folder of data/ and reports/.")
set_option = option("--set", "overrides", multiple=True, help="A setting, as SECTION.KEY=VALUE.")
release_option = option("--release", type=int, help="An earlier release, by its number.")
direct_option = flag("--direct", help="Run the stages without Prefect.")
seed_option = option("--seed", type=IntRange(0), default=0, help="Seed of all that is random.")


def console_script() -> None:
    # Imports leave a million long-lived objects, and collecting over them, during the run and
    # again at exit, would take a quarter of a daily run's time.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    main()


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 when the run failed, and 2 for bad usage, settings or input."""
    arguments = sys.argv[1:] if arguments is None else arguments
    debug = "--debug" in arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not fail a finished run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        others = [word for word in arguments if word != "--debug"]
        app(others, "sector-xi", obj={"debug": debug}, show_default=True, max_content_width=100)
    except Exception as error:
        if debug:
            sys.excepthook(type(error), error, error.__traceback__)
        if isinstance(error, SectorXiError):
            say(f"Error: {error}")
            sys.exit(error.exit_code)
        say(f"Error: {type(error).__name__}: {error} (--debug shows where)")
        sys.exit(1)


def parse_date(context: click.Context, parameter: click.Parameter, text: str) -> dt.date | None:
    try:
        return dt.date.fromisoformat(text) if text else None
    except ValueError:
        name = parameter.opts[0] if isinstance(parameter, click.Option) else "DATE"
        raise ConfigError(f"{name} must be a date such as 2020-03-16, not {text!r}.") from None


def with_request(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command `-c`, `-w` and `--set`, as a `Request` in its first argument."""

    @option("--config", "-c", metavar="FILE", help="Settings; by default sector-xi.toml.")
    @workspace_option(default=".")
    @set_option
    @wraps(command)
    def invoke(workspace: str, config: str | None, overrides: list[str], **options: Any) -> None:
        from sector_xi_flows.request import Request

        command(Request(workspace, config, overrides), **options)

    return invoke


@click.group()
@click.version_option(__version__, message="sector-xi %(version)s")
def app() -> None:
    """A daily risk index for each stock-market sector. Add --debug anywhere for tracebacks."""


@app.command()
@workspace_option(default="sector-xi-demo", type=Path)
@direct_option
def demo(workspace: Path, direct: bool) -> None:
    """Run the whole job, offline, on a simulated market."""
    from sector_xi.simulate.demo import demo_market, write_portfolios
    from sector_xi_flows.request import Request

    config, inputs = workspace / "sector-xi.toml", workspace / "inputs"
    request = Request(str(workspace.absolute()), str(config.absolute()))
    ours = config.exists() and b"simulated = true" in config.read_bytes()
    release = request.store.current()
    in_use = release is not None and not release.manifest.settings["data"]["simulated"]
    if in_use or (not ours and (config.exists() or inputs.exists())):
        raise InputError(f"{workspace} is in use. Give the demo a workspace of its own with -w.")
    say(f"Simulating 300 stocks in 11 sectors over six years, into {inputs}")
    if not ours:
        _copy_shipped("demo.toml", config)
    market = demo_market()
    replace(market, factors=market.factors[:-_FACTOR_DELAY]).write(inputs)
    write_portfolios(market, inputs)
    _execute(request, direct)


@app.command()
@argument("folder", metavar="[DIR]", type=Path, default=".")
def init(folder: Path) -> None:
    """Write a commented sector-xi.toml for the daily S&P 500."""
    config = folder / "sector-xi.toml"
    if config.exists():
        raise ConfigError(f"{config} already exists, and was left as it is.")
    _copy_shipped("sp500-daily.toml", config)
    print(f"Wrote {config}. In that folder, `sector-xi run` builds the index.")


def _copy_shipped(name: str, target: Path) -> None:
    """From `configs/` in a checkout, or from the installed package."""
    from importlib.resources import files

    checkout = Path(__file__).parents[2] / "configs" / name
    source = checkout if checkout.exists() else files("sector_xi_configs") / name
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(source.read_bytes())


@app.command()
@with_request
@option("--prices", help="File or folder, yahoo or tiingo.")
@option("--returns", help="File or folder of returns.")
@option("--factors", help="File, pca, none, ff3, ff5, ff3+mom.")
@option("--sectors", help="File of tickers and sectors.")
@option("--proxies", help="Style ETFs for provisional days.")
@option("--start", metavar="DATE", callback=parse_date, help="The first day.")
@option("--end", metavar="DATE", callback=parse_date, help="The last day.")
@option("--mode", help="point-in-time or full-sample.")
@option("--engine", help="auto, arch or batch.")
@option("--restate-from", metavar="DATE", callback=parse_date, help="Recompute from this day on.")
@flag("--replace-inputs", help="With --restate-from: drop what the inputs lack.")
@flag("--accept", help="Take what the last run held or doubted as right.")
@flag("--take-over", help="Replace the workspace that owns the exports.")
@flag("--dry-run", help="Say what would change, and write nothing.")
@direct_option
def run(request: "Request", dry_run: bool, direct: bool, **options: Any) -> None:
    """Bring the index and the report up to date."""
    overrides = list(request.overrides)
    for name, section in _SETTINGS_OF_RUN.items():
        if (value := options.pop(name)) is not None:
            overrides.append(f"{section}.{name}={json.dumps(str(value), ensure_ascii=False)}")
    _execute(replace(request, overrides=overrides, **options), direct, dry_run)


def _execute(request: "Request", direct: bool, dry_run: bool = False) -> None:
    from sector_xi.index.stages import Executor
    from sector_xi.job.stages import preview_run
    from sector_xi_flows import outcome, pipeline

    if dry_run:
        plan = pipeline.plan_for(request, request.settings())
        return outcome.print_preview(preview_run(request.store, plan))
    with pipeline.reported(request):
        if request.settings().cluster.dask and direct:
            say("Warning: --direct runs on this machine, and ignores cluster.dask.")
        if direct:
            done = pipeline.run(request, Executor())
        else:
            from sector_xi_flows.connection import run_as_flow

            done = run_as_flow(request, debug=click.get_current_context().obj["debug"])
    return outcome.print_outcome(done)


@app.command()
@with_request
def serve(request: "Request") -> None:
    """Run on the schedule, as the deployment sector-xi/daily."""
    from sector_xi_flows.connection import configure_prefect

    configure_prefect(request.settings().schedule.port)
    from sector_xi_flows import serving

    serving.serve(request)


@app.command()
@with_request
@flag("--json", "as_json", help="Print JSON, for monitors.")
def status(request: "Request", as_json: bool) -> None:
    """Show the last run and the next. Exits with 1 when something is wrong."""
    from sector_xi.operations.status import workspace_status

    found = workspace_status(request.store, request.settings())
    if as_json:
        print(json.dumps(found.model_dump(mode="json"), indent=2))  # ASCII suits any terminal.
    else:
        print_facts(found.facts())
        say(*(problem.message for problem in found.problems))
    sys.exit(0 if found.ok else 1)


@app.command()
@with_request
@flag("--repair", help="Rebuild what can be rebuilt exactly.")
@option("--from", "backup", type=Path, help="With --repair: take files from this copy.")
@flag("--accept-loss", help="With --repair: go on without what is lost.")
def verify(request: "Request", repair: bool, backup: Path | None, accept_loss: bool) -> None:
    """Check the store against its checksums. Exits with 1 while anything is damaged."""
    from sector_xi.operations import repair as checks

    store = request.store
    if (backup or accept_loss) and not repair:
        raise ConfigError("--from and --accept-loss change the store, so they need --repair.")
    if not store.release_numbers():  # An empty or mistyped folder must not pass for a backup.
        raise InputError(f"{store.root} holds no release. Name the workspace with -w.")
    verdict = checks.verify(store)
    if repair and verdict.damaged:
        settings = request.settings()
        # Taking the lock writes a damaged marker anew.
        marker = ["data/store.json, written anew"] * store.marker.is_damaged()
        with store.locked(settings.store.lock_wait):
            verdict = checks.repair(store, settings, backup, accept_loss)
            verdict.repaired += marker
            if verdict.published:
                _write_report(request, verdict.published, is_new=True)
    repaired = [f"Repaired: {line}." for line in verdict.repaired]
    damaged = [f"{'Lost' if repair else 'Damaged'}: {line}." for line in verdict.damaged]
    print(verdict.checked, *repaired, *damaged, verdict.advice or "The store is whole.", sep="\n")
    sys.exit(1 if damaged else 0)


@app.command()
@argument("release", type=int)
@with_request
def rollback(request: "Request", release: int) -> None:
    """Publish an earlier release again, with its report."""
    from sector_xi.store.publishing import roll_back

    request.store.release(release)
    with request.store.locked(request.settings().store.lock_wait):
        published = roll_back(request.store, release)
        manifest, last = published.manifest, published.index["date"].max()
        print(f"Release {manifest.release} repeats release {release}, and ends on {last:%Y-%m-%d}.")
        if (replaced := manifest.changes.previous_release) in manifest.pinned:
            print(f"Release {replaced} is kept; `sector-xi rollback {replaced}` undoes this.")
        print(f"Report: {_write_report(request, published, is_new=True)}")


@app.command()
@argument("day", metavar="[DATE]", callback=parse_date, required=False)
@option("--date", metavar="DATE", callback=parse_date, help="The same. Default: the last day.")
@release_option
@with_request
def report(request: "Request", day: dt.date, date: dt.date, release: int | None) -> None:
    """Render a report again from the store, for any stored date."""
    request.store.release(release)
    with request.store.locked(request.settings().store.lock_wait):
        print(_write_report(request, request.store.release(release), day or date))


def _write_report(
    request: "Request", release: "Release", day: dt.date | None = None, is_new: bool = False
) -> Path:
    """A new release is exported too, since readers must not keep one that was replaced."""
    import pandas as pd

    from sector_xi.export.stage import export_stage
    from sector_xi.report.analysis import Analysis
    from sector_xi.report.files import write_report
    from sector_xi.report.snapshot import Snapshot

    settings = request.settings()
    changes = settings.report.model_dump(exclude_unset=True)
    analysis = Analysis(Snapshot.of(release, pd.Timestamp(day) if day else None, changes))
    page = write_report(request.store, analysis)
    if is_new:
        # This shell may lack the service's variables, and `status` must then show the stale copy.
        failed = export_stage(request.store, analysis, settings.export, forget_others=False)
        say(*(f"Warning: {problem}" for problem in failed.values()))
    return page


@app.command()
@argument("date", callback=parse_date)
@argument("sector")
@workspace_option(default=".")
@release_option
@flag("--csv", help="Print CSV, at full precision.")
@option("--days", type=IntRange(1), help="Explain so many days up to DATE, taken together.")
@flag("--all", "everything", help="List every stock, and for one day its model.")
def explain(
    date: dt.date, sector: str, workspace: str, release: int, csv: bool, days: int, everything: bool
) -> None:
    """Say what made a value of a sector, industry or portfolio."""
    import pandas as pd

    from sector_xi.frequency import PERIOD_NAMES
    from sector_xi.operations.explanation import explain, explain_period
    from sector_xi.report.text_files import table_csv
    from sector_xi.store.workspace import Workspace

    stored, day = Workspace(workspace).release(release), pd.Timestamp(date)
    found = explain_period(stored, day, sector, days) if days else explain(stored, day, sector)
    if csv:
        sys.stdout.buffer.write(table_csv(found.stocks))
    else:
        print_explanation(found, PERIOD_NAMES[stored.manifest.frequency], everything)


@app.command()
@argument("file")
@option("--benchmark", metavar="FILE", help="Default: the last run's data.benchmark.")
@option("--date", metavar="DATE", callback=parse_date, help="That close. Default: the last.")
@with_request
def risk(request: "Request", file: str, benchmark: str | None, date: dt.date | None) -> None:
    """Give the risk of any holdings, from the stored history."""
    import pandas as pd

    from sector_xi.operations.risk import assess
    from sector_xi.report.snapshot import Snapshot

    snapshot = Snapshot.of(request.store.release(), pd.Timestamp(date) if date else None)
    view, findings = assess(snapshot, request.settings(), file, benchmark)
    for name in view.today:
        print(f"Portfolio {name}, at the close of {snapshot.day:%Y-%m-%d} ({snapshot.status})")
        print(f"It {view.news[name]}\n" if name in view.news else "")
        print_facts(view.facts(name))
        for table in view.details(name):
            print()
            print_table(*table)
        print()
    say(*(f"{'Note' if one.action == 'note' else 'Warning'}: {one.message}" for one in findings))


@app.command()
@argument("path")
@option("--as", "kind", help="Its key in [data], such as prices or portfolios. Default: detected.")
@flag("--csv", help="Print only the rows, all of them.")
@with_request
def inspect(request: "Request", path: str, kind: str | None, csv: bool) -> None:
    """Show how an input was read, and what looks wrong."""
    from sector_xi.market.corrections import CORRECTIONS_HEADER
    from sector_xi.operations.inspection import inspect_path
    from sector_xi.report.text_files import table_csv

    found = inspect_path(path, kind, request.settings(), request.store.root)
    if csv:
        for number, rows in enumerate(found.rows):
            sys.stdout.buffer.write(table_csv(rows, header=number == 0))
        say(*(f"Warning: {one.message}" for one in found.findings if one.action == "warning"))
        return
    print_facts(found.facts)
    first_rows = found.first_rows()
    print(f"\n{first_rows.to_string(index=False) if len(first_rows) else 'No rows.'}\n")
    said = [f"{one.action.replace('_', ' ').capitalize()}: {one.message}" for one in found.findings]
    print("\n".join(said) or "Nothing looks wrong.")
    if lines := [finding.correction for finding in found.findings if finding.correction]:
        print("\nFor the corrections file, where you know a flagged price to be wrong:")
        print(CORRECTIONS_HEADER, *lines, sep="\n")


@app.command()
@argument("path", type=Path)
@option("--m", "-m", default=2, help="The order: theta_m.")
@option("--blocks", default="random", help="random, threshold, or a file of groups.")
@option("--method", default="sample", help="sample, huber or huber-cv.")
@option("--confidence", default=0.95, help="Level of the intervals.")
@flag("--from-prices", help="Take returns first.")
@flag("--json", "as_json", help="Print JSON.")
@seed_option
@set_option
def moments(
    path: Path, blocks: str, from_prices: bool, as_json: bool, overrides: list[str], **options: Any
) -> None:
    """Estimate elliptical moments from a table of observations."""
    from sector_xi.config import load_settings
    from sector_xi.operations.estimation import estimate, read_sample

    y, groups, remarks = read_sample(path, blocks, load_settings(None, overrides).read, from_prices)
    say(*(f"Warning: {remark}" for remark in remarks))
    text, fields = estimate(y, blocks=groups, **options)
    print(json.dumps(fields, indent=2, allow_nan=False) if as_json else text)


@app.command()
@option("--output", "-o", type=Path, default="experiments", help="Folder for the results.")
@option("--prices", type=Path, help="Default: a simulated market.")
@option("--factors", type=Path, help="Default: principal components.")
@option("--start", metavar="DATE", callback=parse_date, help="The first day.")
@option("--end", metavar="DATE", callback=parse_date, help="The last day.")
@flag("--quick", help="Small sizes, 5 repetitions.")
@seed_option
def experiments(
    output: Path, prices: Path, factors: Path, start: Any, end: Any, quick: bool, seed: int
) -> None:
    """Rerun the paper's simulations, with tables and figures."""
    from sector_xi.experiments.studies import calibrate
    from sector_xi.experiments.suite import PAPER, QUICK, run_experiments
    from sector_xi.ingest import read_factors, read_returns
    from sector_xi.simulate import simulate_market

    period = slice(start and str(start), end and str(end))
    if prices:
        observed: Any = read_factors(factors) if factors else "pca"
        calibration = calibrate(read_returns(prices).loc[period], observed, prices.name)
    elif factors:
        raise InputError("--factors needs --prices.")
    else:
        market = simulate_market(seed=seed)
        calibration = calibrate(market.returns.loc[period], market.factors, "the simulated market")
    say(f"Calibrated on {calibration.description}.")
    run_experiments(calibration, QUICK if quick else PAPER, output, seed)
    print(f"Results: {output / 'README.md'}")
