"""The files of one report."""

from collections.abc import Iterator

import pandas as pd

from sector_xi.report.analysis import Analysis
from sector_xi.report.page import render_page
from sector_xi.report.text_files import correlations_csv
from sector_xi.report.workbook import render_workbook

PAGE = "report.html"

ReportFile = tuple[str, bytes | pd.DataFrame]
"""A file's name, with its content or with a table to be saved as CSV."""


def report_files(analysis: Analysis) -> Iterator[ReportFile]:
    """Each is made when it is asked for. The largest come first, to be saved meanwhile."""
    yield "index.csv", analysis.snapshot.history.index
    yield PAGE, render_page(analysis).encode()
    yield "report.xlsx", render_workbook(analysis)
    yield "correlations.csv", correlations_csv(analysis.correlation)
    for view in (analysis.outlook, analysis.themes, analysis.portfolios):
        yield from view.files().items()
