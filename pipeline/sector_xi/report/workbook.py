"""The report as a workbook, with real dates and numbers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sector_xi.correlations.analysis import MEASURES
from sector_xi.correlations.estimates import METHODS
from sector_xi.frequency import span
from sector_xi.ingest.files.dates import SPREADSHEET_ZERO
from sector_xi.report import layouts
from sector_xi.report.analysis import Analysis
from sector_xi.report.layouts import Layout
from sector_xi.report.notices import notices
from sector_xi.report.sheets import DATE, TEXT, Column, MatrixSheet, Sheet, TableSheet, to_xlsx
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.summary import summarise


def render_workbook(analysis: Analysis) -> bytes:
    snapshot = analysis.snapshot
    title = snapshot.options.title + _caveat(snapshot)
    return to_xlsx(title, snapshot.release.manifest.created, list(_sheets(analysis)))


def _caveat(snapshot: Snapshot) -> str:
    return " (simulated data)" if snapshot.settings.data.simulated else ""


def _sheets(analysis: Analysis) -> Iterator[Sheet]:
    snapshot, view, outlook = analysis.snapshot, analysis.correlations, analysis.outlook
    smooth = f"{snapshot.smoothing} level"
    lead = [*(notice.text for notice in notices(snapshot)), *summarise(analysis).sentences]
    today = _table(f"Today{_caveat(snapshot)}", analysis.today, layouts.today(smooth))
    yield today._replace(remark="\n".join(lead))
    yield _correlations(analysis)
    yield _history("Level", snapshot.levels, snapshot)
    yield _history(smooth, snapshot.smoothed, snapshot)
    yield _table("Tails", analysis.tails, layouts.TAILS)
    yield _table("Findings", snapshot.findings, layouts.FINDINGS)

    nothing = pd.DataFrame()
    episodes = snapshot.stress.episodes.sort_values("start", ascending=False, kind="stable")
    themes = analysis.themes
    exposures = pd.concat([themes.sectors, themes.portfolios])
    leaders = [
        analysis.leaders.sort_values("sector", kind="stable").assign(start=snapshot.day),
        analysis.lasting_leaders.assign(start=analysis.recent_days[0]),
    ]
    for name, table, layout in (
        ("Portfolios", analysis.portfolios.today, layouts.PORTFOLIOS),
        ("Outlook", outlook.forecasts, layouts.OUTLOOK),
        ("Stock risk", outlook.stock_risk, layouts.STOCK_RISK),
        ("Direct links", view.links if view.windows else nothing, layouts.LINKS),
        ("Changed pairs", view.changed_pairs if view.windows else nothing, layouts.CHANGED_PAIRS),
        ("Extreme days", analysis.extreme_days, layouts.EXTREME_DAYS),
        ("Summary", pd.DataFrame({"sentence": lead}), layouts.SUMMARY),
        ("Lasting stress", episodes, layouts.EPISODES),
        ("Themes", themes.table, layouts.THEMES),
        ("Theme stocks", themes.stocks, layouts.THEME_STOCKS),
        ("Theme exposures", exposures, layouts.THEME_EXPOSURES),
        ("Leading stocks", pd.concat(leaders), layouts.LEADERS),
        ("Industries", analysis.industries.today, layouts.INDUSTRIES),
        *analysis.portfolios.risk.sheets(),
    ):
        if len(table):
            yield _table(name, table, layout)


def _history(name: str, wide: pd.DataFrame, snapshot: Snapshot) -> TableSheet:
    index = snapshot.index
    status = index.drop_duplicates("date")["status"].to_numpy()
    # Columns go by number here, since a sector may be called "date".
    layout: Layout = {"date": ("Date", DATE), "status": ("Status", TEXT)}
    layout |= {str(i): (sector, "0.000") for i, sector in enumerate(wide.columns)}
    table = wide.set_axis(list(layout)[2:], axis=1).assign(date=wide.index, status=status)
    return _table(name, table, layout)


def _table(name: str, table: pd.DataFrame, layout: Layout) -> TableSheet:
    columns = [
        Column(label, pattern, _cells(table[column], pattern))
        for column, (label, pattern) in layout.items()
    ]
    return TableSheet(name, columns)


def _cells(values: pd.Series, pattern: str) -> list[Any]:
    if pattern == DATE:
        values = (values - pd.Timestamp(SPREADSHEET_ZERO)).dt.days
    elif pd.api.types.is_bool_dtype(values):
        values = values.map({True: "yes", False: "no"})
    cells = values.to_numpy(dtype=object, copy=True)
    # A spreadsheet has no infinity, such as the degrees of freedom of light tails.
    cells[pd.isna(cells) if pattern == TEXT else ~np.isfinite(values.to_numpy(float))] = None
    return list(cells)


def _correlations(analysis: Analysis) -> MatrixSheet:
    mark = analysis.snapshot.options.mark_correlation
    matrices = {
        f"{title}. {window.label}, {method.title()}: {span(window.dates)}": (
            window.tables[measure, method].estimate.tolist()
        )
        for measure, title in MEASURES.items()
        for method in METHODS
        for window in analysis.correlations.windows
    }
    note = (
        f"First the paper's table, boxed from {mark:.2f}. To judge the links, use Spearman's of "
        "the typical level, further down, which a false return hardly moves."
    )
    note = note if matrices else "Too few sectors or days to correlate."
    return MatrixSheet("Correlations", note, analysis.snapshot.sectors, matrices, mark)
