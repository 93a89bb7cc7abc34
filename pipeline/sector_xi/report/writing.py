"""Put a report's files under its date and, if it is the newest, under `latest`."""

import re
import shutil
from pathlib import Path

from sector_xi import atomic
from sector_xi.report.analysis import Analysis
from sector_xi.report.page import render_page
from sector_xi.report.text_files import correlations_csv, index_csv
from sector_xi.report.workbook import start_workbook
from sector_xi.store.workspace import Workspace

PAGE = "report.html"


def write_report(workspace: Workspace, analysis: Analysis) -> Path:
    """Returns the page's path. The caller holds the lock."""
    snapshot = analysis.snapshot
    with start_workbook(analysis) as workbook:
        files = {
            PAGE: render_page(analysis).encode(),
            "index.csv": index_csv(snapshot.index),
            "correlations.csv": correlations_csv(analysis.correlation),
            "report.xlsx": workbook(),
        }
    number, dated = snapshot.release.manifest.release, f"{snapshot.day:%Y-%m-%d}"
    if number != workspace.release_numbers()[-1]:
        names = [f"{dated}-release-{number}"]
    else:
        names = [dated, "latest"] if snapshot.is_latest else [dated]
    staging = workspace.reports / ".staging"
    try:
        for name in names:
            shutil.rmtree(staging, ignore_errors=True)
            for file, content in files.items():
                atomic.write_bytes(staging / file, content)
            atomic.replace_folder(staging, workspace.reports / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    _prune(workspace.reports, snapshot.options.keep, spare=names[0])
    return workspace.reports / names[-1] / PAGE


def _prune(reports: Path, keep: int, spare: str) -> None:
    pattern = re.compile(r"\d{4}-\d\d-\d\d(-release-\d+)?")
    dated = sorted(
        page.parent for page in reports.glob(f"*/{PAGE}") if pattern.fullmatch(page.parent.name)
    )
    for folder in dated[:-keep]:
        if folder.name != spare:
            shutil.rmtree(folder)
