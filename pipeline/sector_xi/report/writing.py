"""Put a report's files under its date and, if it is the newest, under `latest`."""

import logging
import re
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from sector_xi import atomic
from sector_xi.report.analysis import Analysis
from sector_xi.report.files import PAGE, ReportFile, report_files
from sector_xi.report.text_files import table_csv
from sector_xi.store.workspace import Workspace
from sector_xi.threads import in_order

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
    try:
        shutil.rmtree(staging, ignore_errors=True)
        save = partial(_save, [staging / name for name in names])
        saved = sum(1 for _ in in_order(save, report_files(analysis)))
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


def _save(folders: list[Path], file: ReportFile) -> None:
    name, content = file
    if not isinstance(content, bytes):
        content = table_csv(content)
    for folder in folders:
        atomic.write_bytes(folder / name, content)


def _prune(reports: Path, keep: int, spare: str) -> None:
    pattern, trash = re.compile(r"\d{4}-\d\d-\d\d(-release-\d+)?"), reports / ".trash"
    dated = sorted(
        page.parent for page in reports.glob(f"*/{PAGE}") if pattern.fullmatch(page.parent.name)
    )
    shutil.rmtree(trash, ignore_errors=True)
    for folder in dated[:-keep]:
        # A folder with an open file cannot be renamed on Windows, and goes on a later day.
        with suppress(OSError):
            if folder.name != spare:
                shutil.rmtree(folder.rename(trash))
