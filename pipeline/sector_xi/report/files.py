"""The files of one report."""

from sector_xi.report.analysis import Analysis
from sector_xi.report.page import render_page
from sector_xi.report.text_files import correlations_csv, index_csv
from sector_xi.report.workbook import render_workbook

PAGE = "report.html"


def report_files(analysis: Analysis) -> dict[str, bytes]:
    """Each file's content, by its name."""
    return {
        PAGE: render_page(analysis).encode(),
        "report.xlsx": render_workbook(analysis),
        "index.csv": index_csv(analysis.snapshot.index),
        "correlations.csv": correlations_csv(analysis.correlation),
        **analysis.outlook.files(),
        **analysis.themes.files(),
        **analysis.portfolios.files(),
    }
