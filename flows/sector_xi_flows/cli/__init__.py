"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import io
import sys

import typer

from sector_xi import __version__
from sector_xi.errors import SectorXiError
from sector_xi_flows.cli import health, research, risk, running, viewing

app = typer.Typer(
    help="A daily risk index for each stock-market sector. Add --debug anywhere for tracebacks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    running.demo,
    running.init,
    running.run,
    running.serve,
    health.status,
    health.verify,
    health.rollback,
    viewing.report,
    viewing.explain,
    risk.risk,
    health.inspect,
    research.moments,
    research.experiments,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    if version:
        print(f"sector-xi {__version__}")
        raise typer.Exit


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
        app([word for word in arguments if word != "--debug"], "sector-xi", obj={"debug": debug})
    except Exception as error:
        if debug:
            sys.excepthook(type(error), error, error.__traceback__)
        if isinstance(error, SectorXiError):
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(error.exit_code)
        print(f"Error: {type(error).__name__}: {error} (--debug shows where)", file=sys.stderr)
        sys.exit(1)
