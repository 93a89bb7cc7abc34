"""Put a report's files under its date and, if it is the newest, under `latest`."""

import logging
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import pandas as pd

from sector_xi import atomic
from sector_xi.report.analysis import Analysis
from sector_xi.report.page import render_page
from sector_xi.report.text_files import as_text, table_csv
from sector_xi.report.workbook import render_workbook
from sector_xi.store.workspace import Workspace
from sector_xi.threads import in_order

PAGE = "report.html"

_File = tuple[str, bytes | pd.DataFrame]
_log = logging.getLogger("sector_xi")


def _to_terminal(warning: str) -> None:
    print(f"Warning: {warning}", file=sys.stderr)


def write_report(
    workspace: Workspace, analysis: Analysis, warn: Callable[[str], None] = _to_terminal
) -> Path:
    """Returns the page's path. The caller holds the lock."""
    snapshot = analysis.snapshot
    number, dated = snapshot.release.manifest.release, f"{snapshot.day:%Y-%m-%d}"
    if number != workspace.release_numbers()[-1]:
        names = [f"{dated}-release-{number}"]
    else:
        names = [dated, "latest"] if snapshot.is_latest else [dated]
    staging, locked = workspace.reports / ".staging", []

    def save(file: _File) -> None:
        name, content = file
        content = content if isinstance(content, bytes) else table_csv(content)
        for folder in names:
            atomic.write_bytes(staging / folder / name, content)

    try:
        shutil.rmtree(staging, ignore_errors=True)
        saved = len(list(in_order(save, _files(analysis))))
        for name in names:
            locked += atomic.replace_folder(staging / name, workspace.reports / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    for path in locked:
        fresh = workspace.reports / names[0] / path.name
        instead = f" The new one is {fresh}." if fresh.exists() and fresh not in locked else ""
        warn(
            f"{path} is open in another program, and is still the old file.{instead} "
            "Close it and run `sector-xi report`."
        )
    _prune(workspace.reports, snapshot.options.keep, spare=names[0])
    _log.info("Wrote %d files for %s to %s.", saved, dated, workspace.reports / names[-1])
    return workspace.reports / names[-1] / PAGE


def _files(analysis: Analysis) -> Iterator[_File]:
    """Each is made when it is asked for. The largest come first, to be saved meanwhile."""
    yield "index.csv", analysis.snapshot.history.index
    yield PAGE, render_page(analysis).encode()
    yield "report.xlsx", render_workbook(analysis)
    correlation = analysis.correlation.rename(index=as_text, columns=as_text)
    yield "correlations.csv", correlation.to_csv(index_label="sector", lineterminator="\n").encode()
    yield "outlook.csv", analysis.outlook.forecasts
    yield "stock_risk.csv", analysis.outlook.stock_risk
    yield "themes.csv", analysis.themes.file()
    if analysis.portfolios.names:
        yield "portfolios.csv", analysis.portfolios.history
        yield from ((f"{name}.csv", rows) for name, rows in analysis.portfolios.risk.tables.items())


def _prune(reports: Path, keep: int, spare: str) -> None:
    pattern, trash = re.compile(r"\d{4}-\d\d-\d\d(-release-\d+)?"), reports / ".trash"
    folders = (page.parent for page in reports.glob(f"*/{PAGE}"))
    dated = sorted(folder for folder in folders if pattern.fullmatch(folder.name))
    shutil.rmtree(trash, ignore_errors=True)
    for folder in dated[:-keep]:
        # A folder with an open file cannot be renamed on Windows, and goes on a later day.
        with suppress(OSError):
            if folder.name != spare:
                shutil.rmtree(folder.rename(trash))
